def own_problem(agent):
    return {"Q": 1, "r": -22, "lower": 0, "upper": 22}
