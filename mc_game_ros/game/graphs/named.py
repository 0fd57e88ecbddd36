"""Graphs and links between clusters that a scenario can ask for by name."""

from __future__ import annotations

import random
from collections.abc import Sequence
from itertools import permutations

from .graph import Link

# Of each node in a tree. A sweep takes two rounds for each level, and 4,681 nodes fit in four.
_CHILDREN = 8


def named_graph(name: str, nodes: Sequence[str], seed: int = 0, extra: float = 1.0) -> list[Link]:
    if name == "complete":
        return [(a, b) for a, b in permutations(nodes, 2)]
    if name == "star":
        return _both_ways([(nodes[0], node) for node in nodes[1:]])
    if name == "tree_ring":
        tree = [(nodes[(place - 1) // _CHILDREN], nodes[place]) for place in range(1, len(nodes))]
        return _both_ways(tree + _ring(nodes))
    if name == "random":
        return _random(nodes, seed, extra)
    return _both_ways(_ring(nodes)) if name == "bidirectional_ring" else _ring(nodes)


def named_links(name: str, clusters: Sequence[Sequence[str]]) -> list[Link]:
    leaders = [agents[0] for agents in clusters]
    if name == "leader":
        return named_graph("complete", leaders)
    if name == "leader_ring":
        return _ring(leaders)
    if name == "complete":
        return [(a, b) for one, other in permutations(clusters, 2) for a in one for b in other]
    return [
        (agent, following[place % len(following)])
        for agents, following in zip(clusters, [*clusters[1:], clusters[0]], strict=True)
        for place, agent in enumerate(agents)
    ]


def _ring(nodes: Sequence[str]) -> list[Link]:
    return list(zip(nodes, [*nodes[1:], nodes[0]], strict=True))


def _both_ways(links: list[Link]) -> list[Link]:
    return links + [(b, a) for a, b in links]


def _random(nodes: Sequence[str], seed: int, extra: float) -> list[Link]:
    """A ring in random order, which keeps it strongly connected, and `extra` draws a node."""
    # Only random() is promised to give the same numbers in every version of Python.
    draw = random.Random(f"{seed}/{nodes[0]}").random
    links = _ring(sorted(nodes, key=lambda _: draw()))
    for _ in range(round(extra * len(nodes))):
        links.append((nodes[int(draw() * len(nodes))], nodes[int(draw() * len(nodes))]))
    return links
