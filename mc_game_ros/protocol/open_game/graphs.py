"""The graphs over a charter's members. Named ones follow the roster, and move few edges."""

from __future__ import annotations

import zlib
from bisect import bisect
from collections.abc import Sequence
from typing import Any

from ...game.graphs.graph import Graph, Link
from ...game.graphs.named import named_graph, named_links
from ...game.graphs.topology import Topology
from ...game.space import Space
from ...scenario.build_topology import gateways, graph_spec
from .charter import Charter


def topology_of(charter: Charter, space: Space) -> Topology:
    """Agents that are listed and have left are nodes too, with no edges but listed ones."""
    public, seed = charter.public, charter.public["seed"]
    inner = {}
    for cluster in space.clusters:
        spec = graph_spec(public, cluster)
        links = _links(spec, cluster.agents, charter.rosters[cluster.name], seed)
        inner[cluster.name] = Graph(cluster.agents, links)
    if "x_graph" in public:
        links = _links(public["x_graph"], space.agents, list(charter.members), seed)
        return Topology(Graph(space.agents, links), inner)
    spec = public.get("links", "leaderless")
    linked = [
        gateways(space, cluster, rosters)
        for cluster in space.clusters
        if (rosters := charter.rosters[cluster.name])
    ]
    links = named_links(spec, linked) if isinstance(spec, str) else [(a, b) for a, b in spec]
    links += [link for graph in inner.values() for link in graph.links]
    return Topology(Graph(space.agents, links), inner)


def _links(spec: Any, agents: Sequence[str], rosters: Sequence[str], seed: int) -> list[Link]:
    if isinstance(spec, list):
        return [(source, target) for source, target in spec]
    options: dict[str, Any] = {"type": spec} if isinstance(spec, str) else spec
    if not rosters:
        return []
    if options["type"] == "random":
        return _hashed(rosters, int(options.get("seed", seed)), options.get("extra", 1))
    is_ring = options["type"] in ("ring", "bidirectional_ring")  # which just closes over a gap
    present = set(rosters)
    return named_graph(options["type"], [a for a in agents if a in present] if is_ring else rosters)


def _hashed(nodes: Sequence[str], seed: int, extra: float) -> list[Link]:
    """Consistent hashing: a ring in the order of the names' hashes, and chords to hashed points."""

    def point(*words: object) -> float:
        return zlib.crc32(zlib.crc32(repr((seed, *words)).encode()).to_bytes(4, "big")) / 2**32

    ring = sorted(nodes, key=point)
    points = list(map(point, ring))
    chords = [
        (node, ring[bisect(points, point(node, number)) % len(ring)])
        for node in ring
        for number in range(int(extra + point(node, "share")))
    ]
    return named_graph("ring", ring) + chords
