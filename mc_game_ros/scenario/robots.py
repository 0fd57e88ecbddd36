"""The `robots` section."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import ScenarioError
from ..game.space import Space
from ..methods.setup import Algorithm
from .build_topology import require_known

Place = tuple[float, float, float]  # x, y and yaw
_PLANNER_TOLERANCE = 0.3  # metres; Nav2 stops within 0.25 by default
_PITCH, _ROW = 0.8, -3.0  # metres: between parked robots, and the y of their row


@dataclass(frozen=True)
class Robots:
    max_speed: float = 0.5
    max_turn_rate: float = 2.0
    drive: str = "differential"
    arrive_within: float = 0.02
    stale_after: float = 0.5
    frame: str = "map"
    simulate: bool = True
    radius: float = 0.15
    cmd_vel: str = "auto"
    tf: str = ""
    max_dead_reckoning: float = 1.0
    silent_when_idle: bool = False
    start: Mapping[str, Place] = field(default_factory=dict)

    def places(self, space: Space) -> dict[str, Place]:
        """Where simulated robots start. Those with no `start` park in a row, inside the arena."""
        count = len(space.agents)
        pitch = max(_PITCH, 3 * self.radius)
        row = np.column_stack([pitch * (np.arange(count) - (count - 1) / 2), np.full(count, _ROW)])
        row = space.local.clip(row.ravel()).reshape(count, 2)
        taken = dict(self.start)
        for name, (x, y) in zip(space.agents, row.tolist(), strict=True):
            # A narrow arena folds the row up. Then robots queue, towards the arena's middle.
            queue = ((x, y + place * pitch * (1 if y <= 0 else -1)) for place in itertools.count())
            while name not in taken:
                spot = next(queue)
                if all(math.dist(spot, other[:2]) > 0.9 * pitch for other in taken.values()):
                    taken[name] = (*spot, math.pi / 2)
        return {name: taken[name] for name in space.agents}


def build_robots(data: dict[str, Any], space: Space, algorithm: Algorithm) -> Robots | None:
    if "robots" not in data:
        if "range" in data.get("network", {}):
            message = "a range needs a `robots` section, for positions"
            raise ScenarioError(message, ("network", "range"))
        return None
    if not algorithm.mode.survives_absence or any(
        c.size != 2 * len(c.agents) for c in space.clusters
    ):
        raise ScenarioError("robots need mode: async, and two entries of x each", ("robots",))
    spec = dict(data["robots"])
    start = {}
    for name, place in spec.pop("start", {}).items():
        path = ("robots", "start", name)
        if not algorithm.open:  # else it may be of one that will join
            require_known(name, space.agents, path)
        if len(place) not in (2, 3):
            raise ScenarioError(f"expected [x, y, yaw], got {place}", path)
        x, y, yaw = map(float, [*place, 0][:3])
        if abs(yaw) > 2 * math.tau:
            raise ScenarioError(f"the yaw is in radians, so {yaw:g} is too large", path)
        start[name] = x, y, yaw
    if spec.get("drive") == "goal":
        spec.setdefault("arrive_within", _PLANNER_TOLERANCE)
    return Robots(**spec, start=start)
