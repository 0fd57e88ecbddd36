"""For `network.range` in virtual time: each robot goes straight to its decision, at full speed."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ..protocol.snapshot import Snapshot
from ..scenario.scenario import Scenario

DRIVE_PERIOD = 0.05  # seconds, as on real robots


class StraightRobots:
    def __init__(self, scenario: Scenario) -> None:
        assert scenario.robots is not None
        self._robots = scenario.robots
        places = self._robots.places(scenario.game.space)
        self.positions = {name: np.array(place[:2]) for name, place in places.items()}
        self.travelling: set[str] = set()

    def drive(self, snapshots: Mapping[str, Snapshot]) -> None:
        """For one period."""
        most = self._robots.max_speed * DRIVE_PERIOD
        for name in snapshots.keys() & self.positions.keys():
            self.travelling.add(name)
            if (handout := snapshots[name].standing.handout) is not None:
                way = handout.own - self.positions[name]
                distance = math.hypot(*way)
                self.positions[name] = self.positions[name] + way * min(
                    1.0, most / (distance or most)
                )
                if distance <= self._robots.arrive_within:
                    self.travelling.discard(name)
