"""The `graph`, `links` and `x_graph` keys, as a Topology."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

from ..errors import KeyPath, ScenarioError, suggestion
from ..game.graphs.graph import Graph, Link
from ..game.graphs.named import named_graph, named_links
from ..game.graphs.topology import Topology
from ..game.space import Cluster, Space

MAX_EDGES = 1_000_000
_GATEWAYS = 4  # the members of a sum that named links join: a few may fail, and more add only load


def build_topology(data: dict[str, Any], space: Space, seed: int) -> Topology:
    inner = {}
    for cluster in space.clusters:
        path = ("clusters", cluster.name, "graph")
        spec = graph_spec(data, cluster)
        links = _links(spec, cluster.agents, space, seed, path)
        inner[cluster.name] = _connected(cluster.agents, links, "the cluster's graph", path)
    key = "x_graph" if "x_graph" in data else "links"
    spec = data.get(key, "leaderless")
    if key == "x_graph":
        if "links" in data:
            raise ScenarioError("give either links or x_graph, not both", (key,))
        links = _links(spec, space.agents, space, seed, (key,))
    else:
        if isinstance(spec, str):
            linked = [gateways(space, c, c.agents) for c in space.clusters]
            _limit(spec, [agent for agents in linked for agent in agents], (key,))
            links = named_links(spec, linked)
        else:
            links = _links(spec, space.agents, space, seed, (key,))
        links += [link for graph in inner.values() for link in graph.links]
    return Topology(_connected(space.agents, links, "the x graph", (key,)), inner)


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


def _links(spec: Any, nodes: Sequence[str], space: Space, seed: int, path: KeyPath) -> list[Link]:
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


def _connected(nodes: Sequence[str], links: list[Link], what: str, path: KeyPath) -> Graph:
    graph = Graph(nodes, links)
    if cut := graph.disconnection():
        raise ScenarioError(f"{what} is not strongly connected: {cut}", path)
    return graph
