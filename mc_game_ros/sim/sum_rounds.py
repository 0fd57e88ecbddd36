"""The interior-point method seen from above: the agents' own roots, with all members at once."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np

from ..game.error_bound import ErrorBound
from ..game.graphs.graph import Graph
from ..methods.holding import Mark
from ..methods.interior_point import messages as m
from ..methods.interior_point.attempt import Task, reachable
from ..methods.interior_point.clearing import Clearing
from ..methods.interior_point.finished import obstacle
from ..methods.interior_point.members import Members
from ..methods.interior_point.routes import Routes, routes
from ..methods.interior_point.solve import Solve
from ..methods.start import initial_estimates
from ..numerics.arrays import Array
from ..numerics.interior.slope import Slope
from ..numerics.triangle import triangle_length
from ..protocol.codec.records import count_doubles
from ..protocol.reports import STRIDE
from ..reasons import Reason
from ..scenario.scenario import Scenario
from .traffic import Traffic, by_round

_SERIAL = m.Serial(0, 0, 0)


class _Cluster:
    """Its members, and the rounds that a call and the replies take. Arrays are by agent."""

    def __init__(self, scenario: Scenario, task: Task, routes: Routes) -> None:
        cluster, game = task.space.clusters[task.place], scenario.game
        graph, x = scenario.topology.y[cluster.name], scenario.topology.x
        names, self._size = cluster.agents, cluster.size
        costs = [game.costs[name] for name in names]
        self.members = Members(
            costs, game.terms[cluster.name], np.zeros(self._size), task.tolerance
        )
        self.solve = Solve(task, 1)
        self.sweeps = self.solve.run()
        self.agents = slice(first := x.index[names[0]], first + len(names))
        spread, down = x.hops_from(graph.root), graph.hops_from(graph.root)
        self.hops = np.array([spread[name] for name in scenario.agents])  # of its posts
        self.root = x.index[graph.root]
        self.down = np.array([down[name] for name in names])
        edges = np.array([len(graph.targets[name]) for name in names])
        self.call_edges = edges * np.array([name in routes.of_calls for name in names])
        self.reply_edges = edges * (self.down > 0)
        self.post_edges = np.zeros(len(x.nodes), dtype=int)
        for name in routes.of_posts[task.place]:
            self.post_edges[x.index[name]] = len(x.targets[name])
        self._has_gradients = any(not cost.is_zero for cost in costs)
        self._sum_up(
            graph, np.array([cost.own.slope_shape() if cost.own else (0, 0) for cost in costs])
        )

    def _sum_up(self, graph: Graph, shapes: Array) -> None:
        """When each subtree's reply is complete, and about how long its slope is."""
        self.up, depth, index = self.down.copy(), graph.hops_to(graph.root), graph.index
        up, (entries, factors) = self.up.tolist(), shapes.T.tolist()
        for name in sorted(graph.parents, key=depth.__getitem__, reverse=True):
            own, parent = index[name], index[graph.parents[name]]
            up[parent] = max(up[parent], up[own] + 1)
            entries[parent] = max(entries[parent], entries[own])
            factors[parent] += factors[own]
        self.up = np.array(up)
        lengths = 2 * np.array(entries) + self._size * np.array(factors)
        self._slopes = np.minimum(lengths, triangle_length(self._size))

    def reply_doubles(self, total: m.ReplyBody) -> Array | int:
        slopes: Array | int = 0
        if isinstance(total, m.Weights | m.Linearised) and not self._has_gradients:
            total = total._replace(gradient=None)
        if isinstance(total, m.Linearised):
            total, slopes = total._replace(model=total.model._replace(slope=Slope())), self._slopes
        return count_doubles(m.Reply(_SERIAL, 0, total)) + slopes


class SumRounds:
    def __init__(self, scenario: Scenario) -> None:
        self._space = space = scenario.game.space
        self._tolerance = scenario.algorithm.tolerance
        self._excluded = [name for name, cost in scenario.game.costs.items() if cost.is_excluded]
        self._oldest = initial_estimates(space, scenario.algorithm, space.agents)
        live, clearing = tuple(range(len(space.clusters))), Clearing(space)
        marks, topology = np.full(space.size, Mark.UNKNOWN), scenario.topology
        ways = routes(topology, (cluster.name for cluster in space.clusters), frozenset())
        self._clusters = []
        for place, cluster in enumerate(space.clusters):
            x = self._oldest[topology.x.index[topology.y[cluster.name].root]]
            known = scenario.shares_are_stated, x, marks, reachable(self._tolerance), clearing
            self._clusters.append(_Cluster(scenario, Task(space, place, live, (), *known), ways))
        self._edges = np.array([len(topology.x.targets[name]) for name in space.agents])
        self._ready = np.ones(len(live), dtype=int)  # when each root has all posts of a sweep
        self._posts: dict[int, m.PostBody] | None = None
        self._points: deque[tuple[Array, m.Move]] = deque()  # with the round for each agent
        self._answer: tuple[int, m.Answer] | None = None  # with the round by which all have it
        self._found: dict[str, Any] | None = None
        self._traffic = Traffic()
        self._traffic.advance()
        self.spent = self._traffic.until

    def advance(self, round_: int) -> None:
        while self._answer is None and self._ready.min() <= round_:
            self._sweep()
        while self._points and self._points[0][0].max() < round_ - STRIDE:
            self._oldest = self._points.popleft()[1].x
        self._traffic.advance()

    def estimates(self, round_: int) -> Array:
        shape = len(self._space.agents), self._space.size
        estimates = np.broadcast_to(self._oldest, shape)
        for arrivals, move in self._points:
            if (has_it := arrivals <= round_).all():
                estimates = np.broadcast_to(move.x, shape)
            elif has_it.any():
                estimates = np.where(has_it[:, None], move.x, estimates)
        return estimates

    @property
    def obstacle(self) -> Reason | None:
        if (answer := self._known_answer) is None:
            return None
        found = (obstacle(answer, self._space, c, frozenset()) for c in self._space.clusters)
        return next(filter(None, found), None)

    def findings(self) -> dict[str, Any]:
        """The fields of a sample that follow from the method's state."""
        answer, clusters = self._known_answer, self._clusters
        if answer is None or answer.x is None:
            error = ErrorBound(relative=clusters[0].members.error)
            multipliers = np.zeros(self._space.shared_count)
            return {"multipliers": multipliers, "error_bound": error, "excluded": self._excluded}
        if self._found is None:
            attempts = {
                c.name: each.solve.attempt
                for c, each in zip(self._space.clusters, clusters, strict=True)
            }
            bounds = [(0.0, answer.error), *(each.error_bound() for each in attempts.values())]
            bound = ErrorBound(*np.max(bounds, axis=0).tolist())
            self._found = {
                "multipliers": answer.shared_multipliers,
                "cluster_multipliers": {
                    name: each.multipliers() for name, each in attempts.items()
                },
                "members": {
                    a: c for each in clusters for a, c in each.members.contributions().items()
                },
                "loads": {
                    name: each.members.load for name, each in zip(attempts, clusters, strict=True)
                },
                "excluded": self._excluded,
                "error_bound": bound,
                "locally_converged": bound.is_useful(self._tolerance),
                "at_precision_limit": bound.is_useful(self._tolerance),
            }
        return self._found

    @property
    def _known_answer(self) -> m.Answer | None:
        return self._answer[1] if self._answer and self._answer[0] <= self._traffic.round else None

    def _sweep(self) -> None:
        posts, made, move, answer = {}, self._ready.copy(), None, None
        arrivals = np.zeros(len(self._edges), dtype=int)
        for place, each in enumerate(self._clusters):
            try:
                said: Any = each.sweeps.send(self._posts)
                if isinstance(said, m.CallBody):
                    move = said if isinstance(said, m.Move) else move
                    arrivals[each.agents] = made[place] + each.down
                    said = each.sweeps.send(self._ask(each, said, made[place]))
                    made[place] += each.up.max()
            except StopIteration as end:
                answer = end.value
                continue
            posts[place] = said
            doubles = count_doubles(m.Post(place, _SERIAL, 0, 0, said))
            self._count(made[place] + each.hops, doubles * each.post_edges)
        spreads = np.array([each.hops for each in self._clusters]) + made[:, None]
        if answer is not None:
            self._count(spreads.min(axis=0), count_doubles(answer) * self._edges)
            self._answer = int(spreads.min(axis=0).max()), answer
        elif move is not None:
            self._points.append((arrivals, move))
        roots = [each.root for each in self._clusters]
        self._posts, self._ready = posts, np.maximum(spreads[:, roots].max(axis=0), made + 1)

    def _ask(self, cluster: _Cluster, call: m.CallBody, round_: int) -> m.ReplyBody:
        before = cluster.members.gradient_calls
        total = cluster.members.answer(call)
        calls = cluster.members.gradient_calls - before
        self._traffic.calls[round_ + int(cluster.down.max())] += calls
        doubles = count_doubles(m.Call(_SERIAL, call))
        self._count(round_ + cluster.down, doubles * cluster.call_edges)
        self._count(round_ + cluster.up, cluster.reply_doubles(total) * cluster.reply_edges)
        return total

    def _count(self, rounds: Array, doubles: Array) -> None:
        self._traffic.doubles.update(by_round(rounds, doubles))
