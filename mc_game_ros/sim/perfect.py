"""Lockstep on a perfect network, computed for all agents at once. Tests hold it equal to them."""

from __future__ import annotations

import itertools
from collections import deque

import numpy as np

from ..errors import CostError
from ..game.arrays import Array
from ..monitor.judge import Judge, Sample
from ..protocol import wire
from ..protocol.method import DivergedError
from ..protocol.reports import STRIDE
from ..protocol.setup import initial_estimates
from ..scenario.scenario import Scenario
from ..tuning.paper_matrix import PaperIteration, PaperMatrix
from ..tuning.tree_iteration import TreeIteration, TreeSchedule, first_version


class _PaperRounds:
    def __init__(self, scenario: Scenario) -> None:
        self._iteration = PaperIteration(PaperMatrix(scenario), scenario.setup().tuning)
        self._recent = deque([self._iteration.estimates], maxlen=STRIDE)
        self._round = 0
        space = scenario.game.space
        self.x_size, self.y_extra = space.shared.rows + space.size, 0

    def advance(self, round_: int) -> None:
        self._iteration.step()
        self._recent.append(self._iteration.estimates)
        self._round = round_

    def estimates(self, round_: int) -> Array:
        return self._recent[round_ - self._round - 1]

    def multipliers(self) -> Array:
        return self._iteration.multipliers.mean(axis=0)


class _TreeRounds:
    def __init__(self, scenario: Scenario) -> None:
        self._space = space = scenario.game.space
        self._schedule = TreeSchedule(scenario)
        self._iteration = TreeIteration(scenario, scenario.setup().tuning, first_version(scenario))
        self._owner = np.repeat(np.arange(len(space.clusters)), [c.size for c in space.clusters])
        self._hops = np.ascontiguousarray(self._schedule.hops.T[:, self._owner], dtype=np.int16)
        self._spread = self._schedule.hops.max(axis=1)
        self._oldest = initial_estimates(space, scenario.algorithm, space.agents)
        made = np.zeros(len(space.clusters), dtype=int)
        self._versions = deque([(made, self._iteration.x)])
        self._due = self._schedule.following(made)
        count = len(space.clusters)
        self.x_size, self.y_extra = count + 2 * (count * space.shared.rows + space.size), 2

    def advance(self, round_: int) -> None:
        if round_ < self._due.min():
            return
        self._iteration.step()
        self._versions.append((self._due, self._iteration.x))
        self._due = self._schedule.following(self._due)
        while (self._versions[0][0] + self._spread).max() < round_ - STRIDE:
            self._oldest = self._versions.popleft()[1]

    def estimates(self, round_: int) -> Array:
        estimates = np.array(np.broadcast_to(self._oldest, self._hops.shape))
        for made, x in self._versions:
            np.copyto(estimates, x, where=self._hops <= (round_ - made)[self._owner])
        return estimates

    def multipliers(self) -> Array:
        return np.maximum(self._iteration.multipliers, self._space.shared_rows[2])


def run_perfect(judge: Judge) -> None:
    scenario, round_ = judge.scenario, 0
    algorithm, edges, space = scenario.algorithm, scenario.topology.edges, scenario.game.space
    try:
        rounds = _PaperRounds(scenario) if algorithm.method == "paper" else _TreeRounds(scenario)
        doubles = wire.HEAD * len(edges) + sum(
            rounds.x_size if e.kind == "x" else rounds.y_extra + space.cluster_of[e.source].size
            for e in edges
        )
        judge.extras = lambda: {"messages": round_ * len(edges), "bytes": round_ * 8 * doubles}
        for round_ in itertools.count():
            if round_:
                rounds.advance(round_)
            if round_ % STRIDE == 0 or round_ == algorithm.max_rounds:
                estimates, time = rounds.estimates(round_), round_ / algorithm.rate
                sample = Sample(round_, time, space.agents, estimates, rounds.multipliers())
                judge.observe(sample, rounds.estimates)
                if judge.result is not None:
                    return
    except DivergedError:
        judge.diverge()
    except CostError as error:
        judge.fail(error.at(f"round {round_}"))
