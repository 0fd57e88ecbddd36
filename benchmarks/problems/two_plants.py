def cost(x, agent):
    """Both plants of a firm make a unit for 12, so only its total in each town is unique."""
    sales = x[agent.block].reshape(2, 2)[agent.index]
    supply = x.reshape(-1, 2).sum(axis=0)
    return sales @ (12 + 0.1 * supply - [60, 45])
