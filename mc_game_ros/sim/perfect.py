"""Lockstep on a perfect network, computed for all agents at once. Tests hold it equal to them."""

from __future__ import annotations

import itertools
from collections import Counter, deque

import numpy as np

from ..errors import CostError
from ..monitor.convergence import Sample
from ..monitor.monitor import Monitor
from ..numerics.arrays import Array
from ..protocol import wire
from ..protocol.auto import subtotal
from ..protocol.auto.board import Board
from ..protocol.method import DivergedError
from ..protocol.reports import STRIDE
from ..protocol.start import initial_estimates
from ..scenario.scenario import Scenario
from ..topology.topology import Edge
from ..tuning.paper_matrix import PaperIteration, PaperMatrix
from .auto_iteration import AutoIteration, AutoSchedule


class _PaperRounds:
    def __init__(self, scenario: Scenario) -> None:
        self._iteration = PaperIteration(PaperMatrix(scenario), scenario.require_tuning())
        self._recent = deque([self._iteration.estimates], maxlen=STRIDE)
        self._round = 0
        self.is_locally_converged = False
        self.is_at_precision_limit = False
        self._space = scenario.game.space
        self.extra_doubles = 0

    def body_size(self, edge: Edge) -> int:
        space = self._space
        return (
            space.shared.rows + space.size
            if edge.kind == "x"
            else space.cluster_of[edge.source].size
        )

    def advance(self, round_: int) -> None:
        self._iteration.step()
        self._recent.append(self._iteration.estimates)
        self._round = round_

    def estimates(self, round_: int) -> Array:
        return self._recent[round_ - self._round - 1]

    def multipliers(self) -> Array:
        return self._iteration.multipliers.mean(axis=0)


class _BidTraffic:
    """The doubles that bids add to the x frames, each of which has every cluster's last two."""

    def __init__(self, scenario: Scenario, hops: Array) -> None:
        self._hops = hops
        self._edges = [len(scenario.topology.x.targets[agent]) for agent in scenario.agents]
        self._sizes = deque([np.zeros(len(hops), dtype=int)] * 2, maxlen=2)
        self._changes: Counter[int] = Counter()  # of the doubles in a round, by round
        self._doubles = 0

    def add(self, rounds: Array, sizes: Array) -> None:
        """A version's bids, and the rounds in which they are made."""
        if (growth := sizes - self._sizes[0]).any():
            first = int(rounds.min())
            arrivals = (rounds[:, None] + self._hops - first).ravel()
            totals = np.bincount(arrivals, np.outer(growth, self._edges).ravel())
            self._changes.update({first + k: int(n) for k, n in enumerate(totals.tolist())})
        self._sizes.append(sizes)

    def count(self, round_: int) -> int:
        """To be called for each round in turn."""
        self._doubles += sum(self._changes.pop(k) for k in list(self._changes) if k <= round_)
        return self._doubles


class _AutoRounds:
    def __init__(self, scenario: Scenario) -> None:
        self._space = space = scenario.game.space
        self._schedule = AutoSchedule(scenario)
        self._iteration = AutoIteration(scenario)
        self._oldest = initial_estimates(space, scenario.algorithm, space.agents)
        made = np.zeros(len(space.clusters), dtype=int)
        # Each common point, after the round in which each agent has it.
        self._points = deque([(self._schedule.arrivals(made), self._iteration.mixer.x)])
        self._due = self._schedule.following(made, self._iteration.mixer.stage)
        self._x_size = Board(self._iteration.x_layout, space.size).least_size
        self._layouts = dict(zip(space.clusters, self._iteration.y_layouts, strict=True))
        self._topology = scenario.topology
        self._bids = _BidTraffic(scenario, self._schedule.hops)
        self._bids.add(made, self._iteration.bid_sizes)
        self.extra_doubles = 0

    def body_size(self, edge: Edge) -> int:
        short = self._layouts[self._space.cluster_of[edge.source]].short
        return self._x_size if edge.kind == "x" else subtotal.HEAD.size // 8 + short

    def advance(self, round_: int) -> None:
        if round_ >= self._due.min():
            self._step(round_)
        self.extra_doubles += self._bids.count(round_)

    def _step(self, round_: int) -> None:
        curved = self._iteration.mixer.wants_curvature
        ready = self._points[-1][0]
        self._iteration.step()
        self._points.append((self._schedule.arrivals(self._due), self._iteration.mixer.x))
        self._bids.add(self._due, self._iteration.bid_sizes)
        if curved:
            self._count_curvature(ready, self._points[-1][0])
        self._due = self._schedule.following(self._due, self._iteration.mixer.stage)
        while self._points[0][0].max() < round_ - STRIDE and len(self._points) > 1:
            self._oldest = self._points.popleft()[1]

    @property
    def is_locally_converged(self) -> bool:
        return self._iteration.mixer.is_locally_converged

    @property
    def is_at_precision_limit(self) -> bool:
        return self._iteration.mixer.is_at_precision_limit

    def _count_curvature(self, ready: Array, over: Array) -> None:
        """An agent's y frames are long from when its subtree is ready until its next point."""
        index = self._topology.x.index
        ready = ready.copy()
        for cluster, layout in self._layouts.items():
            graph = self._topology.y[cluster.name]
            for agent in sorted(
                graph.parents, key=graph.hops_to(graph.root).__getitem__, reverse=True
            ):
                own = index[agent]
                parent = index[graph.parents[agent]]
                ready[parent] = max(ready[parent], ready[own] + 1)
                frames = int(over[own] - ready[own]) * len(graph.targets[agent])
                self.extra_doubles += frames * (layout.long - layout.short)

    def estimates(self, round_: int) -> Array:
        estimates = np.array(
            np.broadcast_to(self._oldest, (len(self._space.agents), self._space.size))
        )
        for arrivals, x in self._points:
            estimates[arrivals <= round_] = x
        return estimates

    def multipliers(self) -> Array:
        return self._iteration.mixer.price


def run_perfect(monitor: Monitor) -> None:
    scenario = monitor.scenario
    round_ = 0
    algorithm = scenario.algorithm
    edges = scenario.topology.edges
    space = scenario.game.space
    try:
        rounds = _PaperRounds(scenario) if algorithm.method == "paper" else _AutoRounds(scenario)
        doubles = sum(wire.HEAD + rounds.body_size(edge) for edge in edges)
        monitor.extras = lambda: {
            "messages": round_ * len(edges),
            "bytes": 8 * (round_ * doubles + rounds.extra_doubles),
        }
        for round_ in itertools.count():
            if round_:
                rounds.advance(round_)
            if round_ % STRIDE == 0 or round_ == algorithm.max_rounds:
                estimates = rounds.estimates(round_)
                time = round_ / algorithm.rate
                sample = Sample(
                    round_,
                    time,
                    space.agents,
                    estimates,
                    rounds.multipliers(),
                    locally_converged=rounds.is_locally_converged,
                    at_precision_limit=rounds.is_at_precision_limit,
                )
                monitor.observe(sample, rounds.estimates)
                if monitor.result is not None:
                    return
    except DivergedError:
        monitor.diverge()
    except CostError as error:
        monitor.fail(error.at(f"round {round_}"))
