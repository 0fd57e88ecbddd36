"""Measures samples of all agents' estimates, logs some of them, and gives the verdict."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import CostError, listing
from ..game.arrays import Array
from ..game.game import Game
from ..game.metrics import Metrics, consensus_error
from ..scenario.scenario import Scenario
from .result import Result
from .run_folder import RunFolder


@dataclass(frozen=True, eq=False)
class Sample:
    round: int
    time: float
    agents: Sequence[str]
    estimates: Array
    multipliers: Array
    absent: frozenset[str] = frozenset()
    may_end: bool = True
    mapping: Array | None = None  # the agents' own gradients, where their costs are not known


class Row(NamedTuple):
    round: int
    time: float
    nash_gap: float | None
    residual: float
    consensus_error: float
    residual_is_estimate: int


class Judge:
    def __init__(
        self,
        scenario: Scenario,
        folder: RunFolder | None = None,
        on_row: Callable[[Row], None] | None = None,
        row_every: float = math.inf,
        endless: bool = False,
    ) -> None:
        self.scenario, self.folder, self.endless = scenario, folder, endless
        self.result: Result | None = None
        self.error = math.inf  # the larger of the residual and the consensus error, at present
        self.extras: Callable[[], Mapping[str, Any]] = dict  # fields that only the driver knows
        self._on_row, self._row_every = on_row, row_every
        self._game, self._metrics = scenario.game, dict[frozenset[str], Metrics]()
        self._last: Sample | None = None
        self._logged: Sample | None = None
        self._first_error = math.nan
        space, costs = scenario.game.space, scenario.game.costs.values()
        # The gap needs a best response from each cluster, so rows thin out as a run goes on.
        costly = space.feasible.rows or len(space.agents) * space.size > 2000
        costly = costly or any(cost.game_type.gradient is None for cost in costs)
        self._row_every *= 10 if space.feasible.rows and space.size > 50 else 1
        self._growth = 1.25 if costly else 1.01 if scenario.algorithm.mode == "async" else 1.04

    def set_params(self, agent: str, params: Mapping[str, Any]) -> None:
        cost = self.scenario.game.costs[agent].with_params(params)
        self._game = Game(self._game.space, {**self._game.costs, agent: cost})
        self._metrics.clear()

    def observe(self, sample: Sample, earlier: Callable[[int], Array] | None = None) -> None:
        """In lockstep, `earlier` gives the estimates of any round since the last sample."""
        if self.result is not None:
            return
        try:
            self._observe(sample, earlier)
        except CostError as error:
            self.fail(error.at(f"round {sample.round}"))

    def _observe(self, sample: Sample, earlier: Callable[[int], Array] | None) -> None:
        algorithm, last = self.scenario.algorithm, self._last
        self.error = self._error(sample)
        if math.isnan(self._first_error):
            self._first_error = max(self.error, 1.0)
        done = self.error <= algorithm.tolerance and sample.may_end and not self.endless
        if earlier is not None and last is not None and sample.mapping is None:
            for past in range(last.round + 1, sample.round):
                share = (past - last.round) / (sample.round - last.round)
                then = last.time + share * (sample.time - last.time)
                look_back = done and last.may_end
                if look_back or self._is_due(past):
                    between = replace(sample, round=past, time=then, estimates=earlier(past))
                    if look_back and self._error(between) <= algorithm.tolerance:
                        sample = between
                        break
                    if self._is_due(past):
                        self._log(between)
        self._last = sample
        if done:
            gone = listing(agent for agent in self.scenario.agents if agent in sample.absent)
            self.finish("converged", gone and f"Solved without {gone}, which left.")
        elif not self.error < 1e10 * self._first_error:
            self.diverge()
        elif sample.round >= algorithm.max_rounds and not self.endless:
            self._run_out()
        elif self._is_due(sample.round, sample.time):
            self._log(sample)

    def fail(self, error: CostError) -> None:
        if error.runaway:
            self.diverge()
        else:
            self.finish("failed", str(error))

    def diverge(self) -> None:
        step = self.scenario.setup().tuning.step_size
        auto = self.scenario.algorithm.step_size is not None
        self.finish(
            "diverged",
            f"The estimates grew without bound. Try a smaller step_size, such as {step / 4:.3g}"
            f"{', or step_size: auto' if auto else ''}. `mc-game check` tells whether the game is "
            "monotone and its gradient right.",
        )

    def _run_out(self) -> None:
        if self.error > 1e3 * self._first_error:
            self.diverge()
            return
        advice = "Raise max_rounds, or try step_size: auto; too long a step can oscillate for ever."
        if self.error <= self.scenario.algorithm.tolerance:
            advice = "The tolerance was met, but an event or an agent was still awaited."
        self.finish("max_rounds", advice)

    def finish(self, status: str, message: str = "") -> Result:
        if self.result is not None:
            return self.result
        result = Result(
            status,
            message,
            step_size=self.scenario.setup().tuning.step_size,
            method=self.scenario.algorithm.method,
        )
        if (sample := self._last) is not None:
            row = self._measure(sample, with_gap=status != "diverged")
            if sample is not self._logged:
                self._write(row, sample)
            x = sample.estimates.mean(axis=0)
            result = replace(
                result,
                rounds=sample.round,
                x=x,
                decisions={name: x[block] for name, block in self.scenario.blocks.items()},
                estimates=dict(zip(sample.agents, sample.estimates, strict=True)),
                multipliers=sample.multipliers,
                nash_gap=row.nash_gap,
                residual=row.residual,
                residual_is_estimate=bool(row.residual_is_estimate),
                consensus_error=row.consensus_error,
                absent=tuple(a for a in self.scenario.agents if a in sample.absent),
                time=sample.time,
            )
        self.result = replace(
            result, **self.extras(), folder=str(self.folder.path) if self.folder else None
        )
        if self.folder is not None:
            self.folder.finish(self.result)
        return self.result

    def _metrics_for(self, absent: frozenset[str]) -> Metrics:
        if absent not in self._metrics:
            held = self._game.space.held(absent, self.scenario.setup().tuning.entries)
            self._metrics = {absent: Metrics(self._game.without(absent), held)}
        return self._metrics[absent]

    def _error(self, sample: Sample) -> float:
        mean = sample.estimates.mean(axis=0)
        residual = self._metrics_for(sample.absent).residual(mean, sample.mapping)
        if sample.round < self.scenario.algorithm.max_rounds:
            residual /= self.scenario.setup().tuning.tightening
        return max(residual, consensus_error(sample.estimates, mean))

    def _measure(self, sample: Sample, with_gap: bool = True) -> Row:
        mean, metrics = sample.estimates.mean(axis=0), self._metrics_for(sample.absent)
        exact = sample.mapping is None
        try:
            residual = metrics.residual(mean, sample.mapping)
        except CostError:  # the run has failed already, and its message says why
            residual = math.nan
        gap = metrics.nash_gap(mean) if exact and with_gap else math.nan
        return Row(
            sample.round,
            round(sample.time, 6),
            gap if np.isfinite(gap) else None,
            residual,
            consensus_error(sample.estimates, mean),
            int(not exact),
        )

    def _is_due(self, round_: int, time: float = -math.inf) -> bool:
        """Only a fresh sample passes its time, or a monitor that lags would log ever more."""
        if self.folder is None and self._on_row is None:
            return False
        logged = self._logged
        return (
            logged is None
            or round_ > self._growth * logged.round
            or time >= logged.time + self._row_every
        )

    def _log(self, sample: Sample) -> None:
        self._write(self._measure(sample, with_gap=self.folder is not None), sample)

    def _write(self, row: Row, sample: Sample) -> None:
        self._logged = sample
        if self.folder is not None:
            self.folder.add(row, sample.agents, sample.estimates)
        if self._on_row is not None:
            self._on_row(row)
