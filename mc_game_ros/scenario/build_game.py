"""Binds each agent's parameters to the game's functions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..errors import ScenarioError
from ..game.builtin import BUILT_IN
from ..game.cost import Cost
from ..game.game import Game
from ..game.game_type import AgentInfo, ClusterInfo, GameType
from ..game.ignored_params import HOME_OF, CommonFunction, ParamGuard
from ..game.own_problem import read_own_problem, with_feasibility
from ..game.param_reads import Reader, reader_of
from ..game.space import Cluster, Space
from ..numerics.convex import ConstraintFunction
from ..numerics.interior.program import Program
from ..numerics.user_function import UserFunction
from .build_topology import named_agents
from .constraint_keys import own_parameters
from .misplaced import refuse_misplaced, refuse_misplaced_public
from .table_params import match_tables


def agent_info(data: dict[str, Any], space: Space, name: str) -> AgentInfo:
    cluster = space.cluster_of[name]
    own = data["clusters"][cluster.name]["agents"][name] or {}
    if data["game"]["type"] in BUILT_IN:  # a user's cost may read its agent's constraints too
        own = own_parameters(own)
    return AgentInfo.of(name, space, {**(data["game"].get("params") or {}), **own})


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
    kind = GameType(game_type.cluster_cost, game_type.cluster_gradient)
    return Cost(kind, info, space.domain, guard=ParamGuard(values=own))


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
    data = match_tables(data, space, game_type)  # for a cost that has come only now
    common = {c.name: _cluster_cost(data, space, c, game_type) for c in space.clusters}
    for cluster in space.clusters:
        if not (cluster.is_sum or game_type.cluster_cost or "cost" in game_type.functions):
            message = "it has no cost: define cost(x, agent) or cluster_cost, or give it block: sum"
            raise ScenarioError(message, ("clusters", cluster.name))
    infos = [agent_info(data, space, n) for n in names or own_agents(data, space) or space.agents]
    problems = _own_problems([i for i in infos if space.cluster_of[i.name].is_sum], game_type)
    concerning = _common_functions(data, space, common, infos)
    costs = {}
    unknown: list[ScenarioError] = []
    for info in infos:
        name = info.name
        own = own_parameters(data["clusters"][info.cluster]["agents"][name])
        try:
            costs[name] = cost = Cost(
                game_type,
                info,
                space.domain,
                of_cluster=common[info.cluster],
                own=problems.get(name),
                guard=ParamGuard(concerning[name], own),
            )
            cost.guard.sample(cost.reads)
            refuse_misplaced(cost, own, ())
        except ScenarioError as error:
            public = error.path and error.path[0] not in own
            place = ("game", "params") if public else ("clusters", info.cluster, "agents", name)
            message = str(error)
            if game_type.read_params and error.path and (key := str(error.path[0])) in HOME_OF:
                message = f"unknown parameter '{key}'; it belongs under {HOME_OF[key]}"
            located = ScenarioError(message, (*place, *error.path))
            if own or error.path:
                raise located from error
            unknown.append(located)  # named with no parameters: another owner's agent
    if unknown and not costs:
        raise unknown[0]
    refuse_misplaced_public(data, game := Game(space, costs))
    return game


def _common_functions(
    data: dict[str, Any],
    space: Space,
    cluster_costs: dict[str, Cost | None],
    infos: Sequence[AgentInfo],
) -> dict[str, list[CommonFunction]]:
    """For each agent: the constraints on its entries, and its cluster's cost."""
    shared = [_constraint(piece, space, is_shared=True) for piece in space.shared_functions]
    found = {info.name: list(shared) for info in infos}
    for cluster in space.clusters:
        if not (agents := [agent for agent in cluster.agents if agent in found]):
            continue
        owners = {(part.start, part.stop): agent for agent, part in cluster.shares().items()}
        for piece in cluster.functions:
            owner = owners.get((piece.part.start, piece.part.stop))
            if bound := agents if owner is None else [owner] * (owner in found):
                function = _constraint(piece.shifted(cluster.block.start), space)
                for agent in bound:
                    found[agent].append(function)
        if (cost := cluster_costs[cluster.name]) is not None:
            stated = data["clusters"][cluster.name].get("params") or {}
            refuse_misplaced(cost, stated, ("clusters", cluster.name, "params"))
            for each in cost.game_type.functions.values():
                function = CommonFunction(
                    reader_of(each, cost.agent, cost.domain), slice(None), stated
                )
                for agent in agents:
                    found[agent].append(function)
    return found


def _constraint(piece: ConstraintFunction, space: Space, is_shared: bool = False) -> CommonFunction:
    given = piece.function
    assert isinstance(given, UserFunction)
    reader = Reader(given.function, given.params, piece.box(space.local))
    return CommonFunction(reader, piece.part, piece.params, piece.name, is_shared)


def _own_problems(members: Sequence[AgentInfo], game_type: GameType) -> dict[str, Program]:
    found = []
    for info in members:
        try:
            found.append(read_own_problem(game_type, info))
        except ScenarioError as error:
            place = ("clusters", info.cluster, "agents", info.name)
            raise ScenarioError(str(error), place) from error
    return {info.name: each for info, each in zip(members, with_feasibility(found), strict=True)}
