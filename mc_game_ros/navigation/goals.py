"""Where a robot should stand, when goals overlap or a robot that cannot move is on one."""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np

from ..numerics.arrays import Array
from .scene import Scene
from .spacing import PADDING, distances, spread

_LASTING = 1.0  # seconds; goals also overlap for a moment while the agents search
_NEAR = 3.0  # separations from its goal, within which a robot may come closer to another


class Goals:
    """With `may_touch`, robots whose goals overlap give up as much separation as they must."""

    def __init__(self, count: int, radius: float, may_touch: bool) -> None:
        self.overlaps: list[tuple[int, int]] = []
        self._radius = radius
        self._may_touch = may_touch
        self._apart_at = np.full((count, count), np.inf)
        self._close = np.zeros((count, count), dtype=bool)
        self._goals = np.zeros((count, 2))
        self._spread: tuple[bytes, Array] = b"", np.zeros(2)

    def follow(self, goals: Array, absent: Collection[int], uncertainty: float, now: float) -> None:
        between = distances(goals)
        self._goals = goals
        between[list(absent)] = between[:, list(absent)] = np.inf
        close = between < 2 * (self._radius + uncertainty) + PADDING
        self._apart_at = np.where(close, np.minimum(self._apart_at, now), np.inf)
        self._close = now - self._apart_at >= _LASTING
        overlap = np.triu(self._close & (between < 2 * self._radius))
        self.overlaps = [(int(a), int(b)) for a, b in np.argwhere(overlap)]

    def target(
        self, scene: Scene, rows: Array, within: float, confine: Callable[[Array], Array]
    ) -> Array:
        """The nearest place to the goal where this robot can stay. May relax the `scene`.

        `rows` has each of its robots' place among the goals.
        """
        goals = self._goals[rows]
        to_go = np.linalg.norm(goals - scene.points, axis=1)
        gaps = scene.gaps() + PADDING
        if self._may_touch and self._close.any():
            close = self._close[np.ix_(rows, rows)]
            near = to_go < _NEAR * scene.separations.diagonal()
            shortfall = np.maximum(gaps - distances(goals), 0.0)
            relaxed = np.maximum(scene.separations - shortfall, 0.0)
            scene.separations = np.where(close & near & near[:, None], relaxed, scene.separations)
        if self._may_touch:
            gaps[np.outer(scene.mobile, scene.mobile)] = 0.0
        if to_go[0] <= within:  # it is there already, whoever has fallen silent beside it
            gaps[0, ~scene.mobile] = 0.0
        points = np.where(scene.mobile[:, None], goals, scene.points)
        if (gaps <= distances(points)).all():
            return goals[0]
        key = points.round(3).tobytes() + gaps.round(2).tobytes()
        if key != self._spread[0]:
            self._spread = key, spread(points, scene.robots, gaps, ~scene.mobile, confine)[0]
        return self._spread[1]
