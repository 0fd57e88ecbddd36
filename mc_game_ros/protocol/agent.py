"""What the two modes share: ports, failures, termination, and what may be handed out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from functools import partial
from typing import Any

from ..errors import CostError
from ..game.cost import Cost
from ..game.graphs.topology import Edge
from ..methods.base import BaseMethod
from ..reasons import Cause, Reason
from .computation import Computation, Failure, Outcome
from .events import Diagnosis, Sends, Task
from .ledger import Ledger
from .port import Port
from .reports import Report
from .snapshot import Handout, Standing, State
from .termination import Termination


class Agent(ABC):
    """Its tasks may use the `computation` between their jobs. All else must do with `outcome`."""

    absent: frozenset[str] = frozenset()

    def __init__(self, method: BaseMethod[Any, Any], incarnation: int, hands_out: bool) -> None:
        self.setup = setup = method.setup
        self.name = method.name
        self.incarnation = incarnation
        self.ledger = Ledger(method.cost.gradient_calls)
        self.computation = Computation(method, self.ledger)
        self.outcome = self.computation.outcome(hands_out)
        self.round = 0
        self.state = State.RUNNING
        self.error: Reason | None = None
        self.diagnosis = Diagnosis(None, None, {})
        self.reports: list[Report] = []  # the runner takes them away
        edges = setup.topology.edges_into(self.name)
        self.ports = {edge: Port(edge.source, setup.algorithm.open) for edge in edges}
        self._termination = Termination(len(setup.space.agents) * setup.topology.period)
        self._cluster = method.cluster

    @property
    @abstractmethod
    def period(self) -> float: ...

    @abstractmethod
    def receive(self, edge: Edge, port: Port, data: bytes, now: float) -> bool:
        """True if that may have changed its standing."""

    @abstractmethod
    def tick(self, now: float) -> Task[Sends]: ...

    def step(self, now: float) -> Task[Sends]:
        """When `is_step_due`."""
        raise NotImplementedError

    def pulse(self, now: float) -> Sends:
        """Stands in for `tick` while a job is out."""
        return ()

    def leave(self, companions: Collection[str] = ()) -> Sends:
        """The frames that say goodbye, for this agent and those that leave with it."""
        return ()

    @abstractmethod
    def lacks(self, port: Port, now: float) -> bool:
        """Whether the agent is waiting for this edge."""

    @property
    def cost(self) -> Cost:
        """With the newest parameters that it has taken."""
        return self.outcome.cost

    @property
    def is_step_due(self) -> bool:
        """Whether frames have completed a round, or have brought news of a plan."""
        return False

    @property
    def has_settled(self) -> bool:
        """By its termination count. It may still have nothing to hand out."""
        return self._termination.is_detected

    @property
    def hindrance(self) -> Reason | None:
        """Why it cannot settle, by its method or its cluster's last test."""
        return self.outcome.obstacle or self.outcome.objection

    @property
    def withheld(self) -> Reason | None:
        """At a flat minimum, its decision is as good as any that its costs can tell from it."""
        reason = self.hindrance
        return None if reason and reason.cause is Cause.TOO_FLAT else reason

    @property
    def exclusion(self) -> Reason | None:
        return Reason.of(Cause.EXCLUDED, self.name) if self.outcome.cost.is_excluded else None

    def standing(self) -> Standing:
        handout, estimate, own = None, self.outcome.estimate, self.outcome.own(self._cluster)
        if (reason := self._reason_to_withhold()) is None:
            assert estimate is not None
            assert own is not None
            handout = Handout(estimate, self._cluster.block, own)
        elif not (self.error or self.diagnosis.namesake):
            reason = self.diagnosis.mismatch or reason
        is_settled = reason is None and self.has_settled
        return Standing(
            self.state, self.setup, handout, reason, is_settled, self.round, self.absent
        )

    def unsettle(self) -> None:
        """A change is on its way."""
        self._termination.reset()

    def set_cost(self, cost: Cost) -> Task[None]:
        def job() -> Outcome:
            self.computation.try_cost(cost)
            return self.computation.outcome(hands_out)

        hands_out = self.outcome.estimate is not None
        self.outcome = yield job
        self.unsettle()

    def _reason_to_withhold(self) -> Reason | None:
        reason = self.error or self.diagnosis.namesake or self.exclusion or self.withheld
        return reason or (
            Reason(Cause.AWAITING_FEASIBLE) if self.outcome.estimate is None else None
        )

    def _fail(self, failure: Failure) -> None:
        if isinstance(failure, CostError) and not failure.runaway:
            when = f"round {self.round + 1}"
            self.error = self.error or Reason.of(Cause.COST_FAILS, failure.at(when))
            # A live game tries again at every tick: the cause may be one bad reading.
            self.state = State.RUNNING if self.setup.algorithm.continuous else State.FAILED
            self.unsettle()
        else:
            self.state = State.DIVERGED
            self.error = Reason.of(Cause.OVERFLOW, self.name, self.round + 1)

    @property
    def _watches_drift(self) -> bool:
        """Once locally converged, if the cost could read a sensor, as a built-in one cannot."""
        return bool(self._termination.count) and not self.outcome.cost.game_type.affine

    def _check_drift(self, now: float) -> Task[None]:
        if not self._watches_drift:
            self.computation.forget_drift()
        elif (yield partial(self.computation.has_drifted, now)):
            self.outcome = self.outcome._replace(is_done=False)
            self.unsettle()

    def _count_round(self) -> None:
        self.round += 1
        if self._is_last(self.round):
            self.state = State.FINISHED

    def _is_last(self, round_: int) -> bool:
        algorithm = self.setup.algorithm
        return round_ >= algorithm.max_rounds and not algorithm.continuous
