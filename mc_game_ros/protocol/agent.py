"""What the two modes share: ports, frames, failures and reports."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

from ..errors import CostError
from ..game_model.cost import Cost
from ..game_model.own_problem import exclusion
from ..game_model.space import Space
from ..methods.base import DivergedError, Method
from ..methods.setup import Setup
from ..numerics.arrays import Array, as_lists
from ..topology.topology import Edge
from . import wire
from .confirmation import Bodies, Confirmation
from .drift import Drift
from .reports import EdgeHealth, Health, Report
from .termination import Termination

Sends = Sequence[tuple[Edge, bytes]]
# Marks where an async tick may take long. In there, a driver may let another thread call `receive`,
# `pulse`, `health` and `leave`, none of which changes the method.
Unlocked = Callable[[], AbstractContextManager[object]]


class Basis(NamedTuple):
    """What a method knew when it made an estimate."""

    space: Space
    absent: frozenset[str] = frozenset()
    suspected: frozenset[str] = frozenset()


class Agent(ABC):
    absent: frozenset[str] = frozenset()
    cut_off = ""
    stale = False  # the decision lacks recent news from the cluster
    withheld = ""  # why it has no decision that could be acted on
    conflict = ""  # set by a driver that knows why no decision can be trusted

    def __init__(
        self,
        setup: Setup,
        method: Method[Any, Any],
        confirmation: Confirmation,
        incarnation: int,
        sizes: Mapping[str, Container[int]],
    ) -> None:
        """`sizes` are those that a body may have, in doubles, for x and for y."""
        self.setup = setup
        self.method = method
        self.codec = confirmation.codec
        self._confirmation = confirmation
        self._is_locally_converged = False  # as of the last test, which is slow
        self.incarnation = incarnation
        self.name = method.name
        self.round = 0
        self.state = "running"  # or finished, diverged or failed
        self.error = ""
        self.reports: list[Report] = []  # the driver takes them away
        self._prefix = wire.prefix(setup.digest, setup.run)
        self.ports = {
            edge: wire.Port(edge, self._prefix, sizes[edge.kind], setup.algorithm.open)
            for edge in setup.topology.edges_into(self.name)
        }
        self._x_ports = [port for edge, port in self.ports.items() if edge.kind == "x"]
        self._drift: Drift | None = None
        self._may_drift = not method.cost.game_type.affine  # a built-in cost reads no sensor
        self._out = setup.topology.edges_from(self.name)
        self._termination = Termination(len(setup.space.agents))

    @abstractmethod
    def receive(self, edge: Edge, message: bytes, now: float) -> Sends: ...

    @abstractmethod
    def tick(self, now: float, unlocked: Unlocked = nullcontext) -> Sends:
        """To be called at the start, and then every `period` seconds."""

    def pulse(self, now: float) -> Sends:
        """Stands in for `tick` while the last one is still computing."""
        return ()

    @property
    @abstractmethod
    def period(self) -> float: ...

    @abstractmethod
    def lacks(self, port: wire.Port, now: float) -> bool:
        """Whether the agent is waiting for this edge."""

    @property
    def settled(self) -> bool:
        return self._termination.is_detected and not self.withholds

    @property
    def estimate(self) -> Array | None:
        """Of x, if it may be acted on."""
        return None if self.withholds else self.method.decision()

    @property
    def withholds(self) -> bool:
        is_faulty = bool(self.error or self.conflict or self.withheld)
        return self.stale or is_faulty or self.method.cost.is_excluded

    @property
    def basis(self) -> Basis:
        return Basis(self.setup.space)

    def still_allows(self, estimate: Array, basis: Basis) -> bool:
        """Whether an earlier estimate may be acted on, given the news since."""
        return True

    def unsettle(self) -> None:
        """A change is on its way."""
        self._termination.reset()

    def set_cost(self, cost: Cost) -> None:
        self.method.set_cost(cost.within(self.setup.space.domain))
        self._termination.reset()
        self._confirmation.restart()
        self._is_locally_converged = False
        self._drift = None

    def leave(self, companions: Collection[str] = ()) -> Sends:
        """The frames that say goodbye, for this agent and those that leave with it."""
        return ()

    def health(self, now: float) -> Health:
        edges = [
            EdgeHealth(
                edge.source,
                edge.kind,
                None if port.heard_at is None else now - port.heard_at,
                port.received,
                port.lost,
                dict(port.dropped),
                self.lacks(port, now),
            )
            for edge, port in self.ports.items()
        ]
        cost = self.method.cost
        params = as_lists(dict(cost.given)) if cost.is_changed else None
        return Health(
            self.name,
            self.incarnation,
            self.round,
            self.state,
            self.error,
            edges,
            sorted(self.absent),
            self.cut_off,
            cost.revision,
            params,
            self.conflict,
            withheld=self.withheld,
            excluded=exclusion([self.name]) if cost.is_excluded else "",
        )

    @property
    def _is_done(self) -> bool:
        return self._is_locally_converged and self._confirmation.is_passed

    def _step(self, xs: Mapping[str, Any], ys: Bodies) -> bool:
        """Advance the method. If it fails, say why in `state` and `error`, and return false."""
        confirmation = self._confirmation
        parts = {source: pair for source, y in ys.items() if (pair := confirmation.split(y))}
        method = self.method
        wanted = *method.y_sources, *method.y_informants
        try:
            confirmation.check_start()
            method.step(xs, {s: self.codec.decode_y(parts[s][1]) for s in wanted if s in parts})
            confirmation.step(self._is_locally_converged, {s: p[0] for s, p in parts.items()})
        except (DivergedError, CostError) as error:
            if isinstance(error, CostError) and not error.runaway:
                self.error = self.error or str(error.at(f"round {self.round + 1}"))
                # A live game tries again at every tick: the cause may be one bad reading.
                self.state = "running" if self.setup.algorithm.continuous else "failed"
                self._termination.reset()
            else:
                self.state = "diverged"
                self.error = f"agent {self.name} overflowed in round {self.round + 1}"
            return False
        self.error = ""
        return True

    def _check_drift(self, now: float) -> None:
        """Once locally converged, look out for a change of the cost that no one announces."""
        if not (self._may_drift and self._termination.count):
            self._drift = None
            return
        method = self.method
        try:
            if self._drift is None:
                self._drift = Drift(method.cost, method.x, self.setup.algorithm.tolerance, now)
            if not self._drift.has_happened(now):
                return
        except CostError:
            pass
        self.set_cost(method.cost)

    def _count_round(self) -> None:
        self.round += 1
        algorithm = self.setup.algorithm
        if self.round >= algorithm.max_rounds and not algorithm.continuous:
            self.state = "finished"

    def _head(self, sequence: int) -> bytes:
        return self._prefix + wire.COUNTERS.pack(sequence, self._termination.count)

    def _report(self, estimates: list[Array], now: float) -> Report:
        method, locally_converged = self.method, self._is_locally_converged
        return Report(
            self.name,
            self.round,
            now,
            estimates,
            method.multipliers(),
            method.gradient,
            method.cost.revision,
            method.held(),
            locally_converged,
            locally_converged and method.is_at_precision_limit(),
            self.absent,
            blur=method.blur(),
            contribution=method.contribution(),
            is_confirmed=self._is_done,
        )
