"""Keeps a robot in the arena, but for the room that it needs to pass another."""

from __future__ import annotations

import numpy as np

from ..numerics.arrays import Array

_NEAR = 1.2  # metres within which a robot may have to be passed on the outside
# Metres beside that robot. The wide disc of one that is in doubt is not passed on the outside.
_ROOM = 0.22
_SLACK = 0.03  # metres beyond a wall, so that a goal on it is reached at a fair speed
_FAR_AHEAD, _JUST_AHEAD = 1.0, 0.3  # metres: to choose a side, and to keep within the limits
# The cost of each metre by which a heading leads out of the arena, and beyond the limits. A detour
# costs its angle.
_OUTSIDE, _BEYOND = 10.0, 30.0


class Walls:
    """All points are from the robot: the arena's corners, its target, and the others' centres."""

    def __init__(
        self, lower: Array, upper: Array, target: Array, offsets: Array, separations: Array
    ) -> None:
        furthest = separations.max(initial=0.0) + _ROOM  # for a target that makes way
        self._length = float(np.hypot(*target))
        target = np.clip(target, lower - furthest, upper + furthest)
        self._arena = (
            np.minimum(np.minimum(lower, target), 0),
            np.maximum(np.maximum(upper, target), 0),
        )
        near = np.hypot(*offsets.T) < _NEAR
        reach = separations[near, None] + _ROOM
        least = np.vstack([lower, target, offsets[near] - reach]).min(axis=0) - _SLACK
        most = np.vstack([upper, target, offsets[near] + reach]).max(axis=0) + _SLACK
        self._limits = np.minimum(least, 0), np.maximum(most, 0)

    def costs(self, directions: Array, is_in_traffic: bool) -> Array:
        costs = _BEYOND * _depths(min(self._length, _JUST_AHEAD) * directions, *self._limits)
        if not is_in_traffic:  # or two that meet at a wall would swerve to the same side
            costs += _OUTSIDE * _depths(min(self._length, _FAR_AHEAD) * directions, *self._arena)
        return costs

    def way(self, direction: Array) -> float:
        """How far the robot may go."""
        ends = np.where(direction < 0, *self._limits)
        return min(abs(end / part) for end, part in zip(ends, direction, strict=True) if part)


def _depths(points: Array, lower: Array, upper: Array) -> Array:
    return np.linalg.norm(points - np.clip(points, lower, upper), axis=1)
