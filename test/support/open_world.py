"""Open games in virtual time, and their answers in closed form."""

import numpy as np
from oracles import assert_near

from mc_game_ros import make_scenario
from mc_game_ros.monitor.monitor import Monitor
from mc_game_ros.sim.open_network import OpenNetwork
from mc_game_ros.whole_game.prepare import prepare

OPEN = {"mode": "async", "continuous": True, "open": True}


def market(sizes=(3, 3), events=(), network=None, price=250, north=None, **sections):
    """Cournot, in which the factory at place k of a company has a = 1 + k / 2 and b = 10."""
    clusters = {
        company: {"agents": {f"{company[0]}{k}": {"a": 1 + k / 2, "b": 10} for k in range(size)}}
        for company, size in zip(("north", "south", "east"), sizes, strict=False)
    }
    clusters["north"] |= north or {}
    return make_scenario(
        clusters,
        game={"type": "cournot", "params": {"price_intercept": price}},
        algorithm=OPEN | sections.pop("algorithm", {}),
        network={"events": list(events), **(network or {})},
        **sections,
    )


def outputs(factories, price=250, held=None):
    """`factories` has each one's company, a and b. Those that are `held` make so much."""
    names, held = list(factories), held or {}
    company, a, b = map(np.array, zip(*factories.values(), strict=True))
    slope = np.diag(2.0 * a) + 1 + (company[:, None] == company)
    found = np.linalg.solve(slope, price - sum(held.values()) - b)
    return dict(zip(names, found.tolist(), strict=True))


class World(OpenNetwork):
    def __init__(self, scenario, watched=False):
        self.monitor = Monitor(prepare(scenario).scenario, endless=True)
        super().__init__(self.monitor, watched)

    @property
    def agents(self):
        return {name: runner.agent for name, runner in self.runners.items() if runner.is_up}

    def wait(self, condition, seconds=60):
        """Returns how long that took."""
        began = self.now
        for now in began + np.arange(1, 50 * seconds) / 50:
            self.run(until=now)
            if condition():
                return now - began
        raise AssertionError({name: runner.trouble for name, runner in self.runners.items()})

    def is_settled(self):
        agents = self.agents
        return all(
            agent and agent.settled and self.runners[name].charter.members.keys() == agents.keys()
            for name, agent in agents.items()
        ) and not any(runner.is_changing for runner in self.runners.values())

    def settle(self, seconds=60):
        return self.wait(self.is_settled, seconds)

    def leave(self, name, says_goodbye=True):
        runner = self.runners[name]
        goodbyes = runner.leave()
        self._send(runner, goodbyes if says_goodbye else ())
        self._remove(name)

    def decisions(self, viewer):
        agent = self.runners[viewer].agent
        return {
            label[1]: v for label, v in zip(agent.setup.space.labels, agent.estimate, strict=True)
        }

    def check_market(self, price=250):
        """Every agent's estimate is the equilibrium of those that run, with the rest held."""
        given = {
            name: (runner.cost.agent.cluster, runner.cost.given)
            for name, runner in self.runners.items()
        }
        for viewer in self.agents:
            found = self.decisions(viewer)
            held = {name: value for name, value in found.items() if name not in given}
            factories = {name: (c, p["a"], p["b"]) for name, (c, p) in given.items()}
            answer = outputs(factories, price, held)
            assert_near([found[name] for name in answer], list(answer.values()), 1e-4)
