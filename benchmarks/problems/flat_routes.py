import numpy as np

USES = np.array([[1, 0, 1], [0, 1, 0], [1, 0, 0], [0, 0, 1], [0, 1, 1]])


def plain(x, agent):
    flow = USES @ x
    return float(np.array([0, 50, 50, 10, 0]) @ flow + 0.5 * np.array([10, 1, 1, 1, 10]) @ flow**2)


def cost(x, agent):
    return 1e-9 * plain(x, agent)
