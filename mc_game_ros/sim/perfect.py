"""Lockstep on a perfect network, computed for all agents at once. Tests hold it equal to them."""

from __future__ import annotations

import itertools
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import CostError
from ..game.graphs.network import Network
from ..methods.auto.proposal_log import ProposalLog
from ..methods.base import DivergedError
from ..methods.mode import LOCKSTEP
from ..methods.paper_tuner.matrix import PaperIteration, PaperMatrix
from ..methods.setup import Setup
from ..methods.start import initial_estimates
from ..numerics.arrays import Array
from ..numerics.blas import ONE_BLAS_THREAD
from ..protocol.codec import frames, header
from ..protocol.codec.methods import x_codec, y_codec
from ..protocol.codec.proposals import encode_bid
from ..protocol.reports import STRIDE
from ..protocol.wording import explain
from ..runs.monitor import Monitor
from ..runs.result import Result
from ..runs.steps import Moment
from ..scenario.scenario import Scenario
from ..verify.sample import Sample, Spent
from ..verify.verdict import Status
from .auto_iteration import AutoIteration, AutoSchedule
from .network import VirtualNetwork
from .traffic import Traffic, by_round


class _PaperRounds:
    def __init__(self, scenario: Scenario) -> None:
        self._iteration = PaperIteration(PaperMatrix(scenario), scenario.require_tuning())
        self._recent = deque([self._iteration.estimates], maxlen=STRIDE)
        self._round = 0
        self._agents = len(scenario.agents)

    def spent(self, round_: int) -> tuple[int, int]:
        """The doubles that its frames had beyond their least, and the gradient calls."""
        return 0, (round_ + 1) * self._agents

    def advance(self, round_: int) -> None:
        self._iteration.step()
        self._recent.append(self._iteration.estimates)
        self._round = round_

    def estimates(self, round_: int) -> Array:
        return self._recent[round_ - self._round - 1]

    def findings(self) -> dict[str, Any]:
        """The fields of a sample that follow from the method's state."""
        return {"multipliers": self._iteration.multipliers.mean(axis=0)}


class _AutoTraffic(Traffic):
    """Its frames restate all, so each is as long as the last until something changes."""

    def __init__(self, scenario: Scenario, hops: Array) -> None:
        super().__init__()
        self._hops = hops
        self._edges = [len(scenario.topology.x.targets[agent]) for agent in scenario.agents]
        self._sizes = deque([np.zeros(len(hops), dtype=int)] * 2, maxlen=2)
        self._changes: Counter[int] = Counter()  # of the doubles in a round, by round
        self._level = 0  # of the doubles in the last round's frames

    def add(self, first: int, doubles: int) -> None:
        """In each round from this one on."""
        self._changes[first] += doubles

    def add_bids(self, rounds: Array, log: ProposalLog) -> None:
        """A version's, and when they are made. Each x frame has every cluster's last two."""
        sizes = np.array([len(encode_bid(pair.latest.bid)) // 8 for pair in log.pairs])
        if (growth := sizes - self._sizes[0]).any():
            arrivals = (rounds[:, None] + self._hops).ravel()
            self._changes.update(by_round(arrivals, np.outer(growth, self._edges).ravel()))
        self._sizes.append(sizes)

    def advance(self) -> None:
        self._level += self._changes.pop(self.round, 0)
        self.doubles[self.round] = self._level
        super().advance()


class _Point(NamedTuple):
    """A common point."""

    arrivals: Array  # the round in which each agent has it
    x: Array


class _AutoRounds:
    def __init__(self, scenario: Scenario, setup: Setup) -> None:
        self._space = space = scenario.game.space
        self._schedule = AutoSchedule(scenario)
        self._iteration = AutoIteration(scenario.game, setup)
        self._oldest = initial_estimates(space, scenario.algorithm, space.agents)
        made = np.zeros(len(space.clusters), dtype=int)
        self._points = deque([self._point(made)])
        self._due = self._schedule.following(made, self._iteration.mixer.stage)
        self._y_sizes = _y_sizes(setup)
        self._topology = scenario.topology
        self._traffic = _AutoTraffic(scenario, self._schedule.hops)
        self._traffic.add_bids(made, self._iteration.follower.log)
        self._long_frames: list[tuple[int, int]] = []  # an agent's place, and its extra doubles
        self._evaluate()
        self._traffic.advance()
        self.spent = self._traffic.until

    def _point(self, made: Array) -> _Point:
        return _Point(self._schedule.arrivals(made), self._iteration.mixer.x)

    def advance(self, round_: int) -> None:
        if round_ >= self._due.min():
            self._step(round_)
        self._traffic.advance()

    def _step(self, round_: int) -> None:
        self._iteration.step()
        self._points.append(self._point(self._due))
        self._traffic.add_bids(self._due, self._iteration.follower.log)
        self._evaluate()
        self._due = self._schedule.following(self._due, self._iteration.mixer.stage)
        while len(self._points) > 1 and self._points[1].arrivals.max() < round_ - STRIDE:
            self._oldest = self._points.popleft().x

    def _evaluate(self) -> None:
        """An agent's y frames are long from when its subtree is ready until its next point."""
        ready = self._points[-1].arrivals.copy()
        self._traffic.calls.update(by_round(ready, self._iteration.evaluate()))
        while self._long_frames:
            own, doubles = self._long_frames.pop()
            self._traffic.add(int(ready[own]), -doubles)
        if not self._iteration.mixer.wants_curvature:
            return
        index = self._topology.x.index
        for cluster, (short, long) in self._y_sizes.items():
            graph = self._topology.y[cluster]
            for agent in sorted(
                graph.parents, key=graph.hops_to(graph.root).__getitem__, reverse=True
            ):
                own = index[agent]
                parent = index[graph.parents[agent]]
                ready[parent] = max(ready[parent], ready[own] + 1)
                doubles = len(graph.targets[agent]) * (long - short)
                self._traffic.add(int(ready[own]), doubles)
                self._long_frames.append((own, doubles))

    def estimates(self, round_: int) -> Array:
        estimates = np.array(
            np.broadcast_to(self._oldest, (len(self._space.agents), self._space.size))
        )
        for arrivals, x in self._points:
            estimates[arrivals <= round_] = x
        return estimates

    def findings(self) -> dict[str, Any]:
        mixer = self._iteration.mixer
        return {
            "multipliers": mixer.price,
            "locally_converged": mixer.is_locally_converged,
            "at_precision_limit": mixer.is_at_precision_limit,
        }


def _y_sizes(setup: Setup) -> dict[str, Sequence[int]]:
    """Of each cluster's bodies, in doubles."""
    return {c.name: y_codec(setup, c.agents[0]).sizes for c in setup.space.clusters}


def _least_traffic(setup: Setup) -> Array:
    """The frames, and their doubles, before each round of the graphs' period and after the last."""
    x, ys = x_codec(setup).sizes[0], _y_sizes(setup)
    before_y = len(frames.NO_CHECK) // 8
    rounds = [(0, 0)]
    for turn in map(setup.topology.at, range(setup.topology.period)):
        bodies = [x] * len(turn.x.links)
        for name, graph in turn.y.items():
            bodies += [before_y + ys[name][0]] * len(graph.links)
        rounds.append((len(bodies), sum(bodies) + len(bodies) * header.LENGTH // 8))
    return np.cumsum(rounds, axis=0)


def trial(scenario: Scenario, **settings: Any) -> Result:
    """Of a prepared scenario, whatever its mode and network. `settings` change its algorithm."""
    algorithm = replace(scenario.algorithm, mode=LOCKSTEP, continuous=False, **settings)
    monitor = Monitor(replace(scenario, algorithm=algorithm, network=Network()))
    with np.errstate(all="ignore"), ONE_BLAS_THREAD:
        run_perfect(monitor)
    assert monitor.result is not None
    return monitor.result


def _rounds(scenario: Scenario, setup: Setup) -> Any:
    if setup.space.sums:
        from .sum_rounds import SumRounds  # SciPy is slow to import

        return SumRounds(scenario)
    is_paper = scenario.algorithm.method == "paper"
    return _PaperRounds(scenario) if is_paper else _AutoRounds(scenario, setup)


def run_perfect(monitor: Monitor) -> None:
    scenario = monitor.scenario
    if scenario.algorithm.own is not None:  # for which there is no shortcut
        return VirtualNetwork(scenario, monitor).run()
    round_ = 0
    algorithm = scenario.algorithm
    space = scenario.game.space
    try:
        setup = scenario.setup()
        rounds = _rounds(scenario, setup)
        *early, (all_frames, all_doubles) = _least_traffic(setup).tolist()

        def moment(k: int) -> Moment:
            extra, calls = rounds.spent(k)
            periods, (count, doubles) = k // len(early), early[k % len(early)]
            doubles += periods * all_doubles + extra
            spent = Spent(periods * all_frames + count, 8 * doubles, calls)
            return Moment(k, k / algorithm.rate, space.agents, rounds.estimates(k), spent)

        for round_ in itertools.count():
            if round_:
                rounds.advance(round_)
            if round_ % STRIDE == 0 or round_ == algorithm.max_rounds:
                sample = Sample(**moment(round_)._asdict(), **rounds.findings())
                monitor.observe(sample, moment)
                if space.sums and rounds.obstacle:
                    monitor.finish(Status.STALLED, explain(rounds.obstacle))
                if monitor.result is not None:
                    return
    except DivergedError:
        monitor.diverge()
    except CostError as error:
        monitor.fail(error.at(f"round {round_}"))
