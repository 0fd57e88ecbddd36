"""One agent's part in solving one agenda. Making it and `step` are jobs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...game.cost import Cost
from ...methods import make_method
from ...methods.auto.norm import Norm
from ...methods.auto.projector import ScaledProjector
from ...methods.base import BaseMethod, Reserved
from ...methods.mode import PLANS
from ...methods.newton.jacobians import JacobianCache
from ...methods.newton.leader import Leader
from ...methods.newton.method import NewtonMethod
from ...methods.setup import Setup
from ...reasons import Cause, Reason
from ..codec.bodies import MethodCodec
from ..codec.methods import codec_for
from ..codec.newton import NewtonCodec
from .messages import Agenda, Answer, Envelope

_MOST_STEPS = 20  # in one job: an agent that needs no news, as it is alone, must still show life
_MOST_POSTS = 4000  # of its author: a search that long is taken to be endless


class Solve:
    """`x` and `y` are what it has to say, and are replaced when that changes."""

    def __init__(
        self,
        agenda: Agenda,
        setup: Setup,
        cost: Cost,
        reserved: Reserved,
        jacobians: JacobianCache,
        before: BaseMethod[Any, Any] | None,
    ) -> None:
        """The `setup` and the `cost` are the agenda's. `before` is the last plan's method."""
        space, name = setup.space, cost.agent.name
        self.ticket = agenda.ticket
        self.absent = frozenset(space.agents) - {player.name for player in agenda.players}
        self.is_restless = True  # a step may bring something, though no news has come
        self._heard: dict[tuple[str, str], tuple[bytes, Any]] = {}
        self._posts = 0
        start = agenda.start
        if not space.sums:
            x = ScaledProjector(space, Norm(space, start.scales)).inside(start.x.copy())
            start = start._replace(x=x)
        setup = replace(setup, start=start, algorithm=replace(setup.algorithm, mode=PLANS))
        self.method: BaseMethod[Any, Any]
        if agenda.by_newton:
            mark = agenda.ticket if agenda.author == name else None
            self.method = NewtonMethod(setup, cost, jacobians, mark)
            codecs = NewtonCodec(space, space.size), NewtonCodec(space, self.method.cluster.size)
            self._codec: MethodCodec[Any, Any] = MethodCodec(*codecs)
        else:
            self.method = make_method(setup, cost, agenda.ticket, before)
            self._codec = codec_for(setup, name)
            if self.absent:
                self.method.regroup(self.absent, frozenset(), frozenset())
            self.method.set_reserved(reserved)
        self._said: tuple[Any, Any] = None, None
        self.x = self.y = Envelope(self.ticket, None)

    @property
    def leader(self) -> Leader | None:
        return self.method.leader if isinstance(self.method, NewtonMethod) else None

    @property
    def is_finished(self) -> bool:
        return bool(self.method.shortfall()) or self.method.is_locally_converged()

    def why_hopeless(self) -> Reason | None:
        """Of the author, while it is not finished."""
        if self._posts > _MOST_POSTS or self.method.has_given_up():
            return self.method.reason_to_withhold() or Reason(Cause.NO_ANSWER)
        return self.method.reason_to_withhold()

    def answer(self) -> Answer:
        """Of the author, once it `is_finished`."""
        method = self.method
        return Answer(method.warm_start(np.zeros(len(method.x), bool)), method.multipliers())

    def is_news(self, kind: str, envelopes: Mapping[str, Envelope]) -> bool:
        return any(self._new_body(kind, *each) is not None for each in envelopes.items())

    def step(self, xs: Mapping[str, Envelope], ys: Mapping[str, Envelope]) -> None:
        """Until it needs news. Raises CostError or DivergedError."""
        method, codec = self.method, self._codec
        wanted = {*method.y_sources, *method.y_informants}
        messages = self._read("x", xs), self._read("y", ys)
        for _ in range(_MOST_STEPS):
            x, y = method.x_message, method.y_message
            method.step(messages[0], {s: m for s, m in messages[1].items() if s in wanted})
            self._posts += x is not method.x_message
            self.is_restless = x is not method.x_message or y is not method.y_message
            if not self.is_restless or self.is_finished:
                break
        if method.x_message is not self._said[0]:
            self.x = Envelope(self.ticket, codec.encode_x(method.x_message))
        if method.y_message is not self._said[1]:
            self.y = Envelope(self.ticket, codec.encode_y(method.y_message))
        self._said = method.x_message, method.y_message

    def _new_body(self, kind: str, source: str, envelope: Envelope) -> bytes | None:
        if envelope.ticket != self.ticket or envelope.body is None:
            return None
        known = self._heard.get((kind, source))
        return None if known and known[0] == envelope.body.whole else envelope.body.whole

    def _read(self, kind: str, envelopes: Mapping[str, Envelope]) -> dict[str, Any]:
        """The last message of each source, which a frame without one does not withdraw."""
        decode = self._codec.decode_x if kind == "x" else self._codec.decode_y
        for source, envelope in envelopes.items():
            if (body := self._new_body(kind, source, envelope)) is not None:
                self._heard[kind, source] = body, decode(body)
        heard = self._heard.items()
        return {source: new for (of, source), (_, new) in heard if of == kind and new is not None}
