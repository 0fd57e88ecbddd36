"""A live game in virtual time, in which every estimate is checked as it is handed out.

It must be feasible, keep to the last limit that was set, and leave absent agents' entries alone.
The paper's method promises none of this on the way, so it is not checked.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from mc_game_ros import Scenario, Simulation
from mc_game_ros.protocol.core import Core

ALLOWED = 1e-3  # of a constraint's size
_UNMOVED = 1e-4  # of an entry's size: as near as a settled estimate is held to the answer
_LEAST_SIZE = 1e-3  # of the largest entry, or of 1, in plain units: the size of one near zero


class Cap(NamedTuple):
    """An upper bound, which holds for those who have heard of its setter's later heartbeats."""

    entry: int
    value: float
    setter: str
    heartbeat: float


class Inspected(Simulation):
    """With a look inside the agents."""

    @property
    def insides(self) -> dict[str, Any]:
        """Of those that run."""
        agents = {name: core.runner.agent for name, core in self._network.cores.items()}
        return {name: agent for name, agent in agents.items() if agent is not None}

    def advance_to(self, time: float) -> None:
        self.advance(max(time - self.time, 0.0))


class CheckedSimulation(Inspected):
    def __init__(
        self,
        scenario: Scenario,
        undecided: Callable[[Collection[str]], np.ndarray],
        units: np.ndarray | float = 1.0,
    ) -> None:
        """`undecided` marks the entries that are left to no one when those agents are absent."""
        self.cap: Cap | None = None
        self._undecided = undecided
        self._units = units
        self._checked: dict[str, Any] = {}
        self._waived: dict[tuple[str, str], bytes] = {}
        self._held: dict[str, tuple[Any, np.ndarray]] = {}  # by agent; NaN where not held
        super().__init__(scenario)

    def _note(self, core: Core) -> None:
        super()._note(core)
        agent = core.runner.agent
        if agent is not None and agent.setup.algorithm.method == "auto":
            is_new = agent._reason_to_withhold() is None  # else its allowance goes on with the last
            problem = self._problem(agent, self.agents[core.name].estimate if is_new else None)
            assert not problem, f"{core.name} at {self.time:.2f} s: {problem}"

    def _problem(self, agent: Any, x: np.ndarray | None) -> str:
        undecided = self._undecided(agent.absent) if agent.absent else np.False_
        owner, held = self._held.get(agent.name, (None, np.nan))
        held = np.where(undecided & (owner is agent), held, np.nan)
        self._held[agent.name] = agent, held
        is_bound = self._bound_entries(agent)
        if x is None:
            return ""
        self._held[agent.name] = agent, np.where(undecided, x, np.nan)
        size = np.abs(x) + _LEAST_SIZE * self._units * max(1.0, *np.abs(x / self._units))
        if (np.abs(x - held) > _UNMOVED * size).any():
            return f"an absent agent's entries moved from {held} to {x}"
        space = agent.setup.space
        cap = self.cap
        knows_cap = cap and agent.membership[cap.setter] > cap.heartbeat and is_bound[cap.entry]
        if cap and knows_cap and x[cap.entry] > cap.value + ALLOWED * size[cap.entry]:
            return f"x[{cap.entry}] = {x[cap.entry]} is above the limit of {cap.value}"
        if self._checked.get(agent.name) == (key := (x.tobytes(), space)):
            return ""
        self._checked[agent.name] = key
        return _infeasibility(space, x, size, is_bound)

    def _bound_entries(self, agent: Any) -> np.ndarray:
        """All but those of a cluster with a silent member, or that has not moved since it had."""
        silent = agent.absent | agent.roster.suspected
        is_bound = np.ones(agent.setup.space.size, dtype=bool)
        for cluster in agent.setup.space.clusters:
            key, block = (agent.name, cluster.name), agent.outcome.x[cluster.block].tobytes()
            if not silent.isdisjoint(cluster.agents):
                self._waived[key] = block
            is_bound[cluster.block] = self._waived.get(key) != block
        return is_bound


def _infeasibility(space: Any, x: np.ndarray, size: np.ndarray, is_bound: np.ndarray) -> str:
    """Constraints that concern no bound entry are waived."""
    limits = space.feasible
    outside = np.maximum(limits.lower - x, x - limits.upper)
    if (outside > ALLOWED * size)[is_bound].any():
        return f"{x} is outside the bounds"
    rows = np.vstack([limits.a_ub, limits.a_eq, -limits.a_eq])
    ends = np.concatenate([limits.b_ub, limits.b_eq, -limits.b_eq])
    is_broken = rows @ x - ends > ALLOWED * (np.abs(rows) @ size + np.abs(ends))
    if (is_broken & rows[:, is_bound].any(axis=1)).any():
        return f"linear rows are broken by {(rows @ x - ends)[is_broken]}, at {x}"
    parts = [(c.region.convex, x[c.block]) for c in space.clusters if is_bound[c.block].all()]
    for convex, values in [*parts, (space.shared_convex, x)]:
        found = convex.values(values) if convex else np.zeros(0)
        if (found > 0).any() and (found > ALLOWED * convex.terms(values, found)).any():
            return f"{x} breaks a function"
    return ""
