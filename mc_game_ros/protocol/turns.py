"""Lockstep on graphs that change each round. An edge carries frames only in its own rounds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..game.graphs.topology import Edge
from ..methods.base import BaseMethod
from ..numerics.arrays import Array
from .computation import Outcome
from .events import Sends, Task
from .lockstep import LockstepAgent
from .messages import YMessage
from .port import Port
from .reports import Report
from .snapshot import State


class TurnTakingAgent(LockstepAgent):
    """It has a port for each edge of the union, and waits only for those of the round."""

    def __init__(self, method: BaseMethod[Any, Any], incarnation: int, now: float) -> None:
        super().__init__(method, incarnation, now)
        self._turns = [
            {edge: self.ports[edge] for edge in turn.edges_into(self.name)}
            for turn in self.setup.topology.turns
        ]
        self._last_ys: dict[str, YMessage] = {}
        self._take_turn()

    def receive(self, edge: Edge, port: Port, data: bytes, now: float) -> bool:
        super().receive(edge, port, data, now)
        while port.sequence >= 0 and edge not in self._ports_in(int(port.sequence) + 1):
            port.sequence += 1  # no frame was lost in the rounds that lack this edge
        return False

    def tick(self, now: float) -> Task[Sends]:
        """No frame starts the first round, if that has no edge into this agent."""
        return [*(yield from super().tick(now)), *(yield from self.step(now))]

    def lacks(self, port: Port, now: float) -> bool:
        return super().lacks(port, now) and port in self._ports_in(self.round).values()

    def awaited(self) -> list[Edge]:
        return [edge for edge in super().awaited() if edge in self._ports_in(self.round)]

    @property
    def is_step_due(self) -> bool:
        return self.state is State.RUNNING and not self.awaited()

    def _ports_in(self, round_: int) -> Mapping[Edge, Port]:
        return self._turns[round_ % len(self._turns)]

    def _take_turn(self) -> None:
        ports = self._ports_in(self.round).items()
        self._x_ports, self._y_ports = ([p for e, p in ports if e.kind == kind] for kind in "xy")

    def _compute(
        self,
        xs: Mapping[str, Any],
        ys: Mapping[str, YMessage],
        round_: int,
        now: float,
        earlier: list[Array] | None,
    ) -> tuple[Outcome, Report | None]:
        """The confirmation needs each member's last y. The method gets only its `y_sources`."""
        self._last_ys.update(ys)
        return super()._compute(xs, self._last_ys, round_, now, earlier)

    def _finish_round(self, outcome: Outcome, report: Report | None, now: float) -> Sends:
        sends = super()._finish_round(outcome, report, now)
        self._take_turn()
        return sends

    def _frames(self) -> Sends:
        self._out = self.setup.topology.at(self.round).edges_from(self.name)
        return super()._frames()
