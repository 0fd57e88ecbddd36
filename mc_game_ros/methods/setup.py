"""What every agent knows before the first message. None of it is a private cost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..game.graphs.network import Network
from ..game.graphs.topology import Topology
from ..game.space import Space
from ..numerics.arrays import Array
from .mode import LOCKSTEP, Mode
from .own.contract import Method

BUILT_IN_METHODS = ("auto", "paper")


class OwnMethod(NamedTuple):
    kind: type[Method]
    options: Mapping[str, Any]
    identity: int  # a digest of the class


@dataclass(frozen=True)
class Algorithm:
    mode: Mode = LOCKSTEP
    method: str = "auto"  # or as in mine.py:PushPull, and then it has an `own`
    step_size: float | None = None  # None: tune it
    tolerance: float = 1e-6
    max_rounds: int = 100_000
    rate: float = 100.0
    initial: str | float | Sequence[float] | Mapping[str, Sequence[float]] = "random"
    seed: int = 0
    continuous: bool = False
    open: bool = False
    leave_after: float = 5.0
    stall_after: float = 10.0
    record: str = "sampled"
    own: OwnMethod | None = None
    overlap: float = 1e-3
    plan_wait: float = 1.0
    is_guarded: bool = False  # by allowances. A robot's `own` is a goal, and no use of a limit
    has_robots: bool = False  # which share a floor, as agents share a constraint

    @property
    def records_all(self) -> bool:
        return self.record == "all"

    @property
    def may_plan(self) -> bool:
        return self.continuous and self.method == "auto"

    @property
    def suspect_after(self) -> float:
        """Seconds of silence after which the others stop counting on an agent's next message."""
        return 0.3 * self.leave_after  # three idle periods, so that one lost frame is no alarm

    @property
    def idle_period(self) -> float:
        """Seconds between the ticks of a settled agent, which only show that it is alive."""
        return max(self.leave_after / 10, 1 / self.rate)


@dataclass(frozen=True, eq=False)
class Tuning:
    """The step. The rest is for `method: paper`, and is worked out from the whole game."""

    step_size: float
    penalty: Sequence[float] = ()  # one for each shared constraint
    dual_step: float = 0.0
    entries: Mapping[str, Sequence[int]] = field(default_factory=dict)  # see Space.held
    is_found: bool = False  # the step is the tuner's, not the user's


class Start(NamedTuple):
    """Where an open game goes on from, after a change. The last two are as roots publish them."""

    x: Array
    marks: Array
    scales: Array


@dataclass(frozen=True, eq=False)
class Setup:
    space: Space
    topology: Topology
    algorithm: Algorithm
    network: Network
    tuning: Tuning
    digest: int
    run: int = 0
    has_shares: bool = False  # the scenario gives each agent an equal share of its block
    gone: frozenset[str] = frozenset()  # of an open game: they keep their entries, and no edge
    start: Start | None = None
    joined: frozenset[str] = frozenset()  # members of an open game that it does not list
    public: Mapping[str, Any] = field(default_factory=dict)  # the game's parameters
    # Of the listed members of sums, as far as the agent's own file tells them: the one exception.
    fixed_loads: Mapping[str, Array] = field(default_factory=dict)
