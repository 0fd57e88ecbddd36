"""Where the agents start: `algorithm.initial`, moved inside the clusters' constraints."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np

from ..game.space import Space
from ..numerics.arrays import Array
from ..numerics.qp.projection import Projector
from ..numerics.vi.proximal import Proximal
from .setup import Algorithm

_WIDTH = 10.0  # of the range of a random start, where nothing tells the size of x
_SMALL_UNIT = 0.1  # below this size of an entry, that range would put it a hundred sizes away
_BESIDE_BOUND = 0.1  # of a large bound: the width there, so that the draws still differ visibly
_INSET = 0.05  # of the width, kept clear at each end: costs are often undefined on a bound
_NEAR_SHARED = 5  # times narrower than the room, so that a draw breaks shared constraints little


def initial_estimates(space: Space, algorithm: Algorithm, agents: Sequence[str]) -> Array:
    """One row for each of `agents`."""
    given = algorithm.initial
    box = _box(space, algorithm.method)
    # The interior-point method of a game with sums needs no more than the bounds.
    project = space.local.clip if space.sums else box.projector(space.local)

    def guesser(name: str) -> str:
        """In a sum or a large game, a cluster has one guess: one each would only cost time."""
        cluster = space.cluster_of[name]
        is_stated = isinstance(given, Mapping) and (name in given or cluster.agents[0] in given)
        shares = cluster.is_sum or (space.local.parts and not is_stated)
        return cluster.agents[0] if shares else name

    guessers = list(map(guesser, agents))
    rows = {}
    for name in dict.fromkeys(guessers):
        chosen = given.get(name, "random") if isinstance(given, Mapping) else given
        if isinstance(chosen, str):
            rows[name] = project(box.draw(algorithm.seed, space.places[name]))
        else:
            rows[name] = project(np.zeros(space.size) + chosen)
    if space.local_region.convex and not space.sums:
        project_on_functions = Proximal(space.local_region.without_costs())
        rows = {name: project_on_functions(row) for name, row in rows.items()}
    return np.array([rows[name] for name in guessers])


class _Box:
    """The range of a random start: as near to 0 as the constraints allow."""

    def __init__(self, space: Space, method: str) -> None:
        self._space = space
        self._method = method
        self.projector: Callable[..., Projector] = (
            Projector.in_own_units if method == "auto" else Projector
        )

    def draw(self, seed: int, place: int) -> Array:
        low, width = self._range
        # RandomState, unlike Generator, gives the same numbers in every NumPy.
        draws = np.random.RandomState([seed, place]).uniform(size=len(low))
        return low + width * (_INSET + (1 - 2 * _INSET) * draws)

    @cached_property
    def _range(self) -> tuple[Array, Array]:
        space = self._space
        local = space.local
        usual: Array | float = _WIDTH
        # Narrower for entries in small units. The paper's method needs that only so that no
        # multiplier winds up.
        has_rows = space.shared.rows and not space.sums
        if has_rows or (self._method == "auto" and not (space.sums or space.feasible.is_free)):
            usual = _WIDTH * np.fmin(space.feasible.units * (1 / _SMALL_UNIT), 1)
        low = np.minimum(0, local.upper - usual)
        low = np.where(np.isfinite(local.lower), np.maximum(local.lower, low), low)
        width = np.minimum(local.upper - low, np.maximum(usual, _BESIDE_BOUND * np.abs(low)))
        if has_rows:
            # Far outside shared constraints, the multipliers wind up and throw x into its bounds.
            middle = low + width / 2
            nearest = self.projector(space.feasible)(middle)
            if not np.allclose(nearest, middle):
                room = np.minimum(nearest - local.lower, local.upper - nearest)
                width = np.minimum(width, np.minimum(room, np.abs(nearest))) / _NEAR_SHARED
                low = nearest - width / 2
        return low, width


@lru_cache(maxsize=1)  # the agents of a process share its projection on the whole feasible set
def _box(space: Space, method: str) -> _Box:
    return _Box(space, method)
