"""What an agent that makes plans sends on which edge, and when.

News goes at once, along the routes alone, and is repeated while nothing follows from it. All edges
get a frame a few times a second, which shows life and has little else. If a plan stands still all
the same, a route may be dead, and every edge gets everything until that plan is over.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ...game.graphs.topology import Edge
from ...methods.newton.method import NewtonMethod
from ...methods.setup import Setup
from ..asynchronous.roster import Roster
from .agenda_log import AgendaLog
from .messages import Agenda, Bulletin, Envelope, Status
from .routes import NO_ROUTES, Routes, routes_of
from .solve import Solve

# In steps at the scenario's rate. News is repeated after so many, or after one if frames get lost.
_PATIENCE = 3
_FLOODING = 5  # between frames on all edges, while a plan stands still: more would starve it


class _Said(NamedTuple):
    agenda: Agenda | None = None
    statuses: tuple[Status, ...] = ()
    x: Envelope | None = None
    y: Envelope | None = None


class Dispatch:
    def __init__(self, setup: Setup, name: str, log: AgendaLog, roster: Roster, now: float) -> None:
        self.solve: Solve | None = None  # the last
        self.news_at = self._sent_at = now
        self._setup, self._name, self._log, self._roster = setup, name, log, roster
        self._step = 1 / setup.network.rates.get(name, setup.algorithm.rate)
        self._said = _Said()
        self._flooded: int | None = None  # the ticket under which the routes have failed

    @property
    def routes(self) -> Routes:
        if self._roster.cut_off:
            return NO_ROUTES
        absent = self._roster.absent | self._setup.gone
        return routes_of(self._setup.topology, self._name, absent)

    @property
    def is_busy(self) -> bool:
        return self._log.is_under_way or bool(self._log.new_steps(self._roster.present))

    def is_flood_due(self, now: float, last_beat: float) -> bool:
        if not self.is_busy:
            self._flooded = None
        elif now - self.news_at > self._setup.algorithm.suspect_after / 2:
            self._flooded = self._log.ticket
        return self.floods and now - last_beat >= _FLOODING * self._step

    def is_repeat_due(self, now: float, is_lossy: bool) -> bool:
        steps = 0.9 if is_lossy else _PATIENCE  # a timer may be early
        return now - max(self._sent_at, self.news_at) >= steps * self._step and self.is_busy

    def news(self, now: float, is_repeat: bool = False) -> dict[Edge, Bulletin | Envelope]:
        old = _Said() if is_repeat else self._said
        new = self._said = _Said(self._log.agenda, self._for_coordinator, *self._envelopes)
        routes, (of_roots, ys) = self.routes, self._of_method
        edges = routes.down if new.agenda is not old.agenda else frozenset()
        edges |= routes.up if new.statuses != old.statuses else frozenset()
        if new.x is not None and new.x is not old.x:
            edges |= {e for e in of_roots if not old.x or _differ(old.x, new.x, e.target)}
        edges |= ys if new.y is not old.y else frozenset()
        if edges:
            self._sent_at = now
        return self._messages(sorted(edges), is_beat=False)

    def beat(self) -> dict[Edge, Bulletin | Envelope]:
        if self.floods and self.solve is not None:  # the method may have routes of its own
            self.solve.is_restless = True
        return self._messages(self._setup.topology.edges_from(self._name), is_beat=True)

    @property
    def floods(self) -> bool:
        return self._flooded == self._log.ticket

    @property
    def _for_coordinator(self) -> tuple[Status, ...]:
        log = self._log
        return tuple(log.statuses.values()) if self.routes.is_relay else (log.own,)

    @property
    def _is_solving(self) -> bool:
        log = self._log
        return self.solve is not None and self.solve.ticket == log.ticket and log.is_under_way

    @property
    def _envelopes(self) -> tuple[Envelope, Envelope] | tuple[None, None]:
        return (self.solve.x, self.solve.y) if self.solve and self._is_solving else (None, None)

    @property
    def _of_method(self) -> tuple[frozenset[Edge], frozenset[Edge]]:
        """The edges for its x and its y."""
        if self.solve is None or not self._is_solving:
            return frozenset(), frozenset()
        routes = routes_of(self._setup.topology, self._name, self.solve.absent)
        if isinstance(self.solve.method, NewtonMethod):  # the coordinator leads it
            has_replies = bool(self.solve.method.x_message.replies)
            return routes.down | (routes.up if has_replies else frozenset()), routes.to_root
        has_calls = bool(self.solve.method.y_informants)
        return routes.of_roots, routes.to_root | (routes.from_root if has_calls else frozenset())

    def _messages(self, edges: Iterable[Edge], is_beat: bool) -> dict[Edge, Bulletin | Envelope]:
        log, routes, floods = self._log, self.routes, is_beat and self.floods
        (x, y), (of_roots, ys) = self._envelopes, self._of_method
        empty = Envelope(log.ticket, None)
        statuses: tuple[Status, ...] = ()
        is_missed = False
        if is_beat:
            statuses = tuple(s for s in log.statuses.values() if floods or not s.has_values)
            is_missed = floods or log.is_missed(self._roster.present)
        has_agenda = log.is_under_way or not is_beat
        found: dict[Edge, Bulletin | Envelope] = {}
        for edge in edges:
            if edge.kind == "y":
                found[edge] = y if y and (floods or edge in ys) else empty
                continue
            found[edge] = Bulletin(
                log.agenda if is_missed or (has_agenda and edge in routes.down) else None,
                (*statuses, *(self._for_coordinator if edge in routes.up else ())),
                x.for_target(edge.target) if x and (floods or edge in of_roots) else empty,
            )
        return found


def _differ(old: Envelope, new: Envelope, target: str) -> bool:
    return old.for_target(target) != new.for_target(target)
