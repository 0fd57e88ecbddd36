"""A continuous game in virtual time, whose agents a test can reach."""

from invariants import Inspected
from oracles import assert_near

from mc_game_ros import make_scenario
from mc_game_ros.runs.monitor import Monitor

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


class Live(Inspected):
    """With a monitor that keeps no log."""

    def _make_monitor(self, scenario, out):
        self.monitor = Monitor(scenario, endless=True)
        return self.monitor

    @property
    def everyone(self):
        return list(self.agents.values())

    @property
    def messages(self):
        return sum(agent.ledger.messages for agent in self.insides.values())

    def health(self, name):
        return self._network.cores[name].health(self.time)

    def all_settled(self):
        """Of those that run."""
        return all(self.agents[name].settled for name in self.insides)

    def run_until(self, condition, every=0.05, seconds=60):
        """Returns how long that took. `advance` would try a slow condition after every event."""
        began = self.time
        for step in range(1, round(seconds / every)):
            self.advance_to(began + step * every)
            if condition():
                return step * every
        raise AssertionError({name: agent.trouble for name, agent in self.agents.items()})

    def settles_at(self, x):
        self.run_until(lambda: all(agent.settled for agent in self.everyone))
        for agent in self.everyone:
            assert_near(agent.estimate, x, 1e-4)
        self.run_until(lambda: self.monitor.error < 1e-5)
