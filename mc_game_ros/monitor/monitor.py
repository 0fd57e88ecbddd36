"""Takes samples of all agents' estimates, logs some of them, and decides how the run ends."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import CostError, listing
from ..game_model.cost import Cost
from ..game_model.game import Game
from ..game_model.kinks import explain_kink
from ..game_model.metrics import consensus_error
from ..game_model.own_problem import exclusion
from ..game_model.remainder import remainder
from ..game_model.space import Space
from ..numerics.arrays import Array, max_norm
from ..scenario.scenario import Scenario
from .convergence import Assessment, Convergence, Sample
from .metrics_log import MetricsLog, Row
from .result import Result, with_decisions
from .run_folder import RunFolder
from .stagnation import Stagnation
from .sum_convergence import SumConvergence, cluster_prices

# Times their first size, by which the paper's estimates have diverged: for certain, and if the
# rounds have run out too. A game in large units grows by up to 1e8 on its way to the answer.
_DIVERGED, _DIVERGING = 1e10, 1e3

_UNCHECKED = (
    "Each member checked its own problem. The monitor, which lacks some, checked that their parts "
    "add up to x, and that x meets the public constraints."
)


class Monitor:
    def __init__(
        self,
        scenario: Scenario,
        folder: RunFolder | None = None,
        on_row: Callable[[Row], None] | None = None,
        row_every: float = math.inf,
        endless: bool = False,
    ) -> None:
        self.scenario = scenario
        self.folder = folder
        self.endless = endless
        self.result: Result | None = None
        self.gone: frozenset[str] = frozenset()  # of an open game: listed, but no members now
        self.error = math.inf  # the larger of the residual and the consensus error, at present
        # The fields of a result that only the driver knows, given its number of rounds.
        self.extras: Callable[[int], Mapping[str, Any]] = lambda rounds: {}
        self.remarks: Callable[[], list[str]] = list  # lines to end any result's message
        self._log = MetricsLog(scenario, folder, on_row, row_every)
        self._game = scenario.game
        self._algorithm = scenario.algorithm
        self._tuning = scenario.require_tuning()
        self._stagnation = Stagnation()
        self._convergence: tuple[object, Convergence] | None = None
        self._last: Sample | None = None
        self._first_residual = self._first_size = math.nan
        self._assessment = Assessment(math.inf, math.inf)

    def regroup(
        self, scenario: Scenario, members: Mapping[str, str], serial: int, time: float
    ) -> None:
        """An open game has changed. `members` have their clusters, and `serial` counts updates."""
        self.scenario, self._game = scenario, scenario.game
        self.gone = frozenset(scenario.agents).difference(members)
        self._convergence = self._last = None
        self._stagnation = Stagnation()
        self.error = math.inf
        if self.folder is not None:
            self.folder.regroup(scenario, members, serial, time)

    def set_cost(self, cost: Cost) -> None:
        self._game = Game(self._game.space, {**self._game.costs, cost.agent.name: cost})
        self.set_space(self._game.space)

    def set_space(self, space: Space) -> None:
        self._game = self._game.with_space(space)
        self._convergence = None

    def observe(self, sample: Sample, earlier: Callable[[int], Array] | None = None) -> None:
        """In lockstep, `earlier` gives the estimates of any round since the last sample."""
        if self.result is not None:
            return
        sample = replace(sample, may_end=False) if self.endless else sample
        last = self._last
        self._last = sample
        try:
            self._assessment = found = self._convergence_for(sample).follow(sample)
        except CostError as error:
            # Under `auto` this may be a trial point. The agents know, and backtrack or fail.
            # And in a live game, a cost may fail for a moment.
            trial = self._algorithm.method == "auto" and not sample.locally_converged
            if not (trial or self._algorithm.continuous):
                self._last = last
                self.fail(error.at(f"round {sample.round}"))
                return
            self._assessment = found = Assessment(math.nan, math.nan)
        self.error = found.error
        if math.isnan(self._first_residual):
            self._first_residual = max(found.residual, 1.0)
            self._first_size = max(max_norm(sample.estimates), 1.0)
        try:
            self._assessment = found = self._convergence_for(sample).confirm(sample, found)
        except CostError as error:
            self.fail(error.at(f"round {sample.round}"))
            return
        done = bool(found.status)
        # The members' decisions are known only as of a sample.
        if earlier and last is not None and sample.mapping is None and not sample.members:
            found = self._look_back(last, sample, earlier, done and last.may_end) or found
        if done:
            gone = listing(agent for agent in self.scenario.agents if agent in sample.absent)
            lines = [gone and f"Solved without {gone}, which left.", found.note]
            if sample.members and sample.mapping is not None:
                lines.append(_UNCHECKED)
            self.finish(found.status, "\n".join(filter(None, lines)))
        elif self._has_grown(_DIVERGED):
            self.diverge()
        elif sample.round >= self._algorithm.max_rounds and not self.endless:
            self._end_at_max_rounds(sample)
        elif self._is_stagnating(sample) and (end := self._hovering(sample)).status:
            self.finish(end.status, end.note)
        elif self._log.is_due(sample.round, sample.time):
            self._log_row(sample)

    def _look_back(
        self, last: Sample, sample: Sample, earlier: Callable[[int], Array], done: bool
    ) -> Assessment | None:
        """Log the rounds between two samples. If `done`, end at the first that was."""
        convergence = self._convergence_for(sample)
        for past in range(last.round + 1, sample.round):
            if not ((due := self._log.is_due(past)) or done):
                continue
            share = (past - last.round) / (sample.round - last.round)
            then = last.time + share * (sample.time - last.time)
            between = replace(
                sample, round=past, time=then, estimates=earlier(past), locally_converged=False
            )
            try:
                if done and convergence.could_agree(between):
                    same = np.array_equal(between.estimates, sample.estimates)
                    found = self._assessment if same else convergence.assess(between)
                    if found.status == self._assessment.status:
                        self._last = between
                        return found
            except CostError:  # a trial point
                continue
            if due:
                self._log_row(between)
        return None

    def _has_grown(self, factor: float) -> bool:
        """The residual alone may leap to the size of the costs, when x comes off a bound.

        Under `auto`, a trial point may be far out, and the agents themselves report divergence.
        """
        return (
            self._algorithm.method == "paper"
            and self._assessment.residual > factor * self._first_residual
            and self._last is not None
            and max_norm(self._last.estimates) > factor * self._first_size
        )

    def fail(self, error: CostError) -> None:
        if error.runaway:
            self.diverge()
        else:
            self.finish("failed", str(error))

    def diverge(self) -> None:
        advice = "The game may have no equilibrium: is some cost unbounded below?"
        if self._algorithm.method == "paper":
            advice = f"Try a smaller step_size, such as {self._tuning.step_size / 4:.3g}"
            advice += "." if self._tuning.is_found else ", or step_size: auto."
        self.finish(
            "diverged",
            f"The estimates grew without bound. {advice} `mc-game check` tells whether the game is "
            "monotone and its gradient right.",
        )

    def _end_at_max_rounds(self, sample: Sample) -> None:
        if self._has_grown(_DIVERGING):
            self.diverge()
            return
        advice = "Raise max_rounds, or ask `mc-game check` whether the game is monotone."
        if self._algorithm.method == "paper" and not self._tuning.is_found:
            advice = "Raise max_rounds, or try step_size: auto; a long step can swing for ever."
        if self.error <= self._algorithm.tolerance and not sample.may_end:
            advice = "The tolerance was met, but an event or an agent was still awaited."
        elif self.error <= self._algorithm.tolerance and self._algorithm.tolerance:
            advice = f"The residual is small, but x is not yet at the equilibrium. {advice}"
        self.finish("max_rounds", self._kink(sample) or advice)

    def _is_stagnating(self, sample: Sample) -> bool:
        """The paper's method may just be slow."""
        if self._algorithm.method == "paper":
            return False
        is_coarse = self._game.has_noise(sample.estimates[0])
        return self._stagnation.is_new(sample, self.error, is_coarse)

    def _hovering(self, sample: Sample) -> Assessment:
        """How a run ends that gets no better. It has no status unless a kink or noise is why."""
        found = self._assessment
        if kink := self._kink(sample):
            return found._replace(status="stalled", note=kink)
        if sample.mapping is not None or not (self._algorithm.tolerance and sample.may_end):
            return found
        try:
            convergence = self._convergence_for(sample)
            self._assessment = convergence.confirm(sample, convergence.blame_noise(sample))
        except CostError:  # a trial point
            return found
        return self._assessment

    def _kink(self, sample: Sample) -> str:
        if sample.mapping is not None or not self._algorithm.tolerance:
            return ""
        return explain_kink(self._game.without(sample.absent), sample.mean)

    def finish(self, status: str, message: str = "") -> Result:
        if self.result is not None:
            return self.result
        excluded = self._excluded()
        lines = [message, exclusion(excluded) if excluded else "", *self.remarks()]
        message = "\n".join(dict.fromkeys(line for each in lines for line in each.splitlines()))
        result = Result(
            status, message, step_size=self._tuning.step_size, method=self._algorithm.method
        )
        if (sample := self._last) is not None:
            # Whoever interrupts a heavy game does not want to wait for its gap.
            skips_gap = status == "diverged" or (status == "interrupted" and self._log.is_heavy)
            row = self._measure(sample, with_gap=not skips_gap)
            if sample is not self._log.last:
                self._log.write(row, sample)
            multipliers = sample.multipliers
            if result.converged and sample.mapping is None and result.method == "auto":
                # The agents' own are still those of the point before.
                multipliers = self._convergence_for(sample).multipliers(sample)
            result = replace(
                result,
                rounds=sample.round,
                estimates=dict(zip(sample.agents, sample.estimates, strict=True)),
                multipliers=multipliers,
                nash_gap=row.nash_gap,
                residual=row.residual,
                residual_is_estimate=bool(row.residual_is_estimate),
                consensus_error=row.consensus_error,
                absent=tuple(a for a in self.scenario.agents if a in sample.absent),
                time=sample.time,
                prices=cluster_prices(self._game, sample),
                infeasible=excluded,
            )
            result = with_decisions(result, self.scenario, self._game, sample)
        self.result = replace(result, **self.extras(result.rounds))
        if self.folder is not None:
            self.result = self.folder.finish(self.result)
        return self.result

    def _excluded(self) -> tuple[str, ...]:
        """The members of sums that are there, and take no part."""
        if (sample := self._last) is None:
            return ()
        members = {name for cluster in self._game.space.sums for name in cluster.agents}
        return tuple(a for a in sample.agents if a in members and a not in sample.members)

    def _convergence_for(self, sample: Sample) -> Convergence:
        key = sample.absent, None if sample.held is None else sample.held.tobytes()
        if self._convergence is None or self._convergence[0] != key:
            game = self._game.without(sample.absent)
            if sample.held is not None:
                game = game.with_space(remainder(game.space, sample.held))
            kind = SumConvergence if game.space.sums else Convergence
            self._convergence = key, kind(game, self._algorithm, sample.held)
        return self._convergence[1]

    def _log_row(self, sample: Sample) -> None:
        self._log.write(self._measure(sample, self._log.wants_gaps), sample)

    def _measure(self, sample: Sample, with_gap: bool) -> Row:
        mean = sample.mean
        convergence = self._convergence_for(sample)
        try:
            residual = convergence.measure(sample).residual
        except CostError:  # a trial point; or the run has failed, and its message says why
            residual = math.nan
        gap = math.nan
        if with_gap and sample.mapping is None:
            gap = convergence.nash_gap(sample)
            if sample is self._last and self._assessment.saving:
                gap = float(np.fmax(gap, self._assessment.saving))
        return Row(
            sample.round,
            round(sample.time, 6),
            gap if np.isfinite(gap) else None,
            residual,
            consensus_error(sample.estimates, mean),
            int(sample.mapping is not None),
        )
