"""A scenario's plant in real time. It uses the stock nodes' topics, as any controller would."""

from __future__ import annotations

import contextlib
import json
import time
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from ...errors import ScenarioError
from ...live.loop import Loop
from ...numerics.arrays import Array
from ...protocol.codec.reports import pack_json
from ...runs.readings import Reading
from ..transport import topics
from ..transport.endpoints import Endpoints, qos
from .plant_log import READINGS_QOS
from .stock import StockNode

_LATEST = qos(1, latched=True)


class _Plan(NamedTuple):
    step: int
    own: Array
    late: tuple[str, ...]


@dataclass
class _Agent:
    plan: _Plan | None = None
    own: Array | None = None


class PlantNode(StockNode):
    def __init__(self) -> None:
        super().__init__("plant")
        scenario = self.settings.scenario
        if scenario.plant is None:
            raise ScenarioError(f"scenario '{scenario.name}' has no `plant` section")
        self._setup = scenario.setup(self.settings.run_id)
        self._agents = {name: _Agent() for name in scenario.agents}
        self._unheard = set(scenario.agents)
        self._loop = Loop(scenario, self._agents, self._ask, self._report)
        self._endpoints = endpoints = Endpoints(self)
        self._requests = endpoints.publisher(String, topics.REPLAN, _LATEST)
        self._readings = endpoints.publisher(String, topics.PLANT, READINGS_QOS)
        for name in scenario.agents:
            topic = partial(topics.agent, name)
            endpoints.subscribe(String, topic("plan"), partial(self._on_plan, name), _LATEST)
            endpoints.subscribe(JointState, topic("own"), partial(self._on_own, name), _LATEST)
        self._timer = endpoints.timer(scenario.plant.period, self._tick)

    def close(self) -> None:
        self._endpoints.close()

    def _tick(self) -> None:
        """It starts once every agent is up, which publishes `own` even while that is withheld."""
        if self._unheard:
            return
        self._loop.tick(time.monotonic())
        if (ending := self._loop.ending) is not None:
            self._timer.cancel()
            self._tell({"status": ending.status.value, "message": ending.message})
            if not self.settings.exits_file:  # else the monitor of its launch says so
                self.get_logger().info(f"{ending.status.value}\n{ending.message}")

    def _ask(self, text: str) -> None:
        self._requests.publish(String(data=text))

    def _report(self, step: int, readings: list[Reading]) -> None:
        self._tell({"step": step, "readings": readings})

    def _tell(self, content: dict[str, Any]) -> None:
        self._readings.publish(String(data=pack_json(content, self._setup)))

    def _on_plan(self, name: str, message: String) -> None:
        with contextlib.suppress(ValueError, KeyError, TypeError):  # not from a stock node
            plan = json.loads(message.data)
            own = np.array(plan["own"], dtype=float)
            self._agents[name].plan = _Plan(plan["step"], own, tuple(plan["late"]))
        self._loop.look(time.monotonic())

    def _on_own(self, name: str, message: JointState) -> None:
        self._unheard.discard(name)
        self._agents[name].own = np.array(message.position) if len(message.position) else None
        self._loop.look(time.monotonic())
