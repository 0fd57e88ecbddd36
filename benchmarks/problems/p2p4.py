def cost(x, agent):
    """A block is a home's generation, its import, and what it buys from each of three peers."""
    made, imported = x[agent.block][:2]
    price = 5 + 0.1 * x[1::5].sum()
    return (agent.params["a"] * made + agent.params["b"]) * made + price * imported
