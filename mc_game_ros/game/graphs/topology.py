"""The graphs of a game: one for x over all agents, and one for y inside each cluster."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from .graph import Graph


class Edge(NamedTuple):
    """One topic: messages of one kind, 'x' or 'y', from one agent to another."""

    source: str
    target: str
    kind: str

    def __str__(self) -> str:
        return f"{self.source} -> {self.target} ({self.kind})"


@dataclass(frozen=True, eq=False)
class Topology:
    """If the graphs change each round, `x` and `y` are the unions of those of its `turns`."""

    x: Graph
    y: Mapping[str, Graph]  # by cluster
    turns: Sequence[Topology] = ()

    @property
    def period(self) -> int:
        """The most rounds that news may take to cross one edge."""
        return len(self.turns) or 1

    def at(self, round_: int) -> Topology:
        """The graphs on which the messages of that round travel."""
        return self.turns[round_ % len(self.turns)] if self.turns else self

    @cached_property
    def union(self) -> Graph:
        inner = (link for graph in self.y.values() for link in graph.links)
        return Graph(self.x.nodes, [*self.x.links, *inner])

    @cached_property
    def edges(self) -> tuple[Edge, ...]:
        inner = (Edge(*link, "y") for graph in self.y.values() for link in graph.links)
        return (*(Edge(*link, "x") for link in self.x.links), *inner)

    def edges_into(self, agent: str) -> list[Edge]:
        return self._ends[1].get(agent, [])

    def edges_from(self, agent: str) -> list[Edge]:
        return self._ends[0].get(agent, [])

    @cached_property
    def _ends(self) -> tuple[dict[str, list[Edge]], dict[str, list[Edge]]]:
        by_source: dict[str, list[Edge]] = {}
        by_target: dict[str, list[Edge]] = {}
        for edge in self.edges:
            by_source.setdefault(edge.source, []).append(edge)
            by_target.setdefault(edge.target, []).append(edge)
        return by_source, by_target

    def disconnection(self, absent: Collection[str]) -> str:
        """What is cut off once the `absent` agents are gone; empty if nothing is."""
        graphs = {"the x graph": self.x, **{f"cluster {n}": g for n, g in self.y.items()}}
        cuts = {where: graph.without(absent).disconnection() for where, graph in graphs.items()}
        return "; ".join(f"in {where}, {cut}" for where, cut in cuts.items() if cut)
