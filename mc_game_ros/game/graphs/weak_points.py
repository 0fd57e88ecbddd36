"""Which agents and edges a game cannot do without, and which edges would mend a cut."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from .graph import Graph, Link
from .topology import Edge, Topology


class _Connectivity:
    """Many tests of one graph. SciPy's are a hundred times quicker than our own search."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._places = {link: place for place, link in enumerate(graph.links)}
        self._ends = np.array([[graph.index[n] for n in link] for link in graph.links], dtype=int)

    def holds_without(self, links: Iterable[Link] = (), agent: str | None = None) -> bool:
        from scipy import sparse  # slow to import, and no agent needs it
        from scipy.sparse.csgraph import connected_components

        size = len(self._graph.nodes)
        ends = self._ends.reshape(-1, 2)
        kept = np.ones(len(ends), dtype=bool)
        kept[[self._places[link] for link in links if link in self._places]] = False
        if agent is not None:
            kept &= (ends != self._graph.index[agent]).all(axis=1)
        matrix = sparse.csr_matrix((np.ones(kept.sum()), tuple(ends[kept].T)), shape=(size, size))
        return not size or connected_components(matrix, connection="strong")[0] <= 1 + (
            agent is not None
        )


def _graphs(topology: Topology) -> list[tuple[str, Graph]]:
    return [("x", topology.x), *(("y", graph) for graph in topology.y.values())]


def vital_agents(topology: Topology) -> list[str]:
    """Those without whom the rest are not strongly connected."""
    found = set()
    for _, graph in _graphs(topology):
        test = _Connectivity(graph)
        found |= {agent for agent in graph.nodes if not test.holds_without(agent=agent)}
    return [agent for agent in topology.x.nodes if agent in found]


def vital_edges(topology: Topology) -> list[Edge]:
    """Those with no way round."""
    found = []
    for kind, graph in _graphs(topology):
        test = _Connectivity(graph)
        first = graph.nodes[0]
        # Only an edge of a tree out of some node, or of one into it, can be vital.
        out = graph.hops_from(first)
        back = graph.hops_to(first)
        suspects = {(min(graph.sources[n], key=out.__getitem__), n) for n in graph.nodes[1:]}
        suspects |= {(n, min(graph.targets[n], key=back.__getitem__)) for n in graph.nodes[1:]}
        vital = (
            link for link in graph.links if link in suspects and not test.holds_without([link])
        )
        found += [Edge(*link, kind) for link in vital]
    return found


def repairs(
    topology: Topology, absent: Collection[str], dead: Collection[Edge]
) -> list[list[Edge]]:
    """For each cut, the dead edges of which any one would mend it."""
    found = []
    for kind, whole in _graphs(topology):
        graph = whole.without(absent)
        broken = [link for link in graph.links if Edge(*link, kind) in dead]
        test = _Connectivity(graph)
        if not broken or test.holds_without(broken) or not test.holds_without():
            continue
        spared: list[Link] = []
        for link in broken:
            if test.holds_without([*spared, link]):
                spared.append(link)
        for link in (link for link in broken if link not in spared):
            swaps = [
                s for s in spared if test.holds_without([*(o for o in spared if o != s), link])
            ]
            found.append([Edge(*choice, kind) for choice in (link, *swaps)])
    return found
