"""The `graph`, `links` and `x_graph` keys, as a Topology."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from ..errors import KeyPath, ScenarioError, suggestion
from ..game.graphs.graph import Graph, Link
from ..game.graphs.named import named_graph, named_links
from ..game.graphs.topology import Topology
from ..game.space import Cluster, Space
from ..methods.setup import Algorithm

MAX_EDGES = 1_000_000
MAX_PERIOD = 1000  # rounds, after which changing graphs repeat: each has its weights kept
_GATEWAYS = 4  # the members of a sum that named links join: a few may fail, and more add only load


def build_topology(data: dict[str, Any], space: Space, algorithm: Algorithm) -> Topology:
    key = "x_graph" if "x_graph" in data else "links"
    if key == "x_graph" and "links" in data:
        raise ScenarioError("give either links or x_graph, not both", (key,))
    inner = {
        c.name: _turns(
            graph_spec(data, c), c.agents, space, algorithm, ("clusters", c.name, "graph")
        )
        for c in space.clusters
    }
    outer = _turns(data.get(key, "leaderless"), space.agents, space, algorithm, (key,))
    x_parts = [outer] if key == "x_graph" else [outer, *inner.values()]
    y = {
        c.name: _union(
            c.agents, inner[c.name], "the cluster's graph", ("clusters", c.name, "graph")
        )
        for c in space.clusters
    }
    whole = Topology(_union(space.agents, list(chain(*x_parts)), "the x graph", (key,)), y)
    period = math.lcm(len(outer), *map(len, inner.values()))
    if period > 1 and (period > MAX_PERIOD or period * len(whole.edges) > MAX_EDGES):
        raise ScenarioError(
            f"the graphs repeat only after {period:,} rounds. The limits are {MAX_PERIOD:,} "
            f"rounds, and {MAX_EDGES:,} for those times the edges; give the lists one length",
            (key,),
        )
    turns = [
        Topology(
            Graph(space.agents, chain(*(part[k % len(part)] for part in x_parts))),
            {name: Graph(y[name].nodes, part[k % len(part)]) for name, part in inner.items()},
        )
        for k in range(period if period > 1 else 0)
    ]
    is_fixed = all(turn.edges == whole.edges for turn in turns)
    return whole if is_fixed else replace(whole, turns=turns)


def graph_spec(data: dict[str, Any], cluster: Cluster) -> Any:
    return data["clusters"][cluster.name].get("graph", "tree_ring" if cluster.is_sum else "ring")


def gateways(space: Space, cluster: Cluster, agents: Sequence[str]) -> Sequence[str]:
    """Agents repeat in a small cluster, so that it is joined to several members of a sum."""
    if not space.sums:
        return agents
    count = _GATEWAYS if cluster.is_sum else max(_GATEWAYS, len(agents))
    return (list(agents) * _GATEWAYS)[:count]


def require_known(name: str, known: Collection[str], path: KeyPath) -> None:
    if name not in known:
        raise ScenarioError(f"unknown agent '{name}'; {suggestion(name, known)}", path)


def named_agents(
    names: str | list[str], space: Space, path: KeyPath, joiners: Collection[str] = ()
) -> tuple[str, ...]:
    """The agents meant by names of agents or of clusters."""
    known = {c.name: c.agents for c in space.clusters}
    known |= {agent: (agent,) for agent in (*space.agents, *joiners)}
    names = [names] if isinstance(names, str) else names
    for name in names:
        require_known(name, known, path)
    return tuple(agent for name in names for agent in known[name])


def _limit(name: str, nodes: Sequence[str], path: KeyPath) -> None:
    if name == "complete" and len(nodes) ** 2 > MAX_EDGES:
        raise ScenarioError(f"a complete graph here is over the limit of {MAX_EDGES:,} edges", path)


def _turns(
    spec: Any, nodes: Sequence[str], space: Space, algorithm: Algorithm, path: KeyPath
) -> list[list[Link]]:
    """The links of each graph that is stated: one, or a list of them to take in turn."""
    edges = [_is_edge(item) for item in spec] if isinstance(spec, list) else []
    if all(edges):
        return [_links(spec, nodes, space, algorithm.seed, path)]
    if any(edges):
        message = "this is one edge, in a list of graphs; write it as [[from, to]]"
        raise ScenarioError(message, (*path, edges.index(True)))
    if not algorithm.mode.waits_for_edges:
        message = "graphs that change each round need mode: lockstep, as async has no common rounds"
        raise ScenarioError(f"{message}. There, use the network's events cut and mend", path)
    if algorithm.method == "auto":
        message = "graphs that change each round need method: paper, or a method of your own"
        raise ScenarioError(f"{message}. method: auto sums along trees, which must stay", path)
    return [
        _links(each, nodes, space, algorithm.seed + k, (*path, k)) for k, each in enumerate(spec)
    ]


def _is_edge(item: Any) -> bool:
    return isinstance(item, list) and bool(item) and isinstance(item[0], str)


def _links(spec: Any, nodes: Sequence[str], space: Space, seed: int, path: KeyPath) -> list[Link]:
    if path[0] == "links" and isinstance(spec, str):
        linked = [gateways(space, c, c.agents) for c in space.clusters]
        _limit(spec, [agent for agents in linked for agent in agents], path)
        return named_links(spec, linked)
    if not isinstance(spec, list):
        options: dict[str, Any] = {"type": spec} if isinstance(spec, str) else spec
        _limit(options["type"], nodes, path)
        seed = int(options.get("seed", seed))
        return named_graph(options["type"], nodes, seed, options.get("extra", 1))
    members = set(nodes)
    for place, link in enumerate(spec):
        for name in link:
            require_known(name, space.cluster_of, (*path, place))
            if name not in members:
                message = f"'{name}' is in another cluster; such edges belong under links"
                raise ScenarioError(message, (*path, place))
    return [(source, target) for source, target in spec]


def _union(nodes: Sequence[str], parts: list[list[Link]], what: str, path: KeyPath) -> Graph:
    graph = Graph(nodes, chain(*parts))
    if cut := graph.disconnection():
        raise ScenarioError(f"{what} is not strongly connected: {cut}", path)
    return graph
