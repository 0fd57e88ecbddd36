"""Breaks deadlocks. A robot that gets no closer asks for a lane, and those around it clear that.

Of several that ask near each other, the one with the lowest id has its way, for a limited time.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..numerics.arrays import Array
from ..scenario.robots import Robots
from .scene import Scene
from .spacing import PADDING, spread

LANE = 4.0  # its greatest length, in separations
_AROUND = 3.5  # separations from a lane, within which robots make way or wait
_ROOM = 0.12  # metres beside a lane, for the disc of the robot that drives in it
_TURN = 4.0  # times the patience: for how long one robot may ask


class RightOfWay:
    def __init__(self, robots: Robots) -> None:
        self.is_asking = False
        self._step = max(robots.radius, 0.05)  # metres that count as progress
        # Seconds to turn about, gather speed and get round one robot.
        self._patience = 1 + math.pi / robots.max_turn_rate + 4 * robots.radius / robots.max_speed
        self._target = np.full(2, np.inf)
        self._best = self._asked_from = math.inf  # distances to the target
        self._progress_at = self._waiting_since = self._asked_at = 0.0

    def stuck_for(self, now: float) -> float:
        """In turns at asking, of which it may have had some."""
        return (now - self._progress_at) / (_TURN * self._patience)

    def rest(self, now: float) -> None:
        self._best = math.inf
        self.is_asking = False
        self._progress_at = self._waiting_since = now

    def follow(self, target: Array, distance: float, now: float) -> None:
        if math.dist(target, self._target) > self._step:
            self._target = target
            self.rest(now)
        if distance < self._best - self._step:
            self._best = distance
            self._progress_at = now
            self._waiting_since = now
        if self.is_asking:
            is_through = distance < self._asked_from - 2 * LANE * self._step
            if is_through or now - self._asked_at > _TURN * self._patience:
                self.is_asking = False
                self._waiting_since = now + self._patience
        elif now - self._waiting_since > self._patience:
            self.is_asking = True
            self._asked_at = now
            self._asked_from = min(self._best, distance)

    def make_way(self, scene: Scene, confine: Callable[[Array], Array], now: float) -> Array | None:
        """Where to stand while another robot has the right of way; None if none has."""
        askers = np.flatnonzero(scene.asks.any(axis=1))
        for asker in sorted(askers[askers > 0], key=lambda row: scene.robots[row]):
            if self.is_asking and scene.robots[0] < scene.robots[asker]:
                break
            start = scene.points[asker]
            lane = scene.asks[asker]
            if math.hypot(*_beside(scene.points[:1], start, lane)[0]) > (
                _AROUND * scene.separations[0, asker]
            ):
                continue
            self.is_asking = False
            self._waiting_since = max(self._waiting_since, now - self._patience / 2)
            return self._clear(scene, asker, confine)
        return None

    def _clear(self, scene: Scene, asker: int, confine: Callable[[Array], Array]) -> Array:
        start = scene.points[asker]
        lane = scene.asks[asker]
        gaps = scene.gaps() + PADDING
        fixed = ~scene.mobile
        fixed[asker] = True
        widths = gaps[asker] + _ROOM
        left = np.array([-lane[1], lane[0]]) / math.hypot(*lane)

        def out_of_the_lane(points: Array) -> Array:
            points = confine(points)
            inside = np.linalg.norm(_beside(points, start, lane), axis=1) < widths - 1e-3
            sideways = (points - start) @ left
            shifts = np.where(sideways < 0, -widths, widths) - sideways
            return points + np.where(inside, shifts, 0.0)[:, None] * left

        return spread(scene.points, scene.robots, gaps, fixed, out_of_the_lane)[0]


def _beside(points: Array, start: Array, lane: Array) -> Array:
    """From the nearest point of the lane to each of `points`."""
    shares = np.clip((points - start) @ lane / (lane @ lane), 0.0, 1.0)
    return points - start - shares[:, None] * lane
