"""Live games under limits, with what their devices draw added up after every event."""

import numpy as np
from live_game import LIVE
from shared_limits import Freezing

from mc_game_ros import make_scenario

QUICK = LIVE | {"rate": 40, "leave_after": 2}


def own_problem(agent):
    p, dim = agent.params, agent.block.stop - agent.block.start
    problem = {"Q": 1, "r": -np.array(p.get("want", 22)), "offset": p.get("base", 0)}
    problem |= {"lower": p.get("least", 0), "upper": p.get("most", 22)}
    if "energy" in p:
        problem |= {"A_eq": [np.ones(dim)], "b_eq": [p["energy"]]}
    return problem


def members(agents, **more):
    agents = agents if isinstance(agents, dict) else {name: {"want": 22} for name in agents}
    return {"block": "sum", "agents": agents, "graph": "complete", **more}


class Site(Freezing):
    """`peak` is the most that was drawn. A crashed agent's device draws on."""

    def __init__(self, clusters, cost=None, network=None, shared=None, **algorithm):
        functions = {"cost": cost} if cost else {"own_problem": own_problem}
        sections = {"shared_constraints": shared} if shared else {}
        super().__init__(
            make_scenario(
                clusters,
                algorithm=QUICK | algorithm,
                network=network or {},
                **functions,
                **sections,
            )
        )
        self.peak, self.stuck = -np.inf, {}

    @property
    def own(self):
        return {name: agent.own for name, agent in self.agents.items()} | self.stuck

    @property
    def total(self):
        return sum(own for own in self.own.values() if own is not None)

    def crash(self, name):
        self.stuck[name] = self.agents[name].own
        super().crash(name)

    def wait(self, condition=bool, seconds=60):
        def look():
            self.peak = np.maximum(self.peak, self.total)
            return condition()

        assert self.advance(seconds, look) or condition is bool, (self.own, self.troubles)

    @property
    def troubles(self):
        return {agent.trouble for agent in self.agents.values()}

    def settle(self):
        self.wait(seconds=0.2)
        running = self.insides.keys() - self.frozen.keys()
        self.wait(lambda: all(self.agents[name].settled for name in running))

    def has(self, **wanted):
        own = self.own
        return all(
            own[name] is None
            if each is None
            else own[name] is not None and np.allclose(own[name], each, atol=1e-3)
            for name, each in wanted.items()
        )


def feeder(agents, limit=30, cluster=None, **options):
    return Site({"site": members(agents, constraints={"upper": limit}, **cluster or {})}, **options)


def two_sums(far="c", limit=30, **options):
    clusters = {"site": members("ab"), "far": members(far)}
    return Site(clusters, shared={"total": {"upper": limit}}, **options)


def shortage_cost(x, agent):
    return (x[agent.block][agent.index] - agent.params["want"]) ** 2


def ordinary_feeder(lower):
    rows = {"lower": lower, "A_ub": [[1, 1, 1]], "b_ub": [30]}
    agents = {name: {"want": 20} for name in "abc"}
    cluster = {"agents": agents, "constraints": rows, "graph": "complete"}
    return Site({"site": cluster}, shortage_cost)
