"""A continuous game in virtual time, whose agents a test can reach."""

import numpy as np
from oracles import assert_near

from mc_game_ros import make_scenario
from mc_game_ros.monitor.monitor import Monitor
from mc_game_ros.sim.network import VirtualNetwork
from mc_game_ros.whole_game.prepare import prepare

LIVE = {"mode": "async", "continuous": True}


def cost(x, agent):
    if agent.cluster == "rival":
        return (x[2] - x[0]) ** 2
    return (1 + 2 * agent.index) * x[agent.index] ** 2


def plant(network=None, **algorithm):
    """Unbounded, two generators give 3/4 and 1/4 of the load. The rival copies the first."""
    limits = {"lower": 0, "upper": 10, "A_eq": [[1, 1]], "b_eq": [4]}
    clusters = {
        "grid": {"agents": {"g1": {}, "g2": {}}, "constraints": limits},
        "rival": {"agents": {"r": {}}},
    }
    return make_scenario(clusters, cost, algorithm=LIVE | algorithm, network=network or {})


class Live:
    def __init__(self, scenario):
        self.monitor = Monitor(prepare(scenario).scenario, endless=True)
        self.world = VirtualNetwork(self.monitor)

    @property
    def agents(self):
        return [runner.agent for runner in self.world.runners.values()]

    def run_until(self, condition):
        for now in self.world.now + np.arange(1, 1200) / 20:
            self.world.run(until=now)
            if condition():
                return
        raise AssertionError("the condition was never met")

    def settles_at(self, x):
        self.run_until(lambda: all(agent and agent.settled for agent in self.agents))
        for agent in self.agents:
            assert_near(agent.method.x, x, 1e-4)
        self.run_until(lambda: self.monitor.error < 1e-5)
