"""Open games in virtual time, and their answers in closed form."""

import numpy as np
from invariants import Inspected
from oracles import assert_near

from mc_game_ros import make_scenario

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


class World(Inspected):
    @property
    def runners(self):
        return {n: core.runner for n, core in self._network.cores.items() if core.runner.is_up}

    @property
    def running(self):
        return {name: self.agents[name] for name in self.runners}

    def wait(self, condition, seconds=60):
        """Returns how long that took."""
        began = self.time
        for now in began + np.arange(1, 50 * seconds) / 50:
            self.advance_to(now)
            if condition():
                return now - began
        raise AssertionError({name: agent.trouble for name, agent in self.agents.items()})

    def is_settled(self):
        runners = self.runners
        return all(
            self.agents[name].settled and each.charter.members.keys() == runners.keys()
            for name, each in runners.items()
        ) and not any(runner.is_changing for runner in runners.values())

    def settle(self, seconds=60):
        return self.wait(self.is_settled, seconds)

    def leave(self, name):
        self.agents[name].close()

    def decisions(self, viewer):
        labels, x = self.insides[viewer].setup.space.labels, self.agents[viewer].estimate
        return {label[1]: value for label, value in zip(labels, x, strict=True)}

    def check_market(self, price=250):
        """Every agent's estimate is the equilibrium of those that run, with the rest held."""
        given = {n: (r.player.cluster, self.agents[n].params) for n, r in self.runners.items()}
        for viewer in given:
            found = self.decisions(viewer)
            held = {name: value for name, value in found.items() if name not in given}
            factories = {name: (c, p["a"], p["b"]) for name, (c, p) in given.items()}
            answer = outputs(factories, price, held)
            assert_near([found[name] for name in answer], list(answer.values()), 1e-4)
