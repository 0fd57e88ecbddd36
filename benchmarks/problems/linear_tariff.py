def cost(x, agent):
    return gradient(x, agent) @ x[agent.block]


def gradient(x, agent):
    return agent.params["tariff"]
