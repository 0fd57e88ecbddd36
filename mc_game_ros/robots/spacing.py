"""Pushes points apart until robots could stand on all of them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..numerics.arrays import Array

# Metres between two robots at rest, beyond their radii: room for the margin of `avoidance`, and
# for each to stop a little off its point.
PADDING = 0.06
_SWEEPS = 40  # the last half ignore `confine`, which may leave no room
_GOLDEN_ANGLE = 2.39996  # radians: gives each point a direction of its own


def distances(points: Array) -> Array:
    """Between all pairs, and infinite from a point to itself."""
    between = np.linalg.norm(points[:, None] - points, axis=2)
    np.fill_diagonal(between, np.inf)
    return between


def spread(
    points: Array, robots: Array, gaps: Array, fixed: Array, confine: Callable[[Array], Array]
) -> Array:
    """Each pair ends about `gaps` apart, or more. `confine` holds for as far as that allows."""
    angles = _GOLDEN_ANGLE * robots  # not by row, so that every robot finds the same points
    nudges = 1e-3 * np.column_stack([np.cos(angles), np.sin(angles)])  # for points that coincide
    shares = np.where(fixed, 1.0, 0.5) * ~fixed[:, None]
    for sweep in range(_SWEEPS):
        if sweep < _SWEEPS / 2:
            points = np.where(fixed[:, None], points, confine(points))
        pushes = shares * np.maximum(gaps - distances(points), 0.0)
        if pushes.max() < 1e-3:
            break
        pushers = np.maximum((pushes > 0).sum(axis=1, keepdims=True), 1)
        pushes /= np.sqrt(pushers)  # or it overshoots
        ways = (points + nudges)[:, None] - (points + nudges)
        lengths = np.linalg.norm(ways, axis=2) + 1e-12
        points = points + ((pushes / lengths)[..., None] * ways).sum(axis=1)
    return points
