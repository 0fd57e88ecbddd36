"""What a node's log says of plans, which may come several times a second."""

from __future__ import annotations

import math
import time
from collections import Counter

from rclpy.node import Node

from ...errors import listing
from ...protocol.plans.plan import Plan

_PERIOD = 5.0  # seconds between two lines, as for a monitor's other lasting news


class PlanLines:
    def __init__(self, node: Node) -> None:
        self._logger = node.get_logger()
        self._steps: list[int] = []  # since the last line
        self._late: Counter[str] = Counter()
        self._logged_at = -math.inf

    def note(self, plan: Plan) -> None:
        self._steps.append(plan.step)
        self._late.update(plan.late)
        self.review()

    def review(self) -> None:
        """To be called now and then, or the last plans go untold."""
        if not self._steps or time.monotonic() < self._logged_at + _PERIOD:
            return
        count, text = len(self._steps), f"plan {self._steps[-1]}"
        text += f", the last of {count} since the line before" * (count > 1)
        if self._late:
            late = (name + f" in {times}" * (count > 1) for name, times in self._late.items())
            self._logger.warning(f"{text}; late, and so with their last values: {listing(late)}")
        else:
            self._logger.info(text)
        self._steps, self._late, self._logged_at = [], Counter(), time.monotonic()
