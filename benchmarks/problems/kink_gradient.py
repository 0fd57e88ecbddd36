import numpy as np


def cost(x, agent):
    p = x[agent.block][0]
    return p * p + agent.params["wear"] * abs(p) + p * (x.sum() - 6)


def gradient(x, agent):
    p = x[agent.block]
    return 3 * p + agent.params["wear"] * np.sign(p) + x.sum() - 6
