"""Makes the core that a user's arguments ask for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import ScenarioError
from ..game.game_type import CostFunction, GameType
from ..protocol.core import Core
from ..protocol.memory import Memory
from ..protocol.open_game.enactment import given_params
from ..protocol.open_game.player import Player
from ..protocol.open_game.public_part import is_private_cost
from ..protocol.open_game.runner import OpenRunner
from ..protocol.runner import Runner
from ..scenario.build_game import build_game
from ..scenario.names import check_tokens
from ..scenario.overrides import plain
from ..scenario.scenario import Scenario


@dataclass(frozen=True)
class CoreMaker:
    """What the driver provides. `origin` is that of the scenario's schedule, if it knows one."""

    new_incarnation: Callable[[], int]
    run: int = 0
    origin: float | None = None
    memory: Callable[[str], Memory] = lambda _: Memory()  # of the agent with this name

    def listed(self, file: Scenario, name: str, now: float, kind: GameType | None = None) -> Core:
        """An agent of the prepared `file`, with that file's cost unless it has its own `kind`."""
        file.require_agent(name)
        if kind is None:
            cost = file.own_cost(name)
        else:
            cost = build_game(file.data, file.game.space, kind, [name]).costs[name]
        if not file.algorithm.open:
            setup, memory = file.setup(self.run), self.memory(name)
            given = self.new_incarnation, now, self.origin, memory, is_private_cost(cost, file)
            return Core(Runner(setup, cost, *given))
        params = given_params(file, name)
        return self.joining(file, name, cost.agent.cluster, params, now, cost.game_type)

    def joining(
        self,
        file: Scenario,
        name: str,
        cluster: str,
        params: Mapping[str, Any],
        now: float,
        kind: GameType | None = None,
    ) -> Core:
        """Of an open game, listed or not."""
        if (kind := kind or file.code.game_type) is None:
            raise ScenarioError(f"no cost for agent {name}: give it a `cost`")
        player = Player(file, name, cluster, params, kind, self.run)
        return Core(OpenRunner(player, self.new_incarnation, now, self.origin, self.memory(name)))


def newcomers_params(
    file: Scenario, name: str, cluster: str, params: Mapping[str, Any] | None
) -> dict[str, Any]:
    """As plain data. Raises ScenarioError unless such an agent may ask to join."""
    file.require_newcomer(name)
    check_tokens(dict.fromkeys((*file.agents, name), ()))
    return plain(params or {}, ("clusters", cluster, "agents", name))


def own_game_type(
    file: Scenario, cost: CostFunction | None, gradient: CostFunction | None
) -> GameType | None:
    """None if it is the scenario's."""
    if cost is None:
        if gradient is not None:
            raise ScenarioError("a gradient needs its cost beside it")
        return None
    known = file.code.game_type
    functions = {**(known.functions if known else {}), "cost": cost, "gradient": gradient}
    return GameType.of(functions, is_private=True)
