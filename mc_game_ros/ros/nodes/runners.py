"""Makes the agent that a node's arguments ask for."""

from __future__ import annotations

import random
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

from ...errors import ScenarioError
from ...game_model.game_type import CostFunction, GameType
from ...open_game.enactment import given_params
from ...open_game.runner import OpenRunner
from ...protocol.runner import AgentRunner
from ...scenario.build_game import build_game
from ...scenario.names import check_tokens
from ...scenario.overrides import plain
from ...scenario.scenario import Scenario

_new_incarnation = partial(random.SystemRandom().getrandbits, 48)  # fits a double


def make_runner(
    scenario: Scenario,
    name: str,
    cost: CostFunction | None,
    gradient: CostFunction | None,
    join: str | None,
    params: Mapping[str, Any] | None,
    run: int,
) -> AgentRunner:
    """`scenario` is prepared."""
    scenario.require_no_changes()
    kind = _game_type(scenario, cost, gradient)
    if join is None:
        if params is not None:
            raise ScenarioError("params go with join; the scenario has those of its own agents")
        scenario.require_agent(name)
        if kind is None:
            own = scenario.own_cost(name)
        else:
            own = build_game(scenario.data, scenario.game.space, kind, [name]).costs[name]
        if not scenario.algorithm.open:
            return AgentRunner(scenario.setup(run), own, _new_incarnation, time.monotonic(), None)
        join, params, kind = own.agent.cluster, given_params(scenario, name), own.game_type
    else:
        scenario.require_newcomer(name)
        check_tokens(dict.fromkeys((*scenario.agents, name), ()))
        params = plain(params or {}, ("clusters", join, "agents", name))
        if (kind := kind or scenario.code.game_type) is None:
            raise ScenarioError(f"no cost for agent {name}: give it a `cost`")
    now = time.monotonic()
    return OpenRunner(scenario, name, join, params, kind, run, _new_incarnation, now, None)


def _game_type(
    scenario: Scenario, cost: CostFunction | None, gradient: CostFunction | None
) -> GameType | None:
    """None if it is the scenario's."""
    if cost is None:
        if gradient is not None:
            raise ScenarioError("a gradient needs its cost beside it")
        return None
    known = scenario.code.game_type
    functions = {**(known.functions if known else {}), "cost": cost, "gradient": gradient}
    return GameType.of(functions, is_private=True)
