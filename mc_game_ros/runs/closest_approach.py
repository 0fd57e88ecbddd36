"""The closest that two robots have come."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..numerics.arrays import Array

_LONGEST = 0.5  # seconds between two samples, for robots to be taken to move straight between them


class ClosestApproach:
    def __init__(self) -> None:
        self.distance = math.inf
        self.time = 0.0
        self.places: dict[str, tuple[float, float]] = {}  # of the two robots, at that time
        self._last: tuple[float, Mapping[str, Sequence[float]]] = -math.inf, {}

    @classmethod
    def of_tracks(cls, tracks: Mapping[str, Array]) -> ClosestApproach:
        """A track's rows are a time, x and y."""
        samples: dict[float, dict[str, list[float]]] = {}
        for name, rows in tracks.items():
            for time, *place in rows.tolist():
                samples.setdefault(time, {})[name] = place
        approach = cls()
        for time in sorted(samples):
            approach.observe(time, samples[time])
        return approach

    def __str__(self) -> str:
        if not self.places:
            return "none"
        return f"{self.distance:.3f} m, between {' and '.join(self.places)}"

    def observe(self, time: float, positions: Mapping[str, Sequence[float]]) -> None:
        then, before = self._last
        self._last = (time, dict(positions))
        names = list(positions)
        if len(names) < 2:
            return
        before = before if time - then <= _LONGEST else {}
        starts = np.array([before.get(name, positions[name]) for name in names], dtype=float)
        moves = np.array([positions[name] for name in names]) - starts
        first, second = np.triu_indices(len(names), 1)
        apart = starts[first] - starts[second]
        change = moves[first] - moves[second]
        shares = np.clip(-(apart * change).sum(axis=1) / ((change**2).sum(axis=1) + 1e-18), 0, 1)
        distances = np.linalg.norm(apart + shares[:, None] * change, axis=1)
        pair = int(distances.argmin())
        if distances[pair] < self.distance:
            self.distance = float(distances[pair])
            self.time = time
            at = (starts + shares[pair] * moves).tolist()
            self.places = {names[k]: tuple(at[k]) for k in (first[pair], second[pair])}
