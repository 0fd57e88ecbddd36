"""Problems from the literature, with their answers."""

import numpy as np

from mc_game_ros import make_scenario


def players(params, **spec):
    return {f"p{i}": {"agents": {f"a{i}": own}, **spec} for i, own in enumerate(params)}


def harker(**sections):
    """Harker's two-player game: an asymmetric Jacobian, and barely monotone."""

    def cost(x, agent):
        own = x[agent.block][0]
        return own**2 + agent.params["cross"] * x[0] * x[1] - agent.params["gain"] * own

    clusters = players([{"cross": 8 / 3, "gain": 34}, {"cross": 5 / 4, "gain": 24.25}])
    return make_scenario(clusters, cost, **sections), [5, 9], []


def murphy(**sections):
    """Murphy, Sherali and Soyster's five firms: undefined below zero, and at no output."""

    def cost(x, agent):
        q, c, b = x[agent.block][0], agent.params["c"], agent.params["b"]
        production = c * q + b / (b + 1) * 5 ** (-1 / b) * q ** ((b + 1) / b)
        return production - q * (5000 / x.sum()) ** (1 / 1.1)

    firms = [{"c": 10 - 2 * i, "b": 1.2 - 0.1 * i} for i in range(5)]
    scenario = make_scenario(players(firms, constraints={"lower": 0}), cost, **sections)
    return scenario, [36.932511, 41.818142, 43.706579, 42.659240, 39.178953], []


def dispatch(**sections):
    """Wood and Wollenberg's three-unit economic dispatch."""

    def cost(x, agent):
        return np.polyval(agent.params["curve"], x[agent.index])

    curves = [[0.001562, 7.92, 561], [0.00194, 7.85, 310], [0.00482, 7.97, 78]]
    limits = {"lower": [150, 100, 50], "upper": [600, 400, 200], "A_eq": [[1, 1, 1]], "b_eq": [850]}
    units = {f"unit{i}": {"curve": curve} for i, curve in enumerate(curves)}
    scenario = make_scenario({"plant": {"agents": units, "constraints": limits}}, cost, **sections)
    return scenario, [393.169837, 334.603755, 122.226408], []


def river_basin(**sections):
    """The river basin pollution game of Haurie and Krawczyk, with shared constraints."""

    def cost(x, agent):
        own = x[agent.block][0]
        return own * (agent.params["c1"] + agent.params["c2"] * own - 3 + 0.01 * x.sum())

    firms = [{"c1": 0.10, "c2": 0.01}, {"c1": 0.12, "c2": 0.05}, {"c1": 0.15, "c2": 0.01}]
    shared = {"A_ub": [[3.25, 1.25, 4.125], [2.2915, 1.5625, 2.8125]], "b_ub": [100, 100]}
    clusters = players(firms, constraints={"lower": 0})
    scenario = make_scenario(clusters, cost, shared_constraints=shared, **sections)
    return scenario, [21.144796, 16.027853, 2.725963], [0.57436, 0]


CASES = [harker, murphy, dispatch, river_basin]
