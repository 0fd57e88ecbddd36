"""All robots whose positions one of them knows at one moment, as arrays. It comes first itself."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..numerics.arrays import Array
from .avoidance import REACTION, Obstacles, reach
from .neighbours import Neighbour
from .positions import State


class Scene:
    def __init__(self, own: State, others: Mapping[int, Neighbour], now: float) -> None:
        known = list(others.values())
        self.robots = np.array([int(own.robot), *others])
        table = np.array([own, *(other.state for other in known)])
        column = dict(zip(State._fields, table.T, strict=True))
        live = np.array([True, *(not other.is_silent(now) for other in known)])

        def pairs(first: str, second: str) -> Array:
            return np.column_stack([column[first], column[second]])

        self.points = pairs("x", "y")
        self.uncertainties = column["uncertainty"]
        self.velocities = pairs("vx", "vy") * live[:, None]
        self.asks = pairs("ask_x", "ask_y") * live[:, None]
        self.mobile = live & (column["is_mobile"] > 0)
        self.pose_errors = column["pose_error"]
        radii = column["radius"] + self.pose_errors
        self.separations = radii[:, None] + radii
        reaches = [
            reach(other.state.speed, other.state.max_speed, other.uncertain_time(now) + REACTION)
            for other in known
        ]
        self.errors = self.uncertainties + column["reckoned"] + np.array([0.0, *reaches])

    def obstacles(self) -> Obstacles:
        return Obstacles(
            self.points[1:] - self.points[0],
            self.velocities[1:],
            self.separations[0, 1:],
            self.errors[1:] + self.errors[0],
        )

    def gaps(self) -> Array:
        """Between each pair of places for robots to stand. An immobile one takes all its disc."""
        room = np.where(self.mobile, self.uncertainties, self.errors)
        return self.separations + room[:, None] + room
