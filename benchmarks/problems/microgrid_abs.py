import numpy as np

T = 6


def cost(x, agent):
    mine = x[agent.block].reshape(-1, T)[agent.index]
    if agent.index == 0:
        return float(1.5 * mine @ sum(x[b][:T] for b in agent.blocks.values()))
    return float(agent.params["a"] * mine @ mine + agent.params["b"] * np.abs(mine).sum())


def gradient(x, agent):
    own = x[agent.block].reshape(-1, T)
    out, mine = np.zeros_like(own), own[agent.index]
    if agent.index == 0:
        out[0] = 1.5 * (mine + sum(x[b][:T] for b in agent.blocks.values()))
    else:
        out[agent.index] = 2 * agent.params["a"] * mine + agent.params["b"] * np.sign(mine)
    return out.ravel()
