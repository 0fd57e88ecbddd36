"""The edges on which an agent passes news of a plan on: those of the shortest ways."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from ...game.graphs.graph import Graph
from ...game.graphs.topology import Edge, Topology


class Routes(NamedTuple):
    coordinator: str
    down: frozenset[Edge]  # for the agenda
    up: frozenset[Edge]  # for statuses
    of_roots: frozenset[Edge]  # for what the roots post
    to_root: frozenset[Edge]  # the y edge to its parent
    from_root: frozenset[Edge]  # the y edges for what its root calls
    is_relay: bool  # for the statuses of others


_NONE = frozenset[Edge]()
NO_ROUTES = Routes("", _NONE, _NONE, _NONE, _NONE, _NONE, is_relay=True)


@lru_cache(maxsize=256)  # for the agents of a process, each with a roster or two
def routes_of(topology: Topology, name: str, absent: frozenset[str]) -> Routes:
    if topology.disconnection(absent):
        return NO_ROUTES
    x = topology.x.without(absent)
    clusters = [left for graph in topology.y.values() if (left := graph.without(absent)).nodes]
    own = next(graph for graph in clusters if name in graph.index)
    coordinator = clusters[0].root

    def edges(targets: list[str], kind: str) -> frozenset[Edge]:
        return frozenset(Edge(name, target, kind) for target in targets)

    return Routes(
        coordinator,
        edges(_onward(x, coordinator, name), "x"),
        edges(_towards(x, coordinator, name), "x"),
        edges([target for graph in clusters for target in _onward(x, graph.root, name)], "x"),
        edges(_towards(own, own.root, name), "y"),
        edges(_onward(own, own.root, name), "y"),
        any(_towards(x, coordinator, source) == [name] for source in x.sources[name]),
    )


def _onward(graph: Graph, origin: str, name: str) -> list[str]:
    return [node for node, sender in graph.tree_from(origin).items() if sender == name]


def _towards(graph: Graph, end: str, name: str) -> list[str]:
    return [] if name == end else [min(graph.targets[name], key=graph.hops_to(end).__getitem__)]
