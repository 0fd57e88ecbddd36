"""An agent of an open game: it makes a new `Agent` for each charter."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ...digest import canonical
from ...errors import CostError, ScenarioError
from ...game.graphs.topology import Edge
from ...reasons import Cause, Reason
from ...scenario.scenario import Scenario
from ..asynchronous.agent import AsyncAgent
from ..events import Sends, Task
from ..memory import Memory
from ..runner import Runner
from ..snapshot import Standing, State
from .charter import Charter, Newcomer
from .enactment import setup_of
from .issuer import Issuer
from .lobby import Business, Lobby
from .player import Player, Prepared, try_cost
from .public_part import first_charter, game_id, is_private_cost
from .resumption import resumed, to_save
from .states import TRANSITIONS, Finding, Phase
from .talk import Kind, Talk

LOBBY = Edge("", "", "lobby")  # stands for that topic, among the edges
UPDATES = LOBBY._replace(source="updates")
_BUSY_PERIOD = 0.02  # seconds between ticks while the lobby has work, however idle the agent is
_OBJECTIONS = 1.0  # seconds in which a live namesake would have answered five join requests
_LATE_OBJECTIONS = 10.0  # and for which it still may, as its discovery may have been slow
_JOLT = 0.5  # seconds without a decision, after which an agent has none to go on from
_GOODBYES = 4  # copies in the lobby; the edges carry more
_CAUSES = {
    Phase.STOPPED: Cause.NOT_RUNNING,
    Phase.LISTENING: Cause.AWAITING_GAME,
    Phase.CLAIMING: Cause.AWAITING_ADMISSION,
    Phase.REQUESTING: Cause.AWAITING_ADMISSION,
    Phase.REFUSED: Cause.REFUSED,
}


class OutOfTouchError(ScenarioError):
    pass


class OpenRunner(Runner):
    """It has an `agent` just while its `phase` is PLAYING, and a lobby unless that is STOPPED."""

    agent: AsyncAgent | None

    def __init__(
        self,
        player: Player,
        new_incarnation: Callable[[], int],
        now: float,
        origin: float | None,
        memory: Memory,
    ) -> None:
        self.file = player.file
        self.scenario: Scenario = player.file
        self._first = first_charter(player.file)
        self.phase = Phase.STOPPED
        self.player = player
        self._refusal = ""  # why it was last refused
        self._has_played = False  # under a name that is its own
        self._notes: list[Reason] = []
        self._lobby: Lobby | None = None
        self._update_id = 0  # of an update that it has issued itself
        self._void: Reason | None = None  # if that has lost to another
        setup = player.file.setup(player.run)
        cost = player.first_cost()
        is_private = is_private_cost(cost, player.file)
        super().__init__(setup, cost, new_incarnation, now, origin, memory, is_private)

    @property
    def charter(self) -> Charter | None:
        """By which it plays."""
        return self._enacted if self.phase is Phase.PLAYING else None

    @property
    def serial(self) -> int:
        """Of the last update that it knows of."""
        return 0 if self._lobby is None else self._lobby.charter.serial

    @property
    def period(self) -> float:
        return min(super().period, _BUSY_PERIOD) if self.is_changing else super().period

    @property
    def is_changing(self) -> bool:
        lobby = self._lobby
        return lobby is not None and (lobby.is_busy or lobby.charter is not self._enacted)

    @property
    def is_gone(self) -> bool:
        """For good, by the schedule."""
        is_awaited = any(event.names(self.name) for event in self._schedule.events)
        return not (self.is_up or self._goodbyes or is_awaited)

    def standing(self) -> Standing:
        if self.agent is not None:
            standing = self.agent.standing()
            return standing._replace(overruled=self._void) if self._void else standing
        is_turned_away = self.phase is Phase.REFUSED and not self._has_played
        state = State.TURNED_AWAY if is_turned_away else State.OUTSIDE
        return Standing(state, self.setup, None, self._reason())

    def receive(self, arrivals: Sends, now: float) -> bool:
        is_news = False
        for edge, frame in arrivals:
            if edge.kind == LOBBY.kind:
                is_news |= self._hear(edge, frame, now)
            else:
                is_news |= super().receive([(edge, frame)], now)
        return is_news

    def _hear(self, edge: Edge, frame: bytes, now: float) -> bool:
        if (lobby := self._lobby) is None or (speech := lobby.talk.hear(frame)) is None:
            return False
        is_update = speech["kind"] is Kind.UPDATE
        if self.links.reaches(speech["from"]) and is_update == (edge.source == UPDATES.source):
            lobby.hear(speech, now)
            if self.agent is not None and speech["kind"] is Kind.GOODBYE:
                self.agent.allowance.note_goodbyes(lobby.goodbyes)
        if self.agent is None or lobby.charter is self._enacted:
            return False
        self.agent.unsettle()
        return True

    def tick(self, now: float) -> Task[Sends]:
        if self._lobby is not None and self._lobby.is_deserted(now):
            self._boot(now)  # which forgets that charter, and is as safe as any restart
        if (issuer := self._issuer(now)) and issuer.lobby.charter is self._enacted:
            self._notes += yield from issuer.conduct(now)
            if (update := issuer.lobby.charter.update_id) != self._enacted.update_id:
                self._author.take(update)  # so that it tells if that is overruled
        if lobby := self._lobby:
            yield from self._follow(lobby, now)
        sends = yield from super().tick(now)
        if self.agent is not None and not self.agent.is_stale:
            self._decided_at = now
        return [*sends, *self._speak(now)]

    def pulse(self, now: float) -> Sends:
        return [*super().pulse(now), *self._speak(now)]

    def leave(self, companions: Collection[str] = ()) -> Sends:
        packets = []
        if self._lobby is not None and self.phase is Phase.PLAYING:
            packets = self._lobby.talk.packets(Kind.GOODBYE, names=[self.name, *companions])
        if saved := self.memory.state.open_game:
            self.memory.keep(open_game={**saved, "has_left": True})
        return [*[(LOBBY, packet) for packet in packets] * _GOODBYES, *super().leave(companions)]

    def update(self, content: dict[str, Any], now: float) -> Task[Sends]:
        """If it is refused, that is raised, and nothing changes."""
        if (issuer := self._issuer(now)) is None or not issuer.may_issue(now):
            raise OutOfTouchError(f"agent {self.name} is not in touch with most of the game")
        lobby, update = issuer.lobby, {**content, "id": self._new_incarnation()}
        base = lobby.charter
        draft = yield from issuer.draft(base, Business(update=update))
        if lobby.charter is not base:  # a frame has brought another meanwhile
            return (yield from self.update(content, now))
        lobby.issue(draft, now)
        self._save(draft)
        self._update_id, self._void = update["id"], None
        self._author.take(update["id"])
        issuer.agent.unsettle()
        return ()

    def reboot(self, now: float) -> None:
        self._has_played = False
        super().reboot(now)

    def take_notes(self) -> Sequence[Reason]:
        notes, self._notes = self._notes, []
        return notes

    def _save(self, charter: Charter) -> None:
        old = self.memory.state.open_game
        if (new := to_save(charter, self._first, old) if charter.epoch else None) != old:
            self.memory.keep(open_game=new)

    def _enter(self, finding: Finding) -> None:
        self.phase = TRANSITIONS[self.phase][finding]
        if self.phase is not Phase.PLAYING:
            self.agent = None
        if self.phase is Phase.STOPPED:
            self._lobby = None
        elif self._lobby is not None:
            self._lobby.is_member = self.phase is Phase.PLAYING

    def _reason(self) -> Reason:
        """Why it does not play."""
        return Reason(_CAUSES[self.phase], (self._refusal,) * (self.phase is Phase.REFUSED))

    def _boot(self, now: float) -> None:
        self._stop()
        player = self.player
        me = Newcomer(self.name, player.cluster, player.constraints, self._new_incarnation())
        talk = Talk(game_id(self.file, player.run), self.name)
        charter = resumed(self.memory.state.open_game, self._first)
        self._begin_changes(me.incarnation, setup_of(charter, self.file, player.run).space)
        if charter.members.get(self.name) != player.cluster:
            charter = self._first
        self._enacted = self._boot_charter = charter
        self._lobby = Lobby(talk, me, charter, self.file.algorithm)
        self._booted_at = self._requested_at = now
        self._decided_at = self._retry_at = -math.inf
        self._enter(Finding.STARTED)
        if self.name in self.file.agents:
            self._play(self._lobby, charter, self._preparer(now)(charter))
        elif charter is self._first:  # its hello must ask for the charter, and not to join
            self._enacted = self._lobby.charter = replace(charter, file_digest=0)

    def _stop(self) -> None:
        self._enter(Finding.STOPPED)

    def _speak(self, now: float) -> Sends:
        if (lobby := self._lobby) is None:
            return ()
        agent = self.agent
        is_troubled = agent is not None and agent.lacks_news(now)
        is_failing = self.phase is Phase.REFUSED or bool(agent and agent.error)
        is_fit = lobby.charter is self._enacted and not is_failing
        sends = [(LOBBY, packet) for packet in lobby.speak(now, is_troubled, is_fit)]
        self._ledger.bytes += sum(len(packet) for _, packet in sends)
        return sends

    def _follow(self, lobby: Lobby, now: float) -> Task[None]:
        """Play by the highest charter, or find whether it could."""
        charter = lobby.charter
        if lobby.refusal:
            self._has_played &= self.phase is not Phase.PLAYING  # the name was another's
            self._refuse(charter, lobby.refusal, now)
            lobby.refusal = ""
        is_playing, is_refused = self.phase is Phase.PLAYING, self.phase is Phase.REFUSED
        is_listed = charter.members.get(self.name) == self.player.cluster
        is_mine = lobby.me in charter.joined or self.name in self.file.agents or is_playing
        if is_refused:
            if now < self._retry_at and (charter is self._enacted or not is_mine):
                return
            self._requested_at = now
        if is_listed and not is_mine and now - self._requested_at < _OBJECTIONS:
            self._enacted = charter
            self._enter(Finding.NAME_IS_LISTED)
            return
        if charter is self._enacted and not (is_refused or (is_listed and not is_playing)):
            return
        try:
            made = yield partial(
                _try, self._preparer(now), charter, None if is_listed else lobby.me
            )
        except (ScenarioError, CostError) as error:
            made = error
        if self._lobby is not lobby:  # it has left meanwhile
            return
        if isinstance(made, Exception):
            self._refuse(charter, str(made), now)
        elif is_listed:
            if not is_mine:
                lobby.claims_until = now + _LATE_OBJECTIONS
            self._play(lobby, charter, made)
        else:
            self._stand_aside(charter, Finding.FITS, is_news=is_playing)

    def _refuse(self, charter: Charter, why: str, now: float) -> None:
        """It tries again later: the game may have changed, or its cost may work again."""
        is_news = self.phase is not Phase.REFUSED or why != self._refusal
        self._refusal, self._retry_at = why, now + self.file.algorithm.leave_after
        self._stand_aside(charter, Finding.IS_REFUSED, is_news)

    def _stand_aside(self, charter: Charter, finding: Finding, is_news: bool) -> None:
        self._enacted = charter
        self._enter(finding)
        if is_news:
            self._notes.append(Reason.of(Cause.OUTSIDE, self.name, self._reason()))

    def _preparer(self, now: float) -> Callable[[Charter], Prepared]:
        """For jobs."""
        before = None if self.agent is None else self.agent.computation.method
        params = self.memory.state.params
        return partial(
            self.player.prepare, params, self._enacted, before, self._new_incarnation, now
        )

    def _play(self, lobby: Lobby, charter: Charter, made: Prepared) -> None:
        self.scenario, agent = made
        if (old := self.agent) is not None:
            heard_at = {name: hello.last_at for name, hello in lobby.hellos.items()}
            agent.succeed(old, heard_at, goes_on=agent.began_at - self._decided_at < _JOLT)
        elif charter is self._boot_charter or not charter.epoch:
            agent.wait_until(self._booted_at + self.file.algorithm.suspect_after)
        self._note_changes(charter)
        self.setup, self.cost = agent.setup, agent.outcome.cost
        params, given = self.memory.state.params, self.cost.given
        kept = {k: v for k, v in params.items() if canonical(given.get(k)) == canonical(v)}
        if len(kept) < len(params):
            self._keep_params(kept)
        agent.resume(self.memory, self._author, charter.record)
        self._save(charter)
        self.links.renew()
        self._install(agent)
        self._enacted, self._has_played = charter, True
        self._enter(Finding.IS_MEMBER)

    def _note_changes(self, charter: Charter) -> None:
        old, notes = self._enacted, self._notes
        if self.agent is None and charter.epoch:
            notes.append(Reason.of(Cause.ADMITTED, self.name, len(charter.members) - 1))
        elif next(iter(charter.members)) == self.name:  # one voice is enough
            for cause, names in (
                (Cause.JOINED, charter.members.keys() - old.members.keys()),
                (Cause.LEFT, old.members.keys() - charter.members.keys()),
            ):
                notes += [Reason.of(cause, names)] * bool(names)
        if charter.update_id != old.update_id:
            is_mine = self._update_id and self._update_id == old.update_id
            is_void = bool(is_mine) and old.update_id not in charter.record.messages
            notes.append(Reason.of(Cause.UPDATE_TAKEN, self.name, charter.serial, is_void))
            self._void = notes[-1] if is_void else None

    def _issuer(self, now: float) -> Issuer | None:
        if self._lobby is None or self.agent is None:
            return None
        return Issuer(self._lobby, self.agent, self.file, self._preparer(now))


def _try(
    prepare: Callable[[Charter], Prepared], charter: Charter, newcomer: Newcomer | None
) -> Prepared:
    """A job: the agent under that charter or, for a newcomer, under the one that would admit it."""
    if newcomer is None:
        return prepare(charter)
    made = prepare(replace(charter.with_member(newcomer), start=None))
    try_cost(made.agent)
    return made
