"""How a member draws up the next charter, and when it may."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from ..errors import CostError, ScenarioError
from ..protocol.agent import Unlocked
from ..protocol.asynchronous.agent import AsyncAgent
from ..protocol.asynchronous.quorum import why_outvoted
from ..scenario.scenario import Scenario
from .charter import Charter
from .enactment import carried, setup_of
from .lobby import Business, Lobby
from .public_part import check_update, is_private_cost
from .talk import MALFORMED


class _OwnCostError(ScenarioError):
    """This member's cost cannot bear a change. The message may quote its code and parameters."""


@dataclass(frozen=True)
class Issuer:
    """`prepare` makes the agent that this member would be under a charter. `note` is its log."""

    lobby: Lobby
    agent: AsyncAgent
    file: Scenario
    prepare: Callable[[Charter], AsyncAgent]
    note: Callable[[str], None]

    def may_issue(self, now: float) -> bool:
        """Only with most of the members, and not from its file while the game may have moved on."""
        agent, lobby = self.agent, self.lobby
        silent = lobby.lost(agent.absent | agent.basis.suspected, now)
        departed = agent.membership.departed | lobby.goodbyes
        return not (agent.is_waiting or why_outvoted(agent.setup.space, silent, (), departed))

    def conduct(self, now: float, unlocked: Unlocked) -> None:
        """Issue the next charter, if one is due and it is this member's turn."""
        agent, lobby = self.agent, self.lobby
        departed = agent.membership.departed & lobby.charter.members.keys() - {agent.name}
        business = lobby.business(self._crashed(now) | lobby.goodbyes | departed, now)
        if not business or not self.may_issue(now):
            return
        base = draft = lobby.charter
        parts = [Business(business.leavers), Business(update=business.update)]
        for part in filter(None, [*parts, *(Business(newcomers=[n]) for n in business.newcomers)]):
            try:
                with unlocked():
                    draft = self.draft(draft, part, business.leavers)
            except MALFORMED as error:  # of which a ScenarioError is one
                reason = str(error)
                is_private = is_private_cost(agent.method.cost, self.file)
                if is_private and isinstance(error, _OwnCostError):
                    self.note(f"{agent.name} has refused a change: {reason}")
                    reason = f"with that change, the cost of {agent.name} fails; its log says why"
                lobby.refuse(part, reason)
        if draft is not base and lobby.charter is base:
            lobby.issue(draft, now)

    def draft(self, charter: Charter, business: Business, leavers: Collection[str] = ()) -> Charter:
        """The charter after that, which starts from this agent's x. It has been tried."""
        method, old = self.agent.method, self.agent.setup
        for name in business.leavers:
            charter = charter.without_member(name)
        for newcomer in business.newcomers:
            charter = charter.with_member(newcomer)
        if update := business.update:
            check_update(update, self.file, charter)
            charter = charter.with_public(update["public"], update["id"])
        charter = replace(charter, epoch=charter.epoch + 1, start=None)
        space = setup_of(charter, self.file, old.run).space
        start = method.warm_start(old.space.entries_of(leavers))
        charter = replace(charter, start=carried(start, old.space, space, charter))
        if update or (business.newcomers and space.size != old.space.size):
            self._try(charter)
        return charter

    def _crashed(self, now: float) -> set[str]:
        """Silence says nothing while this member is cut off, so the wait starts anew after that."""
        agent, lobby = self.agent, self.lobby
        lost = lobby.lost(agent.absent, now)
        departed = agent.membership.departed | lobby.goodbyes
        if lost and why_outvoted(agent.setup.space, lost, (), departed):
            lobby.cut_off_at = now
        return lost if now - lobby.cut_off_at >= agent.setup.algorithm.leave_after else set()

    def _try(self, charter: Charter) -> None:
        try:
            try_cost(trial := self.prepare(charter))
        except (CostError, ScenarioError) as error:
            raise _OwnCostError(f"with that change, {error}") from error
        trial.limits.inherit(self.agent.limits)
        if trial.limits.fault:
            raise ScenarioError("the change is infeasible with the limits that have been set live")
        if (cut := trial.setup.topology.disconnection(trial.setup.gone)) and not self.agent.cut_off:
            raise ScenarioError(f"the change would cut the game: {cut}")


def try_cost(agent: AsyncAgent) -> None:
    cost = agent.method.cost
    with np.errstate(all="ignore"):
        for each in filter(None, (cost, cost.of_cluster)):
            each.gradient(agent.method.x)
