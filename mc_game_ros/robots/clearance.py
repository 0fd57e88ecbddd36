"""Whether a robot knows enough of the others to move."""

from __future__ import annotations

import math
from collections.abc import Collection

from ..scenario.robots import Robots
from .frames import SameSpot
from .neighbours import Neighbours
from .positions import State

_WAIT_FOR_POSITIONS = 5.0  # seconds before a robot sets off without some: time for discovery

_SAME_SPOT = (
    "The robots all report the same spot, so they stand still. Each one's odometry seems to start "
    "at its own origin: give robots.start, or publish each robot's pose in the shared frame."
)
_SAME_TF = (
    "Several robots report the same spot, so they stand still. They seem to look up the same "
    "frame: give each its own, NAME/{frame}, or its own topic, NAME/tf."
)


class Clearance:
    """After `is_given` says no, `fault` says why, unless the robot only waits for discovery."""

    def __init__(self, name: str, neighbours: Neighbours) -> None:
        self.fault = ""
        self._name = name
        self._neighbours = neighbours
        self._same_spot = SameSpot()
        self._ready_at = math.inf
        self._has_left = False

    def is_given(self, robots: Robots, own: State, absent: Collection[int], now: float) -> bool:
        neighbours = self._neighbours
        avoids = robots.drive != "goal"
        self._ready_at = min(self._ready_at, now)
        self.fault = ""
        if not self._has_left:
            if neighbours.unheard() and now - self._ready_at < _WAIT_FOR_POSITIONS:
                return False
            if avoids and self._same_spot.holds(own, neighbours.heard, bool(robots.tf)):
                self.fault = _SAME_TF.format(frame=robots.tf) if robots.tf else _SAME_SPOT
                return False
            self._has_left = True
        if robots.radius and not neighbours.hears_most(absent, now):
            self.fault = f"{self._name} stands still, as it hears too few of the other robots."
        elif robots.radius and avoids and (unplaced := neighbours.unplaced(absent, now)):
            self.fault = (
                f"{self._name} stands still, as it cannot place {neighbours.listing(unplaced)}. "
                "Give robots.start, or publish each robot's pose in the shared frame."
            )
        return not self.fault

    def notes(self, robots: Robots, absent: Collection[int], now: float) -> list[str]:
        """Of robots of which there is no sign at all. They may not be on the floor."""
        neighbours = self._neighbours
        if not (absent and robots.radius and self._has_left):
            return []
        unknown = set(absent) - neighbours.known(now).keys() - neighbours.unplaced(absent, now)
        text = f"No position of {neighbours.listing(unknown)} is known, so it cannot be avoided."
        return [text] if unknown else []
