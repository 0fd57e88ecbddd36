"""Notices an agent with the same name as this one, and a neighbour whose file differs."""

from __future__ import annotations

import base64
import json
import time
from collections import deque
from collections.abc import Mapping

from rclpy.publisher import Publisher
from std_msgs.msg import String

from ...methods.setup import Setup
from ...protocol.codec import reports as report_codec
from ...protocol.codec.pieces import PACKET, Cutter, Joiner
from ...protocol.reports import Health, health_period
from ...reasons import Cause, Reason
from . import topics
from .endpoints import Endpoints, qos

_SIGHTINGS = 3  # healths of another incarnation; one or two may be a predecessor's last
_MEMORY = 6  # periods of health, after which a duplicate or a neighbour that has gone is forgotten
_PATIENCE = 3.0  # seconds with no frame on an edge, before the agent compares files
_LARGE_GAME = 24  # a larger game is slow to start, and comparing then would swamp discovery
_TEXT_PACKET = PACKET * 3 // 32 * 8  # bytes that take a packet in base 64


class ConflictDetector:
    """Nothing here affects a decision, but to withhold it."""

    def __init__(
        self, setup: Setup, name: str, parts: Mapping[str, int], endpoints: Endpoints
    ) -> None:
        self._setup = setup
        self._name = name
        self._memory = _MEMORY * health_period(len(setup.space.agents))
        self._endpoints = endpoints
        self._parts = {**parts, "run_id": setup.run}
        # Its own: simulated restarts give it several, and only the last few can still be heard.
        self._incarnations: deque[int] = deque(maxlen=16)
        self._sightings: deque[float] = deque(maxlen=_SIGHTINGS)
        self._differences: dict[str, tuple[list[str], float]] = {}
        self._publisher: Publisher | None = None
        self._joiner = Joiner()
        self._began = time.monotonic()
        endpoints.subscribe(String, topics.agent(name, "health"), self._on_health, qos(4, False))

    def follow(self, setup: Setup) -> None:
        self._setup = setup

    def review(self, health: Health) -> tuple[Reason | None, Reason | None]:
        """A namesake, and a file that differs. To be called before each statement of health."""
        now = time.monotonic()
        if health.incarnation not in self._incarnations:
            self._incarnations.append(health.incarnation)
        namesake = mismatch = None
        if len(self._sightings) == _SIGHTINGS and now - self._sightings[-1] < self._memory:
            namesake = Reason.of(Cause.NAMESAKE, self._name)
        lacking = [e for e in health.edges if e.age is None or (e.dropped and e.age > _PATIENCE)]
        waited = now - self._began > _PATIENCE and len(self._setup.space.agents) <= _LARGE_GAME
        may_differ = self._setup.algorithm.open  # whose agents catch up from the lobby
        if lacking and not may_differ and (waited or any(edge.dropped for edge in lacking)):
            self._publish_parts()
            mismatch = self._mismatch(now)
        return namesake, mismatch

    def _on_health(self, message: String) -> None:
        content = report_codec.unpack_json(message.data, self._setup)
        if (
            content is not None
            and self._incarnations
            and content.get("incarnation") not in self._incarnations
        ):
            if self._sightings and time.monotonic() - self._sightings[-1] > self._memory:
                self._sightings.clear()
            self._sightings.append(time.monotonic())

    def _publish_parts(self) -> None:
        """Only agents in trouble use the topic, so a sound game pays nothing for it."""
        if self._publisher is None:
            self._publisher = self._endpoints.publisher(String, topics.CHECKSUMS, qos(2, False))
            self._endpoints.subscribe(String, topics.CHECKSUMS, self._on_parts, qos(30, False))
        content = {"agent": self._name, "agents": self._setup.space.agents, "parts": self._parts}
        for packet in Cutter("c", _TEXT_PACKET).cut(json.dumps(content).encode()):
            self._publisher.publish(String(data=base64.b64encode(packet).decode()))

    def _on_parts(self, message: String) -> None:
        try:
            content = json.loads(self._joiner.take(base64.b64decode(message.data)) or b"")
            agent = str(content["agent"])[:100]
            theirs = dict(content["parts"])
            related = agent in self._setup.space.agents or self._name in content["agents"]
        except (ValueError, KeyError, TypeError, RecursionError):
            return
        if related and agent != self._name:
            places = [p for p in {**self._parts, **theirs} if self._parts.get(p) != theirs.get(p)]
            self._differences[agent] = [str(place)[:100] for place in places], time.monotonic()

    def _mismatch(self, now: float) -> Reason | None:
        self._differences = {
            a: d for a, d in self._differences.items() if now - d[1] < self._memory
        }
        differing = {agent: places for agent, (places, _) in self._differences.items() if places}
        places = tuple(dict.fromkeys(place for each in differing.values() for place in each))
        return (
            Reason.of(Cause.FILES_DIFFER, self._name, tuple(differing), places) if places else None
        )
