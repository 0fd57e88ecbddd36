"""What every agent knows before the first message. None of it is a private cost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..game_model.space import Space
from ..numerics.arrays import Array
from ..numerics.projection import Projector
from ..numerics.proximal import Proximal
from ..topology.topology import Topology
from .network import Network


@dataclass(frozen=True)
class Algorithm:
    mode: str = "lockstep"
    method: str = "auto"
    step_size: float | None = None  # None: tune it
    tolerance: float = 1e-6
    max_rounds: int = 100_000
    rate: float = 100.0
    initial: str | float | Sequence[float] | Mapping[str, Sequence[float]] = "random"
    seed: int = 0
    continuous: bool = False
    leave_after: float = 5.0
    stall_after: float = 10.0

    @property
    def suspect_after(self) -> float:
        """Seconds of silence after which the others stop counting on an agent's next message."""
        return 0.3 * self.leave_after

    @property
    def idle_period(self) -> float:
        return max(self.leave_after / 10, 1 / self.rate)


@dataclass(frozen=True, eq=False)
class Tuning:
    """The step. The rest is for `method: paper`, and is worked out from the whole game."""

    step_size: float
    penalty: Sequence[float] = ()  # one for each shared constraint
    dual_step: float = 0.0
    entries: Mapping[str, Sequence[int]] = field(default_factory=dict)  # see Space.held
    is_found: bool = False  # the step is the tuner's, not the user's


@dataclass(frozen=True, eq=False)
class Setup:
    space: Space
    topology: Topology
    algorithm: Algorithm
    network: Network
    tuning: Tuning
    digest: int
    run: int = 0


def initial_estimates(space: Space, algorithm: Algorithm, agents: Sequence[str]) -> Array:
    """One row for each of `agents`, inside the clusters' constraints."""
    projector = Projector.in_own_units if algorithm.method == "auto" else Projector
    local = space.local
    project = projector(space.local)
    reach: Array | float = 10.0
    # For entries in small units. The paper's method needs that only so that no multiplier winds up.
    if space.shared.rows or (algorithm.method == "auto" and not space.feasible.is_free):
        reach = 10 * np.fmin(10 * space.feasible.units, 1)
    low = np.minimum(0, local.upper - reach)
    low = np.where(np.isfinite(local.lower), np.maximum(local.lower, low), low)
    width = np.minimum(local.upper - low, np.maximum(reach, 0.1 * np.abs(low)))
    if space.shared.rows:
        # Far outside shared constraints, the multipliers wind up and throw x into its bounds.
        middle = low + width / 2
        nearest = projector(space.feasible)(middle)
        if not np.allclose(nearest, middle):
            room = np.minimum(nearest - local.lower, local.upper - nearest)
            width = np.minimum(width, np.minimum(room, np.abs(nearest))) / 5
            low = nearest - width / 2
    places = {name: place for place, name in enumerate(space.agents)}
    rows = []
    for name in agents:
        given = algorithm.initial
        chosen = given.get(name, "random") if isinstance(given, Mapping) else given
        if isinstance(chosen, str):
            # RandomState, unlike Generator, gives the same numbers in every NumPy.
            draws = np.random.RandomState([algorithm.seed, places[name]]).uniform(size=space.size)
            rows.append(project(low + width * (0.05 + 0.9 * draws)))
        else:
            rows.append(project(np.zeros(space.size) + chosen))
    if space.local_region.convex:
        nearest_allowed = Proximal(space.local_region.without_costs())
        rows = [nearest_allowed(row) for row in rows]
    return np.array(rows)
