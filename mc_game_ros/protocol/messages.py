"""What frames say, as named values. A method's own messages are of types that it defines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

from ..game.deviations import Deviation
from ..numerics.arrays import Array
from .allowances.messages import NO_NOTICE, Notice
from .changes import Record


class Drop(Enum):
    """Why a frame is not taken."""

    WRONG_SIZE = "wrong size"
    NOT_FINITE = "not finite"
    OUT_OF_STEP = "out of step"
    OTHER_VERSION = "another wire version"
    OTHER_SCENARIO = "another scenario"
    OTHER_RUN = "another run"


class Header(NamedTuple):
    # The round in lockstep, and the sender's heartbeat in async mode. Plans add a fraction.
    sequence: Any
    termination_count: float


class Probe(NamedTuple):
    """A member's part in the test for a flat minimum. Arrays go up as sums over its subtree."""

    curvatures: Array | None = None
    compliance: Array | None = None
    question: Array | None = None  # from the root: some points, end to end
    answered: int = 0  # the checksum of the question
    readings: Array | None = None  # at its points
    too_flat: float = 0.0  # from the root: an uncertainty that leaves no answer

    @property
    def is_from_root(self) -> bool:
        return self.question is not None or self.too_flat > 0


@dataclass(frozen=True, eq=False)
class Check:
    """A member's part in confirming an answer."""

    finding: Deviation | None  # the better move that the root has found
    table: Array | None  # of the sender's subtree
    probe: Probe = Probe()  # noqa: RUF009


class YMessage(NamedTuple):
    check: Check | None
    of_method: Any


class Relayed(NamedTuple):
    member: int  # its place in the cluster
    heartbeat: float  # at which it sent this
    message: YMessage


class XFrame(NamedTuple):
    """Of async mode."""

    header: Header
    heartbeats: Array  # of all agents
    changes: Record
    message: Any
    notice: Notice = NO_NOTICE


class YFrame(NamedTuple):
    """Of async mode."""

    header: Header
    # Each has a member's place, and the heartbeat until which its messages are wanted.
    requests: Sequence[tuple[int, float]]
    relayed: Sequence[Relayed]
    message: YMessage
    notice: Notice = NO_NOTICE
