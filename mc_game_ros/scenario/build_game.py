"""Binds each agent's parameters to the game's functions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..builtin_games import BUILT_IN
from ..errors import ScenarioError
from ..game_model.cost import Cost
from ..game_model.game import Game
from ..game_model.game_type import AgentInfo, ClusterInfo, GameType
from ..game_model.own_problem import OwnProblem, read_own_problem, with_starts
from ..game_model.space import Cluster, Space
from .build_topology import named_agents
from .constraint_keys import own_parameters


def agent_info(data: dict[str, Any], space: Space, name: str) -> AgentInfo:
    cluster = space.cluster_of[name]
    own = data["clusters"][cluster.name]["agents"][name] or {}
    if data["game"]["type"] in BUILT_IN:  # a user's cost may read its agent's constraints too
        own = own_parameters(own)
    params = {**(data["game"].get("params") or {}), **own}
    index = space.places[name] - space.places[cluster.agents[0]]
    return AgentInfo(name, cluster.name, index, cluster.block, space.blocks, params)


def _cluster_cost(
    data: dict[str, Any], space: Space, cluster: Cluster, game_type: GameType
) -> Cost | None:
    own = data["clusters"][cluster.name].get("params")
    if game_type.cluster_cost is None:
        if own:
            message = "these are for cluster_cost(x, cluster), which the game does not define"
            raise ScenarioError(message, ("clusters", cluster.name, "params"))
        return None
    params = {**(data["game"].get("params") or {}), **(own or {})}
    info = ClusterInfo(cluster.name, cluster.name, 0, cluster.block, space.blocks, params)
    return Cost(GameType(game_type.cluster_cost, game_type.cluster_gradient), info, space.domain)


def own_agents(data: dict[str, Any], space: Space) -> tuple[str, ...]:
    """Those that `only` names, in the scenario's order. None if the file is everyone's."""
    named = named_agents(data.get("only", []), space, ("only",))
    return tuple(agent for agent in space.agents if agent in named)


def build_game(
    data: dict[str, Any], space: Space, game_type: GameType | None, names: Sequence[str] = ()
) -> Game:
    """With the costs of those `names`, or by default of all whom the file is for."""
    if game_type is None:
        return Game(space, {})
    common = {c.name: _cluster_cost(data, space, c, game_type) for c in space.clusters}
    for cluster in space.clusters:
        if not (cluster.is_sum or game_type.cluster_cost or "cost" in game_type.functions):
            message = "it has no cost: define cost(x, agent) or cluster_cost, or give it block: sum"
            raise ScenarioError(message, ("clusters", cluster.name))
    infos = [agent_info(data, space, n) for n in names or own_agents(data, space) or space.agents]
    problems = _own_problems([i for i in infos if space.cluster_of[i.name].is_sum], game_type)
    costs = {}
    unknown: list[ScenarioError] = []
    for info in infos:
        name = info.name
        try:
            costs[name] = Cost(
                game_type,
                info,
                space.domain,
                of_cluster=common[info.cluster],
                own=problems.get(name),
            )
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


def _own_problems(members: Sequence[AgentInfo], game_type: GameType) -> dict[str, OwnProblem]:
    found = []
    for info in members:
        try:
            found.append(read_own_problem(game_type, info))
        except ScenarioError as error:
            place = ("clusters", info.cluster, "agents", info.name)
            raise ScenarioError(str(error), place) from error
    return {info.name: each for info, each in zip(members, with_starts(found), strict=True)}
