"""How a member draws up the next charter, and when it may."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

from ...digest import digest
from ...errors import CostError, ScenarioError
from ...game import limits
from ...game.limits import Limit
from ...game.space import Space
from ...reasons import Cause, Reason
from ...scenario.scenario import Scenario
from ..asynchronous.agent import AsyncAgent
from ..asynchronous.live_limits import values_of
from ..changes import MESSAGE, Record
from ..events import Task
from ..quorum import why_outvoted
from .charter import Charter
from .enactment import carried, setup_of
from .lobby import Business, Lobby
from .player import Prepared, try_cost
from .public_part import check_update, is_private_cost
from .talk import MALFORMED, Speech


class _OwnCostError(ScenarioError):
    """This member's cost cannot bear a change. The message may quote its code and parameters."""


@dataclass(frozen=True)
class Issuer:
    """`prepare` makes the agent that this member would be under a charter."""

    lobby: Lobby
    agent: AsyncAgent
    file: Scenario
    prepare: Callable[[Charter], Prepared]

    def may_issue(self, now: float) -> bool:
        """Only with most of the members, and not from its file while the game may have moved on."""
        agent, lobby = self.agent, self.lobby
        silent = lobby.lost(agent.roster.absent | agent.roster.suspected, now)
        return not (agent.is_waiting or self._is_outvoted(silent))

    def conduct(self, now: float) -> Task[list[Reason]]:
        """Issue the next charter, if one is due and it is this member's turn. Returns notes."""
        agent, lobby = self.agent, self.lobby
        departed = agent.membership.departed & lobby.charter.members.keys() - {agent.name}
        business = lobby.business(self._crashed(now) | lobby.goodbyes | departed, now)
        if not business or not self.may_issue(now):
            return []
        base = draft = lobby.charter
        notes = []
        parts = [Business(business.leavers), Business(update=business.update)]
        for part in filter(None, [*parts, *(Business(newcomers=[n]) for n in business.newcomers)]):
            try:
                draft = yield from self.draft(draft, part, business.leavers)
            except MALFORMED as error:  # of which a ScenarioError is one
                reason = str(error)
                is_private = is_private_cost(agent.outcome.cost, self.file)
                if is_private and isinstance(error, _OwnCostError):
                    notes.append(Reason.of(Cause.CHANGE_REFUSED, agent.name, error))
                    reason = f"with that change, the cost of {agent.name} fails; its log says why"
                lobby.refuse(part, reason)
        if draft is not base and lobby.charter is base:
            lobby.issue(draft, now)
        return notes

    def draft(
        self, charter: Charter, business: Business, leavers: Collection[str] = ()
    ) -> Task[Charter]:
        """The charter after that, which starts from this agent's x. It has been tried."""
        record = self.agent.limits.record.merged(charter.record)
        draft, trial = yield partial(self._draw_up, charter, record, business, leavers)
        if trial is not None:
            trial.limits.merge(draft.record)
            trial.limits.review()
            if trial.limits.fault:
                raise ScenarioError(
                    "the change is infeasible with the limits that have been set live"
                )
            cut = trial.setup.topology.disconnection(trial.setup.gone)
            if cut and not self.agent.roster.cut_off:
                raise ScenarioError(f"the change would cut the game: {cut}")
        return draft

    def _draw_up(
        self, charter: Charter, record: Record, business: Business, leavers: Collection[str]
    ) -> tuple[Charter, AsyncAgent | None]:
        """A job. With the charter comes an agent under it, if the change could break a cost."""
        method = self.agent.computation.method
        old = method.setup
        for name in business.leavers:
            charter = charter.without_member(name)
        for newcomer in business.newcomers:
            charter = charter.with_member(newcomer)
        if update := business.update:
            check_update(update, self.file, charter)
            stated = setup_of(charter, self.file, old.run).space
            charter = charter.with_public(update["public"], update["id"])
        charter = replace(charter, epoch=charter.epoch + 1, start=None)
        space = setup_of(charter, self.file, old.run).space
        start = method.warm_start(old.space.entries_of(leavers))
        if update:
            record = _with_update(record, update, stated, space)
        carry = carried(start, old.space, space, charter)
        charter = replace(charter, start=carry, changes=record.as_rows())
        if not (update or (business.newcomers and space.size != old.space.size)):
            return charter, None
        try:
            try_cost(trial := self.prepare(charter).agent)
        except (CostError, ScenarioError) as error:
            raise _OwnCostError(f"with that change, {error}") from error
        return charter, trial

    def _crashed(self, now: float) -> set[str]:
        """Silence says nothing while this member is cut off, so the wait starts anew after that."""
        agent, lobby = self.agent, self.lobby
        lost = lobby.lost(agent.absent, now)
        if lost and self._is_outvoted(lost):
            lobby.cut_off_at = now
        return lost if now - lobby.cut_off_at >= agent.setup.algorithm.leave_after else set()

    def _is_outvoted(self, silent: Collection[str]) -> bool:
        setup, departed = self.agent.setup, self.agent.membership.departed | self.lobby.goodbyes
        voters = set(setup.space.agents) - departed
        return why_outvoted(setup, voters, {*silent, *departed}) is not None


def _with_update(record: Record, update: Speech, old: Space, new: Space) -> Record:
    """It sets the limits that it states anew, and those that its sender has named."""
    before = limits.by_label(old)
    named = tuple(f"{key}." for key in update["named"] if "constraints" in key)

    def is_set(limit: Limit) -> bool:
        if limit.label not in before:
            return limit.label in record.by_label
        return before[limit.label].stated != limit.stated or f"{limit.path}.".startswith(named)

    values = values_of({limit: limit.stated for limit in limits.table(new) if is_set(limit)})
    # A draft may be thrown away, so its change has a writer of its own.
    return record.after(digest(update["id"]), MESSAGE, values, update["id"])
