def cost(x, agent):
    return x @ (agent.params["Q"] @ x / 2 + agent.params["c"])


def gradient(x, agent):
    return (agent.params["Q"] @ x + agent.params["c"])[agent.block]


def disc(own, params):
    return own @ own - 4
