"""Turns the agents' reports into samples for the monitor, and notices a stall."""

from __future__ import annotations

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import ScenarioError
from ..game.graphs.network import ENDINGS
from ..game.limits import with_limits
from ..numerics.arrays import Array
from ..protocol.reports import STRIDE, Health, Report, health_period
from ..protocol.snapshot import State
from ..verify.sample import Sample, Spent
from ..verify.verdict import Status
from . import trouble
from .monitor import Monitor
from .pace import PaceTracker
from .samples import sample_of
from .steps import Moment, Steps, total

_LAST_POLLS = 7  # of 0.1 s, after a process exits: time for one more health from everyone
_SILENT_HEALTHS = 5  # missed in a row: they travel best-effort, so a few may just be lost
_STARTING = 3  # times the patience, until all is heard: processes and discovery take their time
_MANY_EDGES = 600  # beyond these, that time grows: discovery takes the square of their number
_MOST_OPEN = 500  # incomplete samples, beyond one for each agent: then some reports never come
_PROGRESS = 0.9  # of the best error: a smaller gain may be noise in a run that is stuck


class Sampler(ABC):
    """Times are the driver's. A run's own time counts from `origin`, or else the first sample."""

    def __init__(self, monitor: Monitor, now: float, origin: float | None) -> None:
        self.monitor = monitor
        self._scenario = monitor.scenario
        self._algorithm = monitor.scenario.algorithm
        self._agents = [name for name in monitor.scenario.agents if name not in monitor.gone]
        self._healths: dict[str, Health] = {}
        self._heard_at: dict[str, float] = {}
        self._revisions = {a: cost.revision for a, cost in monitor.scenario.game.costs.items()}
        self._foreign: dict[str, int] = {}  # revisions that the monitor's costs cannot be made into
        self._pace = PaceTracker()
        self._limits = 0
        self._restarted: set[str] = set()
        self._exits: dict[str, Sequence[str]] = {}  # what happened, and to whom
        self._progress_at = self._contact_at = self._made_at = now
        self.origin = origin
        monitor.remarks = self.about_robots

    @property
    def dropped(self) -> int:
        return sum(sum(e.dropped.values()) for h in self._healths.values() for e in h.edges)

    def elapsed(self, now: float) -> float:
        return 0.0 if self.origin is None else now - self.origin

    @abstractmethod
    def report(self, report: Report, now: float) -> None: ...

    @abstractmethod
    def poll(self, now: float) -> None:
        """To be called several times a second."""

    def health(self, health: Health, now: float) -> None:
        agent = health.agent
        before = self._healths.get(health.agent)
        if before is not None and before.incarnation != health.incarnation:
            self._restarted.add(agent)
        self._healths[agent] = health
        self._pace.observe(health, now)
        self._hear(agent, now)
        excluded = self.monitor.plans.excluded
        (excluded.add if health.excluded else excluded.discard)(agent)
        if health.plan is None:  # a plan's reports tell of its game
            self._follow_changes(health, now)
        if health.state == State.DIVERGED:
            self.monitor.diverge()
        elif health.state == State.FAILED:
            self.monitor.finish(Status.FAILED, health.error)
        elif self._algorithm.records_all and not health.records_all:
            advice = "In async mode, the agents need record: all as well as the monitor."
            self.monitor.finish(Status.FAILED, f"{agent} does not record every step. {advice}")

    def _follow_changes(self, health: Health, now: float) -> None:
        known = self._revisions.get(health.agent), self._foreign.get(health.agent)
        if health.agent in self._revisions and health.revision not in known:
            self._follow_params(health)
        if health.limits_revision != self._limits and self._has_common_limits(health, now):
            self._follow_limits(health)

    def _has_common_limits(self, health: Health, now: float) -> bool:
        """Whether most of the agents that play on have them."""
        revisions = [each.limits_revision for each in self._live(now).values() if not each.cut_off]
        return 2 * revisions.count(health.limits_revision) > len(revisions)

    def _follow_limits(self, health: Health) -> None:
        with contextlib.suppress(TypeError, ValueError):  # not what an agent would send
            values = {int(place): float(value) for place, value in (health.limits or {}).items()}
            if not health.infeasible:
                self.monitor.set_space(with_limits(self._scenario.game.space, values))
                self._limits = health.limits_revision

    def _follow_params(self, health: Health) -> None:
        self._foreign[health.agent] = health.revision
        with contextlib.suppress(ScenarioError):
            cost = self._scenario.game.costs[health.agent].with_params(health.params or {})
            if cost.revision == health.revision:
                self.monitor.set_cost(cost)
                self._revisions[health.agent] = self._foreign.pop(health.agent)

    def note_exit(self, agents: Sequence[str], how: str) -> None:
        self._exits[how] = agents

    def excuse(self, seconds: float, now: float) -> None:
        """The monitor has not listened for so long, which is no fault of the agents."""
        self._progress_at = min(self._progress_at + seconds, now)
        self._heard_at = {agent: min(at + seconds, now) for agent, at in self._heard_at.items()}
        self.monitor.plans.excuse(seconds)

    def is_new(self, now: float) -> bool:
        """As after each change of an open game. New edges are silent until they are discovered."""
        return now - self._made_at < self._algorithm.suspect_after

    def troubles(self, now: float) -> list[str]:
        live = self._live(now)
        departed = {agent for health in live.values() for agent in health.departed}
        lockstep = self._algorithm.mode.waits_for_edges
        return list(self._exits) + trouble.explain(
            [agent for agent in self._agents if agent not in self._heard_at],
            [agent for agent in self._silent(now) if agent not in departed],
            sorted(self._restarted) if lockstep else [],
            live,
            self._algorithm,
            self._scenario.topology,
        )

    def about_robots(self) -> list[str]:
        latest = max(self._heard_at.values(), default=0.0)
        return trouble.about_robots(self._live(latest))

    def pace(self, now: float) -> str:
        return self._pace.bottleneck(self._live(now))

    def _silent(self, now: float) -> list[str]:
        limit = max(
            _SILENT_HEALTHS * health_period(len(self._agents)), self._algorithm.suspect_after
        )
        dead = {agent for agents in self._exits.values() for agent in agents}
        return [a for a, at in self._heard_at.items() if now - at > limit or a in dead]

    def _live(self, now: float) -> dict[str, Health]:
        silent = set(self._silent(now))
        return {agent: health for agent, health in self._healths.items() if agent not in silent}

    def _hear(self, agent: str, now: float) -> None:
        if agent not in self._heard_at:
            self._progress_at = self._contact_at = now
        self._heard_at[agent] = now

    def _is_overdue(self, now: float, patience: float) -> bool:
        edges = (edge for health in self._healths.values() for edge in health.edges)
        discovering = any(edge.age is None and edge.matched is not None for edge in edges)
        if discovering or len(self._heard_at) < len(self._agents):
            patience *= _STARTING * max(1.0, len(self._scenario.topology.edges) / _MANY_EDGES) ** 2
        events_end = self._contact_at + self._scenario.network.last_event
        return not self.monitor.endless and now > max(self._progress_at, events_end) + patience

    def _stall(self, now: float) -> None:
        waited = f"No progress for {now - self._progress_at:.0f} s."
        self.monitor.finish(Status.STALLED, "\n".join([waited, *self.troubles(now)]))

    def _sample(
        self,
        reports: Sequence[Report],
        time: float,
        spent: Spent,
        absent: frozenset[str],
        may_end: bool,
    ) -> Sample:
        unknown = any(agent not in self._revisions for agent in self._agents if agent not in absent)
        knows_costs = not unknown and all(
            self._revisions[r.agent] == r.revision for r in reports if r.agent not in absent
        )
        if not (knows_costs or unknown):
            # An agent's first statement of health may yet bring its current parameters.
            may_end = may_end and all(report.agent in self._healths for report in reports)
        may_end = may_end and all(report.limits == self._limits for report in reports)
        return sample_of(
            reports, self._scenario, time, spent, absent, may_end=may_end, knows_costs=knows_costs
        )


class LockstepSampler(Sampler):
    def __init__(self, monitor: Monitor, now: float, origin: float | None) -> None:
        super().__init__(monitor, now, origin)
        self._starts: Array | None = None  # each agent's time at its first round
        self._rounds: dict[int, dict[str, Report]] = {}
        self._done = -1
        self._timing: list[tuple[int, float]] = []
        self._polls_since_exit = 0

    @property
    def rounds_per_second(self) -> float | None:
        """On the first agent's clock, and from the second sample on: start-up has ended by then."""
        if len(self._timing) < 2:
            return None
        (first, then), (last, now) = self._timing[-2:]
        return (last - first) / max(now - then, 1e-9)

    def health(self, health: Health, now: float) -> None:
        before = self._healths.get(health.agent)
        if before is not None and health.round > before.round:
            self._progress_at = now
        super().health(health, now)
        if health.withheld:  # in lockstep, nothing comes that could mend it
            self.monitor.finish(Status.STALLED, health.withheld)

    def report(self, report: Report, now: float) -> None:
        self._hear(report.agent, now)
        if report.round <= self._done:
            return
        slot = self._rounds.setdefault(report.round, {})
        slot[report.agent] = report
        if len(slot) < len(self._agents):
            if len(self._rounds) > len(self._agents) + _MOST_OPEN:
                del self._rounds[min(self._rounds)]
            return
        reports = [slot[agent] for agent in self._agents]
        count = min(len(each.estimates) for each in reports)
        whole = count > (report.round - 1) % STRIDE
        self._done = report.round
        self._progress_at = now
        self._polls_since_exit = 0
        self._rounds = {k: later for k, later in self._rounds.items() if k > report.round}
        self._timing[2:] = [(report.round, reports[0].time)]

        tallies = np.array([each.tallies[-count:] for each in reports])
        times = self._times(tallies[:, :, 0], report.round).tolist()
        spent = tallies[:, :, 1:].sum(axis=0).astype(int).tolist()

        def earlier(past: int) -> Moment:
            place = past - report.round - 1
            estimates = np.array([each.estimates[place] for each in reports])
            return Moment(past, times[place], self._agents, estimates, Spent(*spent[place]))

        sample = self._sample(reports, times[-1], Spent(*spent[-1]), frozenset(), True)
        self.monitor.observe(sample, earlier if whole else None)

    def _times(self, clocks: Array, round_: int) -> Array:
        """Of some rounds, from each agent's. Hosts share no clock, so there they count from when
        the last agent had finished the first round: start-up has ended by then."""
        if self.origin is not None:
            return clocks.max(axis=0) - self.origin
        if self._starts is None and round_:
            self._starts = clocks[:, :1]
        return (clocks - (clocks if self._starts is None else self._starts)).min(axis=0)

    def poll(self, now: float) -> None:
        self._polls_since_exit += bool(self._exits)
        # Counted in polls, not seconds: a monitor that lags may have the last round still to read.
        has_lost_process = self._polls_since_exit > _LAST_POLLS
        if has_lost_process or self._is_overdue(now, self._algorithm.stall_after):
            self._stall(now)


class AsyncSampler(Sampler):
    """Ends a run only when the agents that it hears are the very agents that they all hear."""

    def __init__(self, monitor: Monitor, now: float, origin: float | None) -> None:
        super().__init__(monitor, now, origin)
        self._steps: Steps | None = None
        self._finds_origin = origin is None
        if self._algorithm.records_all:
            self._steps = Steps(self._scenario, monitor.spending, self._agents, now)
            monitor.backlog = self._backlog
        self._polled_at = now
        self._planned_at = -math.inf  # when a report last had a plan
        self._latest: dict[str, tuple[Report, float]] = {}
        self._absent = monitor.gone
        self._fresh = False
        self._best = math.inf
        self._first: Sample | None = None
        events = monitor.scenario.network.events
        last = {agent: e.action for e in events for agent in self._agents if e.names(agent)}
        self._returning = {agent for agent, action in last.items() if action not in ENDINGS}
        # No result without these: none has left, unless the schedule stops it for good.
        self._unseen = {agent for agent in self._agents if last.get(agent) not in ENDINGS}
        self.rounds_per_second: float | None = None

    def report(self, report: Report, now: float) -> None:
        self._hear(report.agent, now)
        spent = self.monitor.spending.take(report)
        if report.plan is not None:
            self._planned_at = now
            self.origin = now if self.origin is None else self.origin
            self.monitor.plans.take(report, self._scenario, self.elapsed(now))
            return
        if len(report.multipliers) != self._scenario.game.space.shared_count:
            return  # its rows have moved, and its first plan is yet to come
        self._latest[report.agent] = report, now
        self._fresh = True
        if self._steps is not None:
            self._steps.take(report, spent, now)
            if self._finds_origin:  # a late monitor gets old reports first, which look new
                self.origin = self._steps.start
        if report.may_end or report.agent not in self._returning:
            self._unseen.discard(report.agent)

    def _backlog(self, before: int, is_last: bool) -> Iterator[Moment]:
        assert self._steps is not None
        for moment in self._steps.rounds(before, self._polled_at, is_last):
            yield moment._replace(time=max(0.0, self.elapsed(moment.time)))

    def _has_plans(self, now: float) -> bool:
        """An agent that has restarted reports as if there were none, until it is in the next."""
        is_recent = now - self._planned_at <= self._algorithm.suspect_after
        return is_recent or any(each.plan is not None for each in self._live(now).values())

    def poll(self, now: float) -> None:
        self._polled_at = now
        self.monitor.follow_plans(self.elapsed(now))
        if self._has_plans(now):
            return
        algorithm = self._algorithm
        unseen = self._unseen
        recent = [self._latest[agent] for agent in self._agents if agent in self._latest]
        reports = [report for report, at in recent if now - at <= algorithm.suspect_after]
        absent = frozenset(self._scenario.agents) - {report.agent for report in reports}
        agreed = bool(reports) and all(report.absent == absent for report in reports)
        if agreed and absent != self._absent:
            self._absent = absent
            self._best = math.inf
        if (
            self._fresh
            and reports
            and (agreed or self._first is not None or not unseen - self._returning)
        ):
            self._fresh = False
            self.origin = now if self.origin is None else self.origin
            spent = total([*self.monitor.spending.by_agent.values()])
            may_end = agreed and not unseen
            sample = self._sample(reports, self.elapsed(now), spent, self._absent, may_end)
            first = self._first = self._first or sample
            if sample.round > first.round:
                self.rounds_per_second = (sample.round - first.round) / (sample.time - first.time)
            self.monitor.observe(sample)
            if self.monitor.error < _PROGRESS * self._best and not unseen:
                self._best = self.monitor.error
                self._progress_at = now
        healths = [self._healths[r.agent] for r in reports if r.agent in self._healths]
        hindered = any(
            h.cut_off
            or h.conflict
            or h.infeasible
            or h.withheld
            or any(e.waiting and e.needed and not e.bypassed for e in h.edges)
            for h in healths
        )
        # Some robots cannot arrive, and no other is still on its way.
        stuck = {health.agent for health in healths if health.robot_fault}
        hindered |= bool(stuck) and all(r.may_end or r.agent in stuck for r in reports)
        if agreed and not unseen and not hindered:
            self._best = self.monitor.error
            self._progress_at = now
        if self._is_overdue(now, algorithm.stall_after + algorithm.leave_after):
            self._stall(now)


def make_sampler(
    monitor: Monitor, now: float, origin: float | None = None
) -> LockstepSampler | AsyncSampler:
    lockstep = monitor.scenario.algorithm.mode.waits_for_edges
    return (LockstepSampler if lockstep else AsyncSampler)(monitor, now, origin)
