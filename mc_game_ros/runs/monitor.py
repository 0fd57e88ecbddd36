"""Takes samples of all agents' estimates, logs some of them, and decides how the run ends."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import CostError, listing
from ..game.cost import Cost
from ..game.game import Game
from ..game.metrics import consensus_error
from ..game.own_problem import exclusion
from ..game.space import Space
from ..numerics.arrays import max_norm
from ..protocol.plans.plan import Plan
from ..protocol.reports import STRIDE
from ..scenario.scenario import Scenario
from ..verify.evidence import Errors, Evidence, Stage
from ..verify.sample import Sample
from ..verify.verdict import UNDECIDED, Status, Verdict, could_agree
from ..verify.verifier import Verifier
from ..verify.wording import words
from .metrics_log import MetricsLog, Row
from .plan_reports import PlanReports, ReportedPlan
from .result import Result, with_decisions
from .run_folder import RunFolder
from .stagnation import Hovering, Progress, Standstill
from .steps import Moment, Spending, total
from .trace import Reference

# Times their first size, by which the paper's estimates have diverged: for certain, and if the
# rounds have run out too. A game in large units grows by up to 1e8 on its way to the answer.
_DIVERGED, _DIVERGING = 1e10, 1e3

_UNKNOWN = Errors(math.nan, math.nan)
LIVE_ROW_PERIOD = 0.5  # seconds, at most, between the rows of a log that someone is watching

_STILL = "The estimates have stood still since round {:,}, and do not meet the tolerance."
_LOSSY = " In async mode, a method must itself bear lost messages and restarts."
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
        reference: Reference | None = None,
    ) -> None:
        """The trace's errors are distances from the `reference`."""
        self.scenario = scenario
        self.folder = folder
        self.endless = endless
        self.result: Result | None = None
        self.gone: frozenset[str] = frozenset()  # of an open game: listed, but no members now
        self.error = math.inf  # the larger of the residual and the consensus error, at present
        self.spending = Spending()
        self.extras: Callable[[], Mapping[str, Any]] = dict  # of a result: only the driver knows
        # In async mode, the rounds that are yet to be logged, given the sample's and if it is last.
        self.backlog: Callable[[int, bool], Iterable[Moment]] | None = None
        self.remarks: Callable[[], list[str]] = list  # lines to end any result's message
        self.plans = PlanReports()
        self.on_plan: Callable[[Plan], None] = lambda _: None  # once for each, as one agent has it
        self._unmeasured: ReportedPlan | None = None  # the newest plan
        self._next_plan_row = -math.inf
        # While the last sample is a plan's: its step, and its game if that is known.
        self._plan: tuple[int, Game | None] | None = None
        self._log = MetricsLog(scenario, folder, on_row, row_every, reference)
        self._game = scenario.game
        self._algorithm = scenario.algorithm
        self._tuning = scenario.require_tuning()
        self._hovering = Hovering()
        self._standstill = Standstill(self._algorithm)
        self._progress = Progress(self._algorithm)
        self._verifier: tuple[object, Verifier] | None = None
        self._last: Sample | None = None
        self._first_residual = self._first_size = math.nan
        self._verdict = UNDECIDED

    def regroup(
        self, scenario: Scenario, members: Mapping[str, str], serial: int, time: float
    ) -> None:
        """An open game has changed. `members` have their clusters, and `serial` counts updates."""
        self._log_backlog(is_last=True)
        self._unmeasured = self._plan = None
        self._log.trace.is_outdated |= bool(serial) or tuple(members) != self.scenario.agents
        self.scenario, self._game = scenario, scenario.game
        self.gone = frozenset(scenario.agents).difference(members)
        self._verifier = self._last = None
        self._hovering = Hovering()
        self.error = math.inf
        if self.folder is not None:
            self.folder.regroup(scenario, members, serial, time)

    def set_cost(self, cost: Cost) -> None:
        self._game = Game(self._game.space, {**self._game.costs, cost.agent.name: cost})
        self.set_space(self._game.space)

    def set_space(self, space: Space) -> None:
        self._log_backlog(is_last=False)
        self._log.trace.is_outdated = True
        self._game = self._game.with_space(space)
        self._verifier = None

    def follow_plans(self, time: float) -> None:
        """Each plan is written, and the newest is measured now and then."""
        if self.result is not None:
            return
        self._close_plans(time)
        if (plan := self._unmeasured) is not None and time >= self._next_plan_row:
            self._next_plan_row = time + self._log.plan_period(plan.space or self._game.space)
            self._log_row(self._take_up(plan), is_due=True)

    def _close_plans(self, time: float) -> None:
        closed = self.plans.close(time)
        if closed and self.folder is not None:
            self.folder.add_plans([plan.heard for plan in closed])
        for plan in closed:
            self.on_plan(plan.first.plan)
            if plan.scenario is self.scenario and (plan.is_whole or time < math.inf):
                self._unmeasured = plan

    def _take_up(self, plan: ReportedPlan) -> Sample:
        self._log_backlog(is_last=True)
        self._log.trace.is_outdated = True
        self._last, game = plan.rebuild(total([*self.spending.by_agent.values()]))
        self._plan = plan.first.plan.step, game
        self._unmeasured = self._verifier = None
        return self._last

    @property
    def _played(self) -> Game:
        """The game of the last sample."""
        return (self._plan and self._plan[1]) or self._game

    def observe(self, sample: Sample, earlier: Callable[[int], Moment] | None = None) -> None:
        """In lockstep, `earlier` gives any round since the last multiple of the stride."""
        if self.result is not None:
            return
        sample = replace(sample, may_end=False) if self.endless else sample
        if self._plan is not None:  # its agents have all started again, and with no plans
            self._plan = self._verifier = None
        last = self._last
        self._last = sample
        self._verdict, evidence = UNDECIDED, None
        try:
            verifier = self._verifier_for(sample)
            errors = verifier.errors(sample)
            stage = self._progress.stage(sample, errors.worst)
            if sample.may_end:
                self._verdict, evidence = verifier.examine(sample, errors, stage)
        except CostError as error:
            # Under `auto` this may be a trial point. The agents know, and backtrack or fail.
            # And in a live game, a cost may fail for a moment.
            trial = self._algorithm.method == "auto" and not sample.locally_converged
            if not (trial or self._algorithm.continuous):
                self._last = last
                self.fail(error.at(f"round {sample.round}"))
                return
            errors = _UNKNOWN
        self.error = errors.worst
        if math.isnan(self._first_residual):
            self._first_residual = max(errors.residual, 1.0)
            self._first_size = max(max_norm(sample.estimates), 1.0)
        verdict = self._verdict
        if earlier and last is not None:
            verdict = self._look_back(last, sample, earlier, evidence) or verdict
        if verdict.status is Status.FAILED:
            self.fail(verdict.facts[0].at(f"round {sample.round}"))
        elif verdict.status:
            gone = listing(agent for agent in self.scenario.agents if agent in sample.absent)
            lines = [gone and f"Solved without {gone}, which left.", self._words(verdict)]
            if sample.members and sample.mapping is not None:
                lines.append(_UNCHECKED)
            self.finish(verdict.status, "\n".join(filter(None, lines)))
        elif self._has_grown(sample, errors, _DIVERGED):
            self.diverge()
        elif sample.round >= self._algorithm.max_rounds and not self.endless:
            self._end_at_max_rounds(sample, errors)
        elif self._algorithm.own and self._standstill.has_lasted(sample):
            message = _STILL.format(self._standstill.since)
            self.finish(Status.STALLED, message + _LOSSY * self._algorithm.mode.survives_absence)
        elif (verdict := self._if_hovering(sample)).status:
            self._verdict = verdict
            self.finish(verdict.status, self._words(verdict))
        elif self.backlog is not None:
            self._log_backlog(is_last=False)
        elif (due := self._log.is_due(sample.round, sample.time)) or self._log.records_all:
            self._log_row(sample, due)
        if self.result is None:
            self._log.flush()

    def _log_backlog(self, is_last: bool) -> None:
        if self.backlog is not None and self._plan is None and (sample := self._last) is not None:
            for moment in self.backlog(sample.round, is_last):
                due = self._log.is_due(moment.round, moment.time)
                self._log_row(_at(moment, sample), due, _is_exact_between(sample, self._game.space))

    def _look_back(
        self, last: Sample, sample: Sample, earlier: Callable[[int], Moment], later: Evidence | None
    ) -> Verdict | None:
        """Log the rounds between two samples. With a verdict, end at the first that earned it."""
        is_exact, log = _is_exact_between(sample, self._game.space), self._log
        is_done = self._verdict.status not in (None, Status.FAILED) and last.may_end and is_exact
        for past in range((sample.round - 1) // STRIDE * STRIDE + 1, sample.round):
            if not ((due := is_exact and log.is_due(past)) or is_done or log.records_all):
                continue
            between = _at(earlier(past), sample)
            try:
                found = UNDECIDED
                if is_done and later:
                    found = self._earlier_verdict(between, sample, later)
            except CostError:  # a trial point
                found, due = UNDECIDED, False
            if is_done and found.status is self._verdict.status:
                self._last = between
                return found
            if due or log.records_all:
                self._log_row(between, due, is_exact)
        return None

    def _earlier_verdict(self, between: Sample, sample: Sample, later: Evidence) -> Verdict:
        x = between.mean
        if not could_agree(x, consensus_error(between.estimates, x), self._algorithm.tolerance):
            return UNDECIDED
        if np.array_equal(between.estimates, sample.estimates):
            return self._verdict
        return self._verifier_for(sample).earlier_verdict(between, later)

    def _has_grown(self, sample: Sample, errors: Errors, factor: float) -> bool:
        """The residual alone may leap to the size of the costs, when x comes off a bound.

        Under `auto`, a trial point may be far out, and the agents themselves report divergence.
        """
        return (
            self._algorithm.method != "auto"
            and errors.residual > factor * self._first_residual
            and max_norm(sample.estimates) > factor * self._first_size
        )

    def fail(self, error: CostError) -> None:
        if error.runaway:
            self.diverge()
        else:
            self.finish(Status.FAILED, str(error))

    def diverge(self) -> None:
        advice = "The game may have no equilibrium: is some cost unbounded below?"
        if self._algorithm.method == "paper":
            advice = f"Try a smaller step_size, such as {self._tuning.step_size / 4:.3g}"
            advice += "." if self._tuning.is_found else ", or step_size: auto."
        elif self._algorithm.own:
            advice = f"The step of {self._algorithm.method} may be too long."
        self.finish(
            Status.DIVERGED,
            f"The estimates grew without bound. {advice} `mc-game check` tells whether the game is "
            "monotone and its gradient right.",
        )

    def _end_at_max_rounds(self, sample: Sample, errors: Errors) -> None:
        if self._has_grown(sample, errors, _DIVERGING):
            self.diverge()
            return
        advice = "Raise max_rounds, or ask `mc-game check` whether the game is monotone."
        if self._algorithm.method == "paper" and not self._tuning.is_found:
            advice = "Raise max_rounds, or try step_size: auto; a long step can swing for ever."
        if self.error <= self._algorithm.tolerance and not sample.may_end:
            advice = "The tolerance was met, but an event or an agent was still awaited."
        elif self.error <= self._algorithm.tolerance and self._algorithm.tolerance:
            advice = f"The residual is small, but x is not yet at the equilibrium. {advice}"
        verdict = self._verifier_for(sample).verdict(sample, errors, Stage.OUT_OF_ROUNDS)
        self.finish(Status.MAX_ROUNDS, self._words(verdict) or advice)

    def _if_hovering(self, sample: Sample) -> Verdict:
        if self._algorithm.method != "auto":  # any other may just be slow
            return UNDECIDED
        if not self._hovering.is_new(sample, self.error, self._game.has_noise(sample.estimates[0])):
            return UNDECIDED
        try:
            found = self._verifier_for(sample).verdict(sample, self._errors(sample), Stage.HOVERING)
        except CostError:  # x may be a trial point, where a function is allowed to fail
            return UNDECIDED
        return UNDECIDED if found.status is Status.FAILED else found

    def _words(self, verdict: Verdict) -> str:
        return words(verdict, self._algorithm.tolerance)

    def finish(self, status: Status, message: str = "") -> Result:
        if self.result is not None:
            return self.result
        self._close_plans(math.inf)
        if self._unmeasured is not None:
            self._take_up(self._unmeasured)
        if self._plan is not None and status is not Status.COMPLETED:  # the plant has its own
            message = f"{message}\nThe figures are those of plan {self._plan[0]}.".lstrip()
        excluded = () if self._last is None else tuple(self._last.excluded)
        result = Result(
            status.value, step_size=self._tuning.step_size, method=self._algorithm.method
        )
        self._log_backlog(is_last=True)
        if (sample := self._last) is not None:
            # Whoever interrupts a heavy game does not want to wait for its gap.
            is_urgent = status is Status.INTERRUPTED and self._log.is_heavy
            row = self._measure(sample, with_gap=not (is_urgent or status is Status.DIVERGED))
            if sample is not self._log.last:
                self._log.write(row, sample)
            multipliers = sample.multipliers
            if result.converged and sample.mapping is None and result.method == "auto":
                # The agents' own are still those of the point before.
                multipliers = self._verifier_for(sample).multipliers(sample)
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
                prices=sample.prices(self._game.space),
                infeasible=excluded,
                **sample.spent._asdict(),
            )
            result = with_decisions(result, self.scenario, self._played, sample)
        # `solve` searches for a sum's prices as the agents do, and may fail as slowly.
        self._log.finish(may_solve=result.converged or not self._game.space.sums)
        trace = self._log.trace
        lines = [message, exclusion(excluded) if excluded else "", *self.remarks(), trace.holes()]
        message = "\n".join(dict.fromkeys(line for each in lines for line in each.splitlines()))
        self.result = replace(result, message=message, trace=trace, **self.extras())
        if self.folder is not None:
            self.result = self.folder.finish(self.result)
        return self.result

    def _verifier_for(self, sample: Sample) -> Verifier:
        key = sample.absent, None if sample.held is None else sample.held.tobytes()
        if self._verifier is None or self._verifier[0] != key:
            game = self._played.without(sample.absent)
            kind = Verifier
            if game.space.sums:
                from ..verify.sum_verifier import SumVerifier as kind  # SciPy is slow to import
            self._verifier = key, kind(game, self._algorithm, sample.held)
            self._progress = Progress(self._algorithm)
        return self._verifier[1]

    def _errors(self, sample: Sample) -> Errors:
        try:
            return self._verifier_for(sample).errors(sample)
        except CostError:  # a trial point; or the run has failed, and its message says why
            return _UNKNOWN

    def _log_row(self, sample: Sample, is_due: bool, is_exact: bool = True) -> None:
        log = self._log
        row = self._measure(sample, log.wants_gaps and is_due, is_exact) if log.has_rows else None
        log.write(row, sample, is_due)

    def _measure(self, sample: Sample, with_gap: bool, is_exact: bool = True) -> Row:
        step, game = self._plan or (None, self._game)
        is_exact &= game is not None
        residual = self._errors(sample).residual if is_exact else math.nan
        gap = math.nan
        if with_gap and is_exact and sample.mapping is None:
            gap = self._verifier_for(sample).nash_gap(sample)
            if sample is self._last and self._verdict.saving:
                gap = float(np.fmax(gap, self._verdict.saving))
        return Row(
            sample.round,
            round(sample.time, 6),
            gap if np.isfinite(gap) else None,
            residual,
            consensus_error(sample.estimates, sample.mean),
            int(sample.mapping is not None),
            step,
        )


def _at(moment: Moment, sample: Sample) -> Sample:
    return replace(sample, **moment._asdict(), locally_converged=False)


def _is_exact_between(sample: Sample, space: Space) -> bool:
    """The agents' gradients and the members' decisions are known only as of a sample."""
    return sample.mapping is None and not space.sums
