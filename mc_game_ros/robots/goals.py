"""Where a robot should stand, when goals overlap or a robot that cannot move is on one."""

from __future__ import annotations

from collections.abc import Callable, Collection

import numpy as np

from ..numerics.arrays import Array
from .scene import Scene
from .spacing import PADDING, distances, spread

_LASTING = 1.0  # seconds; goals also overlap for a moment while the agents search


class Goals:
    def __init__(self, count: int, radius: float) -> None:
        self.overlaps: list[tuple[int, int]] = []
        self._radius = radius
        self._apart_at = np.full((count, count), np.inf)
        self._goals = np.zeros((count, 2))
        self._spread: tuple[bytes, Array] = b"", np.zeros(2)

    def follow(self, goals: Array, absent: Collection[int], now: float) -> None:
        between = distances(goals)
        self._goals = goals
        between[list(absent)] = between[:, list(absent)] = np.inf
        close = between < 2 * self._radius
        self._apart_at = np.where(close, np.minimum(self._apart_at, now), np.inf)
        overlap = np.triu(now - self._apart_at >= _LASTING)
        self.overlaps = [(int(a), int(b)) for a, b in np.argwhere(overlap)]

    def target(
        self, scene: Scene, rows: Array, within: float, confine: Callable[[Array], Array]
    ) -> Array:
        """The nearest place to the goal where this robot can stay.

        `rows` has each of its robots' place among the goals.
        """
        goals = self._goals[rows]
        gaps = scene.gaps() + PADDING
        # If it is there already, it stays, whoever has fallen silent beside it.
        if np.linalg.norm(goals[0] - scene.points[0]) <= within:
            gaps[0, ~scene.mobile] = 0.0
        points = np.where(scene.mobile[:, None], goals, scene.points)
        if (gaps <= distances(points)).all():
            return goals[0]
        key = points.round(3).tobytes() + gaps.round(2).tobytes()
        if key != self._spread[0]:
            self._spread = key, spread(points, scene.robots, gaps, ~scene.mobile, confine)[0]
        return self._spread[1]
