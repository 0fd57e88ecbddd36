
def cost(x, agent):
    return ((x[agent.block] - agent.params["want"] / 2) ** 2).sum()

def disc(block, params):
    return block @ block - 25

def budget(x, params):
    return x[2] ** 2 - params["cap"]
