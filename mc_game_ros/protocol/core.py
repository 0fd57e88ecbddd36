"""One agent behind one queue: an event goes in, and an `Output` comes out."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection

from ..errors import CostError, ScenarioError
from ..game.graphs.network import Event as Scheduled
from ..game.graphs.topology import Edge
from ..reasons import Cause, Reason
from .asynchronous.agent import AsyncAgent
from .events import (
    Command,
    Diagnosis,
    DropShare,
    Event,
    Frames,
    Job,
    JobDone,
    Leave,
    Output,
    Reboot,
    Replan,
    Reply,
    Sends,
    SetLimits,
    SetParams,
    Task,
    Tick,
    Update,
)
from .health import health_of
from .lockstep import LockstepAgent
from .plans.requests import Asked
from .reports import Health
from .runner import Runner
from .snapshot import Snapshot

_Work = SetParams | SetLimits | Replan | Update | Tick | Frames  # that needs a task, as frames may
_BEGIN = JobDone(None)


class Core:
    """Its driver calls it from one thread at a time, and no call waits for a cost.

    What may call a cost is a task, and waits for its turn in the queue. All else is done at once,
    also while a task's job is out.
    """

    def __init__(self, runner: Runner) -> None:
        self.name = runner.name
        self.runner = runner
        self._queue: deque[_Work] = deque()  # the first is under way if there is a task
        self._task: Task[Sends] | None = None
        self._asked: dict[Replan, Asked] = {}  # of those in the queue
        self._hang: Reason | None = None
        self._sends: list[tuple[Edge, bytes]] = []
        self._replies: list[Reply] = []
        self.snapshot = self._take_snapshot()

    def handle(self, event: Event, now: float) -> Output:
        runner = self.runner
        job = None
        if isinstance(event, Frames):
            is_news = runner.receive(event.arrivals, now)
            if runner.is_step_due:
                self._enqueue_once(event)
        elif isinstance(event, JobDone):
            is_news, self._hang = True, None
            job = self._resume(event)
            if job is None and runner.is_step_due:  # by frames that came while the job was out
                self._enqueue_once(Frames(()))
        else:
            is_news = True
            self._take(event, now)
        while self._task is None and self._queue:
            work = self._queue[0]
            self._task = self._begin(work, now)
            job = self._resume(_BEGIN)
            is_news |= job is None or type(work) is not Frames  # a round shows only once it is done
        if is_news:
            self.snapshot = self._take_snapshot()
        sends, replies, self._sends, self._replies = self._sends, self._replies, [], []
        reports, notes = runner.take_reports(), runner.take_notes()
        return Output(sends, reports, notes, replies, job, self.snapshot, runner.period)

    def health(self, now: float) -> Health | None:
        """None while there is no agent."""
        agent = self.runner.agent
        return None if agent is None else health_of(agent, self._hang, now)

    def awaited(self) -> list[Edge]:
        """In lockstep, the edges that have yet to deliver this round."""
        agent = self.runner.agent
        return agent.awaited() if isinstance(agent, LockstepAgent) else []

    def heir_heard_at(self, companions: Collection[str] = ()) -> float:
        """If its goodbye would hand the majority to those who stay, when it last heard one of them.
        Otherwise infinity.

        After such a goodbye it cannot start again without them. So if they are not there to hear
        it, a driver had better stop the agent with none. Either way is safe.
        """
        agent, leavers = self.runner.agent, {self.name, *companions}
        if not (isinstance(agent, AsyncAgent) and agent.allowance.is_handed_over(leavers)):
            return math.inf
        ports = (port for port in agent.ports.values() if port.source not in leavers)
        return max((port.heard_at or -math.inf for port in ports), default=-math.inf)

    def _take(self, event: Event, now: float) -> None:
        runner = self.runner
        match event:
            case Tick():
                if self._task is not None:
                    self._pulse(event, now)
                self._enqueue_once(event)
            case Diagnosis() if runner.agent is not None:
                runner.agent.diagnosis = event
            case Reboot():
                runner.reboot(now)
            case Leave() if event.is_silent:
                runner.stop()
            case Leave():
                self._sends += runner.leave(event.companions)
            case Scheduled():
                runner.apply(event, now)
            case SetParams() | SetLimits() | Replan() | DropShare() | Update():
                try:
                    self._admit(event)
                except ScenarioError as refusal:
                    self._replies.append(Reply(event, refusal))

    def _pulse(self, tick: Tick, now: float) -> None:
        """An agent whose cost hangs falls silent, so that the others go on without it."""
        runner = self.runner
        if runner.agent is not None and self.snapshot.changes:
            runner.agent.unsettle()
        if tick.is_stuck and runner.setup.algorithm.mode.survives_absence:
            patience = runner.setup.algorithm.leave_after
            self._hang = Reason.of(Cause.COST_HANGS, self.name, patience)
        else:
            self._sends += runner.pulse(now)

    def _enqueue_once(self, work: Tick | Frames) -> None:
        if type(work) not in map(type, self._queue):
            self._queue.append(work)

    def _admit(self, command: Command) -> None:
        """As much of a command as needs no cost."""
        if isinstance(command, SetLimits):
            values = command.read(self.runner.setup.space)
            try:
                self.runner.set_limits(values, command.message)
            except CostError as error:
                raise ScenarioError(f"with these limits, {error}") from error
        elif isinstance(command, DropShare):
            self.runner.drop_share(command.name)
            self._replies.append(Reply(command, None))
            return
        elif isinstance(command, Replan):
            self._asked[command] = self.runner.read_request(command)
        elif isinstance(command, SetParams):
            self.runner.cost.changed_params(command.values)
            # A sensor may be quicker than the cost, and then only its newest reading matters.
            for old in list(self._queue)[1:]:
                if isinstance(old, SetParams) and old.values.keys() <= command.values.keys():
                    self._queue.remove(old)
                    self._replies.append(Reply(old, None))
        self._queue.append(command)

    def _begin(self, work: _Work, now: float) -> Task[Sends]:
        runner = self.runner
        if isinstance(work, Frames):
            return runner.step(now)
        if isinstance(work, Tick):
            return runner.tick(now)
        if isinstance(work, SetParams):
            return runner.set_params(work.values)
        if isinstance(work, SetLimits):
            return runner.follow_limits()
        if isinstance(work, Replan):
            return runner.replan(self._asked.pop(work), now)
        return runner.update(work.content, now)

    def _resume(self, done: JobDone) -> Job | None:
        """The task's next job, or None if it has ended."""
        task = self._task
        assert task is not None
        refusal = None
        try:
            return task.send(done.result) if done.error is None else task.throw(done.error)
        except StopIteration as end:
            self._sends += end.value
        except BaseException as error:
            if isinstance(self._queue[0], (Tick, Frames)) or not isinstance(error, Exception):
                self._end_task(None)
                raise
            refusal = error
        self._end_task(refusal)
        return None

    def _end_task(self, refusal: Exception | None) -> None:
        self._task, work = None, self._queue.popleft()
        self.runner.follow_cost()
        if not isinstance(work, (Tick, Frames)):
            self._replies.append(Reply(work, refusal))

    def _take_snapshot(self) -> Snapshot:
        runner = self.runner
        standing = runner.standing()
        if self._hang is not None:
            standing = standing._replace(handout=None, reason=self._hang, is_settled=False)
        waiting = (work for work in self._queue if isinstance(work, (SetParams, Replan)))
        changes = [work.values if isinstance(work, SetParams) else {} for work in waiting]
        return Snapshot(standing, runner.cost, tuple(changes), runner.scenario)
