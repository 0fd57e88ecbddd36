"""When a plan begins, with which values, and when it is over for all."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import ScenarioError
from ...game.limits import as_array
from ...methods.holding import HELD
from ...methods.newton.method import MOST_ENTRIES
from ...methods.setup import Setup, Start
from ...numerics.arrays import Array
from ..asynchronous.live_limits import LiveLimits
from .agenda_log import AgendaLog
from .messages import AUTHORS, Agenda, Player, Stage, Status, Value
from .values import START, Stated

_MOST_SKIPPED = 64  # plans between two tries of Newton's method, in a game that it does not suit


class Coordinator:
    def __init__(self, setup: Setup, name: str, limits: LiveLimits) -> None:
        self.stated = Stated(setup)
        self._setup, self._name, self._limits = setup, name, limits
        self._waiting_since: float | None = None
        self._pause = self._skips = 0  # plans without Newton's method: next time, and still to come

    def review(
        self, log: AgendaLog, present: Sequence[str], last: Start, is_stalled: bool, now: float
    ) -> None:
        """Post what is due, as the coordinator. `last` is the point of the agent's own plan."""
        statuses = [log.statuses[name] for name in present if name in log.statuses]
        if len(statuses) < len(present) or any(each.done > log.ticket for each in statuses):
            return
        agenda = log.agenda
        if agenda is not None and agenda.stage is Stage.OPEN:
            is_whole = all(
                p.name in present and p.is_of(log.statuses[p.name]) for p in agenda.players
            )
            # Only players pass a method's messages on, and one who has come may be the only way.
            needs_more = is_stalled and len(agenda.players) < len(present)
            if not is_whole or needs_more or agenda.game != self._setup.digest:
                self._convene_again(log, agenda, statuses, self._start(log, last))
        elif not log.is_under_way and (step := self._due_step(log, statuses, now)) is not None:
            self._waiting_since = None
            self._convene(log, step, statuses, self._start(log, last))

    def note_newton(self, was_quick: bool) -> None:
        """It is tried ever more seldom while it fails, or must measure again."""
        self._skips = 0 if was_quick else self._pause
        self._pause = 0 if was_quick else min(2 * self._pause + 1, _MOST_SKIPPED)

    def without_newton(self, log: AgendaLog, agenda: Agenda) -> None:
        log.post(agenda._replace(ticket=_next_ticket(log), by_newton=False))

    def _due_step(self, log: AgendaLog, statuses: Sequence[Status], now: float) -> int | None:
        """The newest that all have asked for. After the wait, those who began it stand for all."""
        asked = [{request.step for request in status.requests} for status in statuses]
        if common := set.intersection(*asked):
            return max(common)
        if not (steps := log.new_steps([status.name for status in statuses])):
            self._waiting_since = None
            return None
        if self._waiting_since is None:
            self._waiting_since = now
        if now - self._waiting_since < self._setup.algorithm.plan_wait:
            return None
        return max(set.intersection(*(each for each in asked if min(steps) in each)))

    def _convene(self, log: AgendaLog, step: int, statuses: Sequence[Status], start: Start) -> None:
        counted = {s.name: [each for each in s.requests if each.step <= step] for s in statuses}
        players = tuple(
            Player(
                s.name,
                s.incarnation,
                max((each.number for each in counted[s.name]), default=0),
                all(each.step != step for each in counted[s.name]),
            )
            for s in statuses
        )
        # Of values for one step, that of the first agent holds.
        requests = [each for status in reversed(statuses) for each in counted[status.name]]
        new = sorted((v for each in requests for v in each.values), key=lambda value: value.step)
        guesses = {
            name: np.frombuffer(value.data, "<f8")
            for name, own in counted.items()
            for request in own
            for value in request.values
            if (value.key, value.step) == (START, step)
        }
        point = self._with_guesses(start, guesses)
        self._post(log, step, players, new, point)

    def _convene_again(
        self, log: AgendaLog, old: Agenda, statuses: Sequence[Status], start: Start
    ) -> None:
        """Without those who were lost, and with any who have come, as late ones."""
        before = {player.name: player for player in old.players}
        players = tuple(
            before[s.name]
            if s.name in before and before[s.name].is_of(s)
            else Player(s.name, s.incarnation, 0, True)
            for s in statuses
        )
        self._post(log, old.step, players, (), start)

    def _post(
        self,
        log: AgendaLog,
        step: int,
        players: tuple[Player, ...],
        new: Sequence[Value],
        at: Start,
    ) -> None:
        old, limits, failure = log.agenda, self._limits, ""
        values = () if old is None else old.values
        if old is not None and step < old.step:  # the count has begun anew
            values = tuple(value._replace(step=0) for value in values)
        try:
            values, ends = self.stated.after(values, new)
            if not limits.repeats(ends) and (why := limits.write(ends, None)):
                failure = f"with its limits, {why}"
        except ScenarioError as error:
            failure = str(error)
        space = self._setup.space
        is_fit = not space.sums and space.size <= MOST_ENTRIES and len(players) == len(space.agents)
        # Its leader learns the other clusters' gradients, which private costs keep to themselves.
        is_open = not any(log.statuses[player.name].is_private for player in players)
        by_newton = is_fit and is_open and not self._skips
        self._skips = max(0, self._skips - 1)
        in_force = as_array(limits.values)
        log.post(
            Agenda(
                _next_ticket(log), Stage.CONCLUDED if failure else Stage.OPEN, step, self._name,
                self._setup.digest, players, values, in_force, at, by_newton, None, failure,
            )
        )  # fmt: skip

    def _start(self, log: AgendaLog, own: Start) -> Start:
        """The others may know of a later plan than an agent that has restarted."""
        last = log.agenda
        if last is None or last.game != self._setup.digest:
            point = own
        else:
            point = last.start if last.answer is None else last.answer.point
        return point._replace(marks=point.marks % HELD)

    def _with_guesses(self, start: Start, guesses: Mapping[str, Array]) -> Start:
        x = start.x.copy()
        for name, guess in guesses.items():
            cluster = self._setup.space.cluster_of[name]
            own = x[cluster.block][cluster.share(name)]
            if len(own) == len(guess):  # unless an open game has changed since
                own[:] = guess
        return start._replace(x=x)


def _next_ticket(log: AgendaLog) -> int:
    return (log.ticket // AUTHORS + 1) * AUTHORS + log.own.incarnation % AUTHORS
