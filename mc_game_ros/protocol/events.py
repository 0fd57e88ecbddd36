"""All that goes into a core, and all that comes out."""

from __future__ import annotations

from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from ..game.graphs.network import Event as Scheduled
from ..game.graphs.topology import Edge
from ..game.space import Space
from ..numerics.arrays import Array
from ..reasons import Reason
from .asynchronous.live_limits import Message
from .reports import Report
from .snapshot import Snapshot

_T = TypeVar("_T")
Sends = Sequence[tuple[Edge, bytes]]
Job = Callable[[], Any]  # it may call a user's function, and may be run on any thread
# Work that yields its slow parts as jobs, and is given their results. One runs at a time.
Task = Generator[Job, Any, _T]


class Frames(NamedTuple):
    arrivals: Sequence[tuple[Edge, bytes]]


class Tick(NamedTuple):
    """Due at the start, and then after every `Output.period`."""

    is_stuck: bool = False  # one call of a cost has taken longer than `leave_after`


class JobDone(NamedTuple):
    result: Any
    error: BaseException | None = None

    @classmethod
    def of(cls, job: Job) -> JobDone:
        try:
            return cls(job())
        except BaseException as error:  # it is raised again where the job came from
            return cls(None, error)


class Diagnosis(NamedTuple):
    """What only a driver can find out."""

    namesake: Reason | None
    mismatch: Reason | None  # a neighbour's file differs
    matched: Mapping[Edge, bool | None]  # whether the middleware sees a publisher of a quiet edge


class Reboot(NamedTuple):
    """Start again, from the file and the saved state."""


class Leave(NamedTuple):
    companions: Collection[str] = ()  # that leave with it
    is_silent: bool = False  # with no goodbye: see `Core.heir_heard_at`


@dataclass(frozen=True, eq=False)
class SetParams:
    values: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class SetLimits:
    read: Callable[[Space], Mapping[int, float]]  # the new values, by place
    message: Message | None = None


@dataclass(frozen=True, eq=False)
class Replan:
    step: int
    params: Mapping[str, Any]
    public: Mapping[str, Any]
    shared: Mapping[str, Any]
    start: Array | None


@dataclass(frozen=True, eq=False)
class DropShare:
    name: str  # of a silent member, or a silent sum


@dataclass(frozen=True, eq=False)
class Update:
    content: dict[str, Any]


Command = SetParams | SetLimits | Replan | DropShare | Update  # each gets one reply
Event = Frames | Tick | JobDone | Diagnosis | Reboot | Leave | Scheduled | Command


class Reply(NamedTuple):
    command: Command
    refusal: Exception | None


class Output(NamedTuple):
    sends: Sends
    reports: Sequence[Report]
    notes: Sequence[Reason]  # for the log
    replies: Sequence[Reply]
    job: Job | None  # to be run once, and answered with `JobDone`
    snapshot: Snapshot
    period: float
