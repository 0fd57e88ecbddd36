"""Logs what has changed in an agent's health."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from rclpy.node import Node

from ...errors import listing
from ...methods.setup import Algorithm
from ...protocol.reports import Health
from ...protocol.wording import drops, holding

_ERRORS = (
    "error",
    "conflict",
    "mismatch",
    "infeasible",
    "withheld",
    "excluded",
    "unsaved",
    "shortfall",
)


class HealthLog:
    def __init__(self, node: Node, algorithm: Algorithm, cost_log: Any) -> None:
        self._log = node.get_logger()
        self._cost_log = cost_log
        self._leave_after = algorithm.leave_after
        self._is_open = algorithm.open
        self._last_cut = ""
        self._logged: dict[str, Any] = {"absent": [], "holders": [], "cut_off": "", "overruled": ""}
        self._logged |= dict.fromkeys(_ERRORS, "")
        self._drops_logged: dict[tuple[str, str], int] = {}

    def review(self, health: Health) -> None:
        log, logged, name = self._log, self._logged, health.agent
        if self._is_open:  # its runner tells of the roster, and mends a goodbye's cut at once
            is_lasting, self._last_cut = bool(self._last_cut), health.cut_off
            health = replace(health, absent=[], cut_off=health.cut_off if is_lasting else "")
        left = [agent for agent in health.absent if agent not in logged["absent"]]
        if departed := [agent for agent in left if agent in health.departed]:
            log.info(f"{name}: {listing(departed)} left")
        if gone := [agent for agent in left if agent not in departed]:
            silence = f"no news of {listing(gone)} for {self._leave_after:g} s"
            log.warning(f"{name}: {silence}; counted as having left")
        if back := [agent for agent in logged["absent"] if agent not in health.absent]:
            log.info(f"{name}: {listing(back)} rejoined")
        if health.cut_off and health.cut_off != logged["cut_off"]:
            log.warning(f"{name} holds its decision, as agents are cut off: {health.cut_off}")
        for kind in _ERRORS:
            if (text := getattr(health, kind)) and text != logged[kind]:
                if kind == "error":
                    self._cost_log.error(text)
                else:
                    log.error(text)
        if held := [agent for agent in health.holders if agent not in logged["holders"]]:
            log.warning(f"{name}: {holding(held)}")
        if health.overruled and health.overruled != logged["overruled"]:
            log.warning(f"{name}: {health.overruled}")
        if logged["error"] and not health.error:
            log.info(f"{name}: the cost works again")
        self._logged = {key: getattr(health, key) for key in logged}
        for edge in health.edges:
            key = (edge.source, edge.kind)
            count = sum(edge.dropped.values())
            if count > 4 * self._drops_logged.get(key, 0):  # ever more rarely
                self._drops_logged[key] = count
                log.warning(f"dropped on edge {edge.source} -> {name} ({edge.kind}): {drops(edge)}")
