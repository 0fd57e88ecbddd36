import numpy as np

STEPS, PERIOD = 5, 0.8
PATH = np.linalg.matrix_power(PERIOD * np.tri(STEPS), 2)  # from accelerations to positions
STARTS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])


def plan(x, robot):
    return x.reshape(-1, STEPS, 2)[robot]


def positions(x, robot):
    return STARTS[robot] + PATH @ plan(x, robot)


def cost(x, agent):
    robot = agent.params["k"]
    errors = positions(x, robot) - agent.params["goal"]
    return PERIOD * (np.sum(errors**2) + 0.1 * np.sum(plan(x, robot) ** 2))


def thrust(own, params):
    return np.sum(plan(own, 0) ** 2, axis=1) - 1


def radio(x, params):
    return np.sum((positions(x, 0) - positions(x, 2)) ** 2, axis=1) - 9
