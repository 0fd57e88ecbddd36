"""An agent of an open game: it makes a new `Agent` for each charter."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from ..errors import CostError, ScenarioError, listing
from ..game_model.cost import Cost
from ..game_model.game_type import AgentInfo, GameType
from ..methods.auto.method import AutoMethod
from ..numerics.arrays import as_lists
from ..numerics.polytope import Polytope
from ..protocol.agent import Sends, Unlocked
from ..protocol.asynchronous.agent import AsyncAgent
from ..protocol.runner import AgentRunner
from ..scenario.constraint_keys import own_constraints, own_parameters
from ..scenario.scenario import Scenario
from ..topology.topology import Edge
from .charter import Charter, Newcomer
from .enactment import enact, setup_of
from .issuer import Issuer, try_cost
from .lobby import Business, Lobby
from .public_part import first_charter, game_id
from .talk import Talk

LOBBY = Edge("", "", "lobby")  # stands for that topic, among the edges
UPDATES = LOBBY._replace(source="updates")
_BUSY_PERIOD = 0.02  # seconds between ticks while the lobby has work, however idle the agent is
_OBJECTIONS = 1.0  # seconds in which a live namesake would have answered five knocks
_LATE_OBJECTIONS = 10.0  # and for which it still may, as its discovery may have been slow
_JOLT = 0.5  # seconds without a decision, after which an agent has none to go on from
_GOODBYES = 4  # copies in the lobby; the edges carry more


class OutOfTouchError(ScenarioError):
    pass


class OpenRunner(AgentRunner):
    """`agent` is None while it is outside, and `trouble` then says why."""

    agent: AsyncAgent | None

    def __init__(
        self,
        file: Scenario,
        name: str,
        cluster: str,
        params: Mapping[str, Any],
        game_type: GameType,
        run: int,
        new_incarnation: Callable[[], int],
        now: float,
        origin: float | None,
    ) -> None:
        """`params` are the agent's own, with any `constraints`, as a file would have them."""
        self.file = file
        self.last_seat: tuple[Scenario, AsyncAgent | None] = file, None
        self.is_refused = self._has_played = False  # refused until the game changes
        self.notes: list[str] = []  # for the log; the driver takes them away
        self._cluster = cluster
        self._constraints = as_lists(own_constraints(dict(params)))
        self._params = own_parameters(dict(params))
        self._changes: dict[str, Any] = {}  # of the cost's parameters, since it was made
        self._game_type = game_type
        self._run = run
        self._lobby: Lobby | None = None
        self._update_id = 0  # of an update that it has issued itself
        public = file.data["game"].get("params") or {}
        block = file.blocks.get(cluster, slice(0, 1))
        info = AgentInfo(name, cluster, 0, block, file.blocks, {**public, **self._params})
        cost = Cost(game_type, info, Polytope.free(file.game.space.size))  # until it is seated
        super().__init__(file.setup(run), cost, new_incarnation, now, origin)

    @property
    def charter(self) -> Charter | None:
        """By which it plays."""
        return None if self.agent is None else self._enacted

    @property
    def period(self) -> float:
        return min(super().period, _BUSY_PERIOD) if self.is_changing else super().period

    @property
    def is_changing(self) -> bool:
        lobby = self._lobby
        return lobby is not None and (lobby.is_busy or lobby.charter is not self._enacted)

    @property
    def is_turned_away(self) -> bool:
        """Whether it is refused, and has never played."""
        return self.is_refused and not self._has_played

    @property
    def is_gone(self) -> bool:
        """For good, by the schedule."""
        return not (self.is_up or self._goodbyes or any(e.names(self.name) for e in self._events))

    def receive(self, edge: Edge, frame: bytes, now: float) -> Sends:
        if edge.kind != LOBBY.kind:
            return super().receive(edge, frame, now)
        if (lobby := self._lobby) is None or (speech := lobby.talk.hear(frame)) is None:
            return ()
        is_update = speech["kind"] == "update"
        if self.reaches(speech["from"]) and is_update == (edge.source == UPDATES.source):
            lobby.hear(speech, now)
        if self.agent is not None and lobby.charter is not self._enacted:
            self.agent.unsettle()
        return ()

    def tick(self, now: float, unlocked: Unlocked = nullcontext) -> Sends:
        if (issuer := self._issuer(now)) and issuer.lobby.charter is self._enacted:
            issuer.conduct(now, unlocked)
        if lobby := self._lobby:
            self._follow(lobby, now, unlocked)
        sends = super().tick(now, unlocked)
        if self.agent is not None and not self.agent.stale:
            self._decided_at = now
        return [*sends, *self._speak(now)]

    def pulse(self, now: float) -> Sends:
        return [*super().pulse(now), *self._speak(now)]

    def leave(self, companions: Collection[str] = ()) -> Sends:
        packets = []
        if self._lobby is not None and self._lobby.is_seated:
            packets = self._lobby.talk.packets("goodbye", names=[self.name, *companions])
        return [*[(LOBBY, packet) for packet in packets] * _GOODBYES, *super().leave(companions)]

    def set_cost(self, cost: Cost) -> None:
        old, new = as_lists(dict(self.cost.given)), as_lists(dict(cost.given))
        self._changes |= {key: cost.given[key] for key in new if new[key] != old.get(key)}
        super().set_cost(cost)

    def update(self, update: dict[str, Any], now: float) -> int:
        """Returns its serial number. If it is refused, that is raised, and nothing changes."""
        if (issuer := self._issuer(now)) is None or not issuer.may_issue(now):
            raise OutOfTouchError(f"agent {self.name} is not in touch with most of the game")
        lobby, update = issuer.lobby, {**update, "id": self._new_incarnation()}
        lobby.issue(issuer.draft(lobby.charter, Business(update=update)), now)
        self._update_id = update["id"]
        issuer.agent.unsettle()
        return lobby.charter.serial

    def _boot(self, now: float) -> None:
        me = Newcomer(self.name, self._cluster, self._constraints, self._new_incarnation())
        talk = Talk(game_id(self.file, self._run), self.name)
        self._enacted = charter = first_charter(self.file)
        self._lobby = Lobby(talk, me, charter, self.file.algorithm)
        self._booted_at = self._knocked_at = now
        self._decided_at = self._retry_at = -math.inf
        self.agent = None
        self.is_refused, self.trouble = False, "Waiting to hear from the running game."
        if self.name in charter.members:
            self._seat(self._lobby, charter, *self._prepare(charter, now))
        else:  # so that its hello asks for the charter, and cannot pass for a knock
            self._enacted = self._lobby.charter = replace(charter, file_digest=0)

    def _stop(self) -> None:
        self.agent = self._lobby = None
        self.trouble = AgentRunner.trouble

    def _speak(self, now: float) -> Sends:
        if (lobby := self._lobby) is None:
            return ()
        agent = self.agent
        is_troubled = agent is not None and agent.lacks_news(now)
        is_fit = lobby.charter is self._enacted and not (self.is_refused or (agent and agent.error))
        return [(LOBBY, packet) for packet in lobby.speak(now, is_troubled, is_fit)]

    def _follow(self, lobby: Lobby, now: float, unlocked: Unlocked) -> None:
        """Take a seat under the highest charter, or find whether it could have one."""
        charter = lobby.charter
        if lobby.refusal:
            self._has_played &= not lobby.is_seated  # the seat was another's
            self._turn_away(lobby, charter, lobby.refusal, now)
            lobby.refusal = ""
        is_member = charter.members.get(self.name) == self._cluster
        is_mine = lobby.me in charter.joined or self.name in self.file.agents or lobby.is_seated
        if self.is_refused:
            if now < self._retry_at and (charter is self._enacted or not is_mine):
                return
            self._knocked_at = now
        if is_member and not is_mine and now - self._knocked_at < _OBJECTIONS:
            self._enacted, self.is_refused = charter, False
            return
        is_awaited = self.is_refused or (is_member and not lobby.is_seated)
        if charter is self._enacted and not is_awaited:
            return
        try:
            with unlocked():
                trial = charter if is_member else replace(charter.with_member(lobby.me), start=None)
                made = self._prepare(trial, now)
                if not is_member:
                    try_cost(made[1])
        except (ScenarioError, CostError) as error:
            self._turn_away(lobby, charter, str(error), now)
            return
        self.is_refused = False
        if self._lobby is not lobby:  # it has left meanwhile
            return
        if is_member:
            if not is_mine:
                lobby.claims_until = now + _LATE_OBJECTIONS
            self._seat(lobby, charter, *made)
        else:
            self._unseat(lobby, charter, "Waiting to be admitted to the game.")

    def _turn_away(self, lobby: Lobby, charter: Charter, reason: str, now: float) -> None:
        """It tries again later: the game may have changed, or its cost may work again."""
        self._unseat(lobby, charter, f"Refused: {reason.rstrip('.')}.")
        self.is_refused, self._retry_at = True, now + self.file.algorithm.leave_after

    def _prepare(self, charter: Charter, now: float) -> tuple[Scenario, AsyncAgent]:
        scenario = enact(charter, self.file, {self.name: self._params}, self._game_type)
        cost, old = scenario.game.costs[self.name], self.agent
        before, after = self._enacted.public["params"], charter.public["params"]
        changes = {  # an update of a public parameter replaces an earlier change of it
            key: value
            for key, value in self._changes.items()
            if key in self._params or (key in after and before.get(key) == after[key])
        }
        cost = cost.with_params(changes) if changes else cost
        setup = setup_of(charter, self.file, self._run)
        method = AutoMethod(setup, cost, old.method if old else None)
        return scenario, AsyncAgent(setup, method, self._new_incarnation(), now)

    def _seat(self, lobby: Lobby, charter: Charter, scenario: Scenario, agent: AsyncAgent) -> None:
        if (old := self.agent) is not None:
            heard_at = {name: hello.last_at for name, hello in lobby.hellos.items()}
            agent.succeed(old, heard_at, goes_on=agent.began_at - self._decided_at < _JOLT)
        elif not charter.epoch:
            agent.wait_until(self._booted_at + self.file.algorithm.suspect_after)
        self._note_changes(charter)
        self.cost = agent.method.cost
        self._changes = {k: v for k, v in self._changes.items() if self._holds(k, v)}
        self._take_setup(agent.setup)
        self.last_seat = scenario, agent
        self.agent, self._enacted, self.trouble = agent, charter, ""
        lobby.is_seated = self._has_played = True

    def _holds(self, key: str, value: Any) -> bool:
        return bool(as_lists(self.cost.given.get(key)) == as_lists(value))

    def _unseat(self, lobby: Lobby, charter: Charter, trouble: str) -> None:
        if trouble != self.trouble and (lobby.is_seated or trouble.startswith("Refused")):
            self.notes.append(f"{self.name} is outside the game. {trouble}")
        self.agent, self._enacted, self.trouble = None, charter, trouble
        lobby.is_seated = False

    def _note_changes(self, charter: Charter) -> None:
        old = self._enacted
        if self.agent is None and charter.epoch:
            self.notes.append(f"{self.name} is in the game, with {len(charter.members) - 1} others")
        elif next(iter(charter.members)) == self.name:  # one voice is enough
            for what, names in (
                ("joined", charter.members.keys() - old.members.keys()),
                ("left", old.members.keys() - charter.members.keys()),
            ):
                self.notes += [f"{listing(sorted(names))} {what} the game"] * bool(names)
        if charter.update_id != old.update_id:
            is_lost = old.update_id == self._update_id and charter.serial == old.serial
            lost = " Its own update crossed that, and is void." * is_lost
            self.notes.append(f"{self.name} has taken update {charter.serial}.{lost}")

    def _issuer(self, now: float) -> Issuer | None:
        if self._lobby is None or self.agent is None:
            return None
        return Issuer(
            self._lobby, self.agent, self.file,
            lambda new: self._prepare(new, now)[1], lambda text: self.notes.append(text),
        )  # fmt: skip
