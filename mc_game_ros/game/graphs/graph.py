"""A directed graph of named agents."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache, reduce

import numpy as np
from numpy.typing import NDArray

from ...errors import listing

Link = tuple[str, str]
# Each candidate for the root costs two searches. So past 140 nodes only the first are candidates.
_CANDIDATES, _MOST_STEPS = 10, 20_000


class Graph:
    def __init__(self, nodes: Iterable[str], links: Iterable[Link]) -> None:
        self.nodes = tuple(nodes)
        self.index = {node: i for i, node in enumerate(self.nodes)}
        index, count = self.index, len(self.nodes)
        distinct = {index[link[0]] * count + index[link[1]]: link for link in links}
        ordered = (distinct[key] for key in sorted(distinct))
        self.links = tuple((a, b) for a, b in ordered if a != b)
        self.targets: dict[str, list[str]] = {node: [] for node in self.nodes}
        self.sources: dict[str, list[str]] = {node: [] for node in self.nodes}
        for source, target in self.links:
            self.targets[source].append(target)
            self.sources[target].append(source)

    def without(self, absent: Collection[str]) -> Graph:
        if not absent:
            return self
        return _without(self, frozenset(absent))

    def hops_from(self, node: str) -> dict[str, int]:
        return _hops(self.targets, node)

    def hops_to(self, node: str) -> dict[str, int]:
        return _hops(self.sources, node)

    def tree_from(self, origin: str) -> dict[str, str]:
        """Each other node's last hop on a shortest path from there, if it is strongly connected."""
        hops = self.hops_from(origin)
        others = (node for node in self.nodes if node != origin)
        return {node: min(self.sources[node], key=hops.__getitem__) for node in others}

    def disconnection(self) -> str:
        """Who cannot reach whom; empty if the graph is strongly connected."""
        if not self.nodes:
            return ""
        first = self.nodes[0]
        reached = self.hops_from(first)
        reaching = self.hops_to(first)
        stuck = [n for n in self.nodes if n in reached]
        if len(stuck) == len(self.nodes):
            stuck = [n for n in self.nodes if n not in reaching]
        if not stuck:
            return ""
        return f"{listing(stuck)} cannot reach {listing(n for n in self.nodes if n not in stuck)}"

    @cached_property
    def root(self) -> str:
        """The candidate with the shortest worst round trip to the others; the first on a tie."""

        def worst_trip(node: str) -> int:
            back = self.hops_to(node)
            return max(hops + back[other] for other, hops in self.hops_from(node).items())

        return min(self.nodes[: max(_CANDIDATES, _MOST_STEPS // len(self.nodes))], key=worst_trip)

    @cached_property
    def parents(self) -> dict[str, str]:
        """Each node's next hop on a shortest path to the root."""
        depth = self.hops_to(self.root)
        return {
            node: min(self.targets[node], key=depth.__getitem__)
            for node in self.nodes
            if node != self.root
        }

    @cached_property
    def children(self) -> dict[str, list[str]]:
        """Of the nodes that have any."""
        found: dict[str, list[str]] = {}
        for child, parent in self.parents.items():
            found.setdefault(parent, []).append(child)
        return found

    def _with_loops(self) -> NDArray[np.float64]:
        matrix = np.eye(len(self.nodes))
        for source, target in self.links:
            matrix[self.index[target], self.index[source]] = 1.0
        return matrix

    def row_weights(self) -> NDArray[np.float64]:
        """R: each receiver averages itself and its sources."""
        matrix = self._with_loops()
        return matrix / matrix.sum(axis=1, keepdims=True)

    def column_weights(self) -> NDArray[np.float64]:
        """C: each sender splits evenly between itself and its targets."""
        matrix = self._with_loops()
        return matrix / matrix.sum(axis=0, keepdims=True)


@lru_cache(maxsize=16)  # the agents of a process ask for the same few, each for itself
def _without(graph: Graph, absent: frozenset[str]) -> Graph:
    return Graph(
        (node for node in graph.nodes if node not in absent),
        ((a, b) for a, b in graph.links if a not in absent and b not in absent),
    )


def _hops(neighbours: Mapping[str, list[str]], start: str) -> dict[str, int]:
    hops = {start: 0}
    queue = [start]
    for node in queue:
        for other in neighbours[node]:
            if other not in hops:
                hops[other] = hops[node] + 1
                queue.append(other)
    return hops


def mixing_rate(weights: Sequence[NDArray[np.float64]]) -> float:
    """What is left of a disagreement after a round, on average over weights that take turns."""
    moduli = np.sort(np.abs(np.linalg.eigvals(reduce(np.matmul, reversed(weights)))))
    return float(moduli[-2] ** (1 / len(weights))) if len(moduli) > 1 else 0.0
