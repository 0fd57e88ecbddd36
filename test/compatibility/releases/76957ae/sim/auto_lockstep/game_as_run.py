
def cost(x, agent):
    mine = x[agent.block][agent.index]
    return (mine - agent.params["need"]) ** 2 + agent.params["slope"] * mine * x.sum()
