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

    def __init__(self, lower: Array, upper: Array, offsets: Array, separations: Array) -> None:
        self._arena = np.minimum(lower, 0), np.maximum(upper, 0)
        near = np.hypot(*offsets.T) < _NEAR
        reach = separations[near, None] + _ROOM
        least = np.vstack([lower, offsets[near] - reach]).min(axis=0) - _SLACK
        most = np.vstack([upper, offsets[near] + reach]).max(axis=0) + _SLACK
        self._limits = np.minimum(least, 0), np.maximum(most, 0)

    def confine(self, target: Array) -> Array:
        """A robot that makes way goes outside only as the other one comes near."""
        return np.clip(target, *self._limits)

    def costs(self, directions: Array, target: Array, is_in_traffic: bool) -> Array:
        length = float(np.hypot(*target))
        costs = _BEYOND * _depths(min(length, _JUST_AHEAD) * directions, *self._limits)
        if not is_in_traffic:  # or two that meet at a wall would swerve to the same side
            lower, upper = np.minimum(self._arena[0], target), np.maximum(self._arena[1], target)
            costs += _OUTSIDE * _depths(min(length, _FAR_AHEAD) * directions, lower, upper)
        return costs

    def way(self, direction: Array) -> float:
        """How far the robot may go."""
        ends = np.where(direction < 0, *self._limits)
        return min(abs(end / part) for end, part in zip(ends, direction, strict=True) if part)


def _depths(points: Array, lower: Array, upper: Array) -> Array:
    return np.linalg.norm(points - np.clip(points, lower, upper), axis=1)
