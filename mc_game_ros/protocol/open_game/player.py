"""What an agent of an open game brings to every charter, and the agent that it then is."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...game.cost import Cost
from ...game.game_type import AgentInfo, GameType
from ...methods import make_method
from ...methods.base import BaseMethod
from ...numerics.arrays import as_lists
from ...numerics.polytope import Polytope
from ...scenario.constraint_keys import own_constraints, own_parameters
from ...scenario.scenario import Scenario
from ..asynchronous.agent import AsyncAgent
from ..plans.agent import PlanningAgent
from .charter import Charter
from .enactment import enact, setup_of


class Prepared(NamedTuple):
    scenario: Scenario
    agent: AsyncAgent


@dataclass(frozen=True)
class Player:
    file: Scenario
    name: str
    cluster: str
    given: Mapping[str, Any]  # its own parameters, with any `constraints`, as a file has them
    game_type: GameType
    run: int

    @property
    def constraints(self) -> dict[str, Any]:
        return as_lists(own_constraints(dict(self.given)))

    def first_cost(self) -> Cost:
        """Until it plays."""
        file = self.file
        params = {**(file.data["game"].get("params") or {}), **own_parameters(dict(self.given))}
        block = file.blocks.get(self.cluster, slice(0, 1))
        info = AgentInfo(self.name, self.cluster, 0, block, file.blocks, params)
        return Cost(self.game_type, info, Polytope.free(file.game.space.size))

    def prepare(
        self,
        changes: Mapping[str, Any],
        last: Charter,
        before: BaseMethod[Any, Any] | None,
        new_incarnation: Callable[[], int],
        now: float,
        charter: Charter,
    ) -> Prepared:
        """With these `changes` of its cost's parameters. `before` is its method under the `last`
        charter, if it has played by that."""
        own = own_parameters(dict(self.given))
        scenario = enact(charter, self.file, {self.name: own}, self.game_type)
        old, new = last.public["params"], charter.public["params"]
        changes = {  # an update of a public parameter replaces an earlier change of it
            key: value
            for key, value in changes.items()
            if key in own or (key in new and old.get(key) == new[key])
        }
        cost = scenario.game.costs[self.name]
        cost = cost.with_params(changes) if changes else cost
        cost.reset_count()
        incarnation = new_incarnation()
        method = make_method(setup_of(charter, self.file, self.run), cost, incarnation, before)
        return Prepared(scenario, PlanningAgent(method, incarnation, now, before is not None))


def try_cost(agent: AsyncAgent) -> None:
    cost = agent.outcome.cost
    with np.errstate(all="ignore"):
        for each in filter(None, (cost, cost.of_cluster)):
            each.gradient(agent.outcome.x)
