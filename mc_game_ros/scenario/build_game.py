"""Binds each agent's parameters to the game's functions."""

from __future__ import annotations

from typing import Any

from ..builtin_games import BUILT_IN
from ..errors import ScenarioError
from ..game_model.cost import AgentInfo, Cost, GameType
from ..game_model.game import Game
from ..game_model.space import Space
from .build_topology import named_agents
from .constraint_keys import own_parameters


def agent_info(data: dict[str, Any], space: Space, name: str) -> AgentInfo:
    cluster = space.cluster_of[name]
    own = data["clusters"][cluster.name]["agents"][name] or {}
    if data["game"]["type"] in BUILT_IN:  # a user's cost may read its agent's constraints too
        own = own_parameters(own)
    params = {**(data["game"].get("params") or {}), **own}
    index = cluster.agents.index(name)
    return AgentInfo(name, cluster.name, index, cluster.block, space.blocks, params)


def own_agents(data: dict[str, Any], space: Space) -> tuple[str, ...]:
    """Those that `only` names, in the scenario's order. None if the file is everyone's."""
    named = named_agents(data.get("only", []), space, ("only",))
    return tuple(agent for agent in space.agents if agent in named)


def build_game(data: dict[str, Any], space: Space, game_type: GameType | None) -> Game:
    costs = {}
    unknown: list[ScenarioError] = []
    for name in own_agents(data, space) or space.agents:
        info = agent_info(data, space, name)
        try:
            if game_type is not None:
                costs[name] = Cost(game_type, info, space.local)
        except ScenarioError as error:
            own = own_parameters(data["clusters"][info.cluster]["agents"][name])
            public = error.path and error.path[0] not in own
            place = ("game", "params") if public else ("clusters", info.cluster, "agents", name)
            located = ScenarioError(str(error), (*place, *error.path))
            if own or error.path:
                raise located from error
            unknown.append(located)  # named with no parameters: another owner's agent
    if unknown and not costs:
        raise unknown[0]
    return Game(space, costs)
