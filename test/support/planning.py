"""Small games for plans, whose answers have closed forms."""

import numpy as np
from live_game import LIVE
from scipy.optimize import root

from mc_game_ros import Simulation, make_scenario

NAMES = "a", "b", "c", "d"
COUPLING = 0.5 * np.kron([[0, 1], [-1, 0]], np.ones((2, 2)))  # so the game has no potential


def slope(x, agent):
    """Of the agent's cost in its own entry."""
    entry, p = NAMES.index(agent.name), agent.params
    gap = x[entry] - p["want"] - p["shift"]
    return entry, gap, p["weight"] * gap + p["cubic"] * gap**3 + COUPLING[entry] @ x


def cost(x, agent):
    (entry, gap, _), p = slope(x, agent), agent.params
    return p["weight"] * gap**2 / 2 + p["cubic"] * gap**4 / 4 + x[entry] * COUPLING[entry] @ x


def gradient(x, agent):
    return np.eye(2)[agent.index] * slope(x, agent)[2]


def teams(cubic=0.0, functions=(cost, gradient), algorithm=(), **sections):
    clusters = {
        name: {"agents": {each: {"want": 0.0} for each in members}}
        for name, members in (("one", NAMES[:2]), ("two", NAMES[2:]))
    }
    game = {"params": {"shift": 0.0, "weight": 1.0, "cubic": cubic}}
    algorithm = LIVE | dict(algorithm)
    return make_scenario(clusters, *functions, game=game, algorithm=algorithm, **sections)


def answer(wants, shift=0.0, weight=1.0, cubic=0.0, row=None):
    """Of `teams`, by SciPy. With a `row` that ends at 1 and binds, its multiplier follows x."""

    def conditions(z):
        gap = z[:4] - np.array(wants) - shift
        slopes = weight * gap + cubic * gap**3 + COUPLING @ z[:4]
        return slopes if row is None else [*(slopes + z[4] * np.array(row)), row @ z[:4] - 1]

    found = root(conditions, [*wants, 0][: 4 + (row is not None)], tol=1e-13)
    assert np.abs(found.fun).max() < 1e-10
    return found.x


def depot(limit=10, algorithm=(), cluster=(), **sections):
    """Each van takes its want less the price, which the limit and a public tariff set."""

    def own_problem(van):
        return {"Q": 1, "r": -van.params["want"], "lower": van.params["least"], "upper": 50}

    vans = {name: {"want": 0.0, "least": 0.0} for name in NAMES[:3]}
    return make_scenario(
        {"depot": {"block": "sum", "agents": vans, **dict(cluster)}},
        own_problem=own_problem,
        cluster_cost=lambda x, depot: depot.params["tariff"] * x[0],
        game={"params": {"tariff": 0.0}},
        shared_constraints={"total": {"upper": limit}},
        algorithm=LIVE | dict(algorithm),
        **sections,
    )


class Loop(Simulation):
    def ask(self, step, wants, names=None, **common):
        """The last agent gives what is `common`."""
        names = list(names or self.agents)
        for name, want in zip(names, wants, strict=True):
            self.agents[name].replan(step, {"want": want}, **(common if name == names[-1] else {}))

    def plans(self, step, names=None, seconds=30):
        agents = [self.agents[name] for name in names or self.agents]
        has_come = self.advance(
            seconds, lambda: all(a.plan and a.plan.step == step for a in agents)
        )
        assert has_come, {a.name: (a.plan, a.trouble) for a in agents}
        return [agent.plan for agent in agents]

    def planned(self, step, names=None):
        return np.concatenate([plan.own for plan in self.plans(step, names)])

    def owns(self):
        return [np.nan if a.own is None else a.own.item() for a in self.agents.values()]

    def hands_out(self, values):
        assert self.advance(10, lambda: np.allclose(self.owns(), values, atol=1e-4)), self.owns()

    def settles(self):
        return self.advance(10, lambda: all(agent.settled for agent in self.agents.values()))
