"""Who passes on what. Only roots need posts, and only members calls, and both can be long.

So each takes one shortest path. No sender can tell that an edge has failed, but a solve then stands
still. All who see that pass on everything for a while, and for twice as long each time.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from ...game.graphs.graph import Graph
from ...game.graphs.topology import Topology

# Sweeps on a perfect network. A member of an ordinary cluster is called only in one of three.
_PATIENCE = 5


class Routes(NamedTuple):
    of_posts: Mapping[int, Collection[str]]  # by the cluster's place: who sends its posts
    readers: Collection[str]  # all those together
    of_calls: Collection[str]
    sweep: int  # the most rounds that one takes


def routes(topology: Topology, clusters: Iterable[str], absent: frozenset[str]) -> Routes:
    """`clusters` are in the order of their places."""
    return _routes(topology.x, tuple(topology.y[name] for name in clusters), absent)


@lru_cache(maxsize=4)  # the agents of a process ask for the same few, each for itself
def _routes(x: Graph, ys: tuple[Graph, ...], absent: frozenset[str]) -> Routes:
    x, left = x.without(absent), (y.without([a for a in y.nodes if a in absent]) for y in ys)
    trees = {place: y for place, y in enumerate(left) if y.nodes}
    if not trees or (absent and any(graph.disconnection() for graph in (x, *trees.values()))):
        return Routes(dict.fromkeys(trees, x.nodes), x.nodes, x.nodes, 1)  # no solve can finish
    roots = [y.root for y in trees.values()]
    posts = {place: _paths(x, y.root, roots) for place, y in trees.items()}
    calls = [_paths(y, y.root, y.nodes) for y in trees.values()]
    up = max(max(y.hops_to(y.root).values()) for y in trees.values())
    of_posts = {place: senders | {trees[place].root} for place, (senders, _) in posts.items()}
    return Routes(
        of_posts,
        {name for senders in of_posts.values() for name in senders},
        {name for senders, _ in calls for name in senders},
        max(down for _, down in calls) + up + max(1, *(hops for _, hops in posts.values())),
    )


def _paths(graph: Graph, start: str, ends: Collection[str]) -> tuple[set[str], int]:
    """Who must send, for news to reach the `ends` soonest; and the hops that it takes."""
    hops, before, senders = graph.hops_from(start), graph.tree_from(start), set()
    for node in ends:
        while node != start:
            node = before[node]
            if node in senders:
                break
            senders.add(node)
    return senders, max(hops[node] for node in ends)


class Forwarding:
    """One agent's part in the routes."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._known: object = None
        self._quiet = 0  # steps since there was news
        self._stalls = 0  # in this solve
        self._flooding = 0  # steps for which it still passes on everything

    def follow(self, routes: Routes) -> None:
        self._places = {place for place, names in routes.of_posts.items() if self._name in names}
        self._readers = routes.readers if self._places else None
        self._has_callees = self._name in routes.of_calls
        self._patience = _PATIENCE * routes.sweep

    def step(self, known: object, is_solving: bool) -> None:
        """Where frames may be lost. `known` changes with any news of the solve."""
        self._quiet = self._quiet + 1 if is_solving and known == self._known else 0
        self._known = known
        if not is_solving:
            self._stalls = self._flooding = 0
        elif self._quiet >= self._patience:
            self._stalls += self._quiet == self._patience
            self._flooding = self._patience * 2**self._stalls
        elif self._flooding:
            self._flooding -= 1

    def passes_posts(self, place: int) -> bool:
        return self._flooding > 0 or place in self._places

    @property
    def readers(self) -> Collection[str] | None:
        """Of the posts that it passes on; None for all its targets."""
        return None if self._flooding else self._readers

    @property
    def passes_calls(self) -> bool:
        return self._flooding > 0 or self._has_callees
