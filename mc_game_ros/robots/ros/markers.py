"""What one robot draws in RViz: itself, its goal, its target and its arena."""

from __future__ import annotations

import colorsys
import math
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from ...numerics.arrays import Array
from ...numerics.polytope import Polytope
from ...scenario.scenario import Scenario
from ..pose import Pose


def robot_markers(
    scenario: Scenario, name: str, pose: Pose, goal: Array | None, target: Any, arena: Polytope
) -> MarkerArray:
    assert scenario.robots is not None
    space = scenario.game.space
    frame = scenario.robots.frame
    cluster = space.cluster_of[name]
    hue = (0.6 + 0.4 * space.clusters.index(cluster)) % 1.0
    markers: list[Marker] = []

    def add(
        slot: int, kind: int, at: Any, size: tuple[float, float, float], alpha: float
    ) -> Marker:
        marker = Marker(ns=name, id=slot, type=kind, action=Marker.ADD)
        marker.header.frame_id = frame
        marker.lifetime.sec = 2
        marker.pose.position.x, marker.pose.position.y = float(at[0]), float(at[1])
        marker.scale.x, marker.scale.y, marker.scale.z = size
        marker.color.r, marker.color.g, marker.color.b = colorsys.hsv_to_rgb(hue, 0.8, 0.95)
        marker.color.a = alpha
        markers.append(marker)
        return marker

    turn = add(0, Marker.ARROW, pose, (0.4, 0.12, 0.12), 1.0).pose.orientation
    turn.z, turn.w = math.sin(pose.heading / 2), math.cos(pose.heading / 2)
    add(1, Marker.TEXT_VIEW_FACING, (pose.x, pose.y + 0.3), (0.0, 0.0, 0.2), 1.0).text = name
    if goal is not None:
        add(2, Marker.CYLINDER, goal, (0.3, 0.3, 0.01), 0.4)
    if isinstance(target, (list, np.ndarray)) and len(target) == 2:
        add(3, Marker.CUBE, target, (0.15, 0.15, 0.01), 0.8)
    own = slice(2 * space.agents.index(name), 2 * space.agents.index(name) + 2)
    left, low = arena.lower[own]
    right, high = arena.upper[own]
    if math.isfinite(right - left + high - low):
        corners = [(left, low), (right, low), (right, high), (left, high), (left, low)]
        fence = add(4, Marker.LINE_STRIP, (0, 0), (0.02, 0.0, 0.0), 0.3)
        fence.points = [Point(x=float(x), y=float(y)) for x, y in corners]
    return MarkerArray(markers=markers)
