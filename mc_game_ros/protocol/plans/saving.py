"""What a restart must know of plans: that the game has them, and the values that are in force."""

from __future__ import annotations

import math

import numpy as np

from ...methods.setup import Start
from ..memory import Memory
from .messages import Agenda, Stage, Value

_SECTION = "plans"
_PAUSE = 1.0  # seconds between writes, as for parameters: plans may come many times a second


class Saver:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._ticket, self._saved_at = 0, -math.inf

    def restored(self) -> Agenda | None:
        """One of no game, which gives way to the agenda that it was saved from."""
        if (data := self._memory.state.sections.get(_SECTION)) is None:
            return None
        values = tuple(
            Value(key, bytes.fromhex(text), *rest) for key, text, *rest in data["values"]
        )
        none, ticket = np.zeros(0), data["ticket"] - 1
        start = Start(none, none, none)
        return Agenda(ticket, Stage.CLOSED, data["step"], "", 0, (), values, none, start, False)

    def save(self, agenda: Agenda | None, now: float) -> None:
        if (
            agenda
            and agenda.game
            and agenda.ticket != self._ticket
            and now >= self._saved_at + _PAUSE
        ):
            self._ticket, self._saved_at = agenda.ticket, now
            values = [(key, data.hex(), *rest) for key, data, *rest in agenda.values]
            data = {"ticket": agenda.ticket, "step": agenda.step, "values": values}
            self._memory.put(_SECTION, data)
