"""The part of an agent that calls costs. Only jobs, and the task that they are of, may touch it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ..errors import CostError, ScenarioError
from ..game.contribution import Contribution
from ..game.cost import Cost
from ..game.shortfall import Excess
from ..game.space import Cluster
from ..methods.base import BaseMethod, DivergedError, Reserved
from ..methods.setup import Setup
from ..numerics.arrays import Array
from ..reasons import Reason
from .confirmation import Confirmation
from .drift import Drift
from .ledger import Ledger
from .messages import YMessage
from .reports import Report

Failure = CostError | DivergedError


class Outcome(NamedTuple):
    """What the rest of the agent knows of its method, until the next job is done."""

    cost: Cost
    x: Array
    x_message: Any
    y_message: YMessage
    y_sources: Sequence[str]  # whose y it needs
    estimate: Array | None  # what could be handed out
    contribution: Contribution | None
    obstacle: Reason | None  # why the method has nothing that could be acted on
    objection: Reason | None  # why its answer is none
    is_done: bool  # it has locally converged, and that is confirmed
    shortfall: tuple[Excess, ...]

    def own(self, cluster: Cluster) -> Array | None:
        """The agent's u, or else its share of the estimate. No allowance has been applied."""
        if self.contribution is not None:
            return self.contribution.decision
        if self.estimate is None or cluster.is_sum:
            return None
        return self.estimate[cluster.block][cluster.share(self.cost.agent.name)]


class Computation:
    def __init__(self, method: BaseMethod[Any, Any], ledger: Ledger) -> None:
        self.method = method
        self._ledger = ledger
        self._confirmation = Confirmation(method)
        self._reserved: Reserved | None = None
        self._drift: Drift | None = None
        self._obstacle: Reason | None = None  # as of the last review, as is the next
        self._is_locally_converged = False

    def outcome(self, hands_out: bool = True) -> Outcome:
        method, confirmation = self.method, self._confirmation
        return Outcome(
            method.cost,
            method.x,
            method.x_message,
            YMessage(confirmation.message, method.y_message),
            method.y_sources,
            method.decision() if hands_out else None,
            method.contribution(),
            self._obstacle,
            confirmation.objection,
            self._is_done,
            method.shortfall(),
        )

    def step(self, xs: Mapping[str, Any], ys: Mapping[str, YMessage]) -> None:
        """Raises a `Failure`."""
        method, confirmation = self.method, self._confirmation
        wanted = *method.y_sources, *method.y_informants
        confirmation.check_start()
        before = method.cost.gradient_calls  # the checks of the cost are no method's work
        method.step(xs, {source: ys[source].of_method for source in wanted if source in ys})
        self._ledger.gradient_calls += method.cost.gradient_calls - before
        if self._is_locally_converged:
            self._is_locally_converged = method.is_still_converged()
        confirmation.step(self._is_locally_converged, ys)

    def relay(
        self, xs: Mapping[str, Any], ys: Mapping[str, YMessage], last: Outcome
    ) -> Outcome | None:
        """The step's outcome, if it needs no job. Most of a lockstep agent's only pass news on."""
        method = self.method
        own = {source: ys[source].of_method for source in method.y_sources if source in ys}
        if self._is_locally_converged or last.y_message.check or not method.relay(xs, own):
            return None
        if method.x_message is last.x_message and method.y_message is last.y_message.of_method:
            return last
        return last._replace(x_message=method.x_message, y_message=YMessage(None, method.y_message))

    def review(self, may_converge: bool) -> None:
        """Ask the method how it stands, which is slow."""
        self._obstacle = self.method.reason_to_withhold()
        self._is_locally_converged = (
            may_converge and self._obstacle is None and self.method.is_locally_converged()
        )

    def report(self, round_: int, now: float, estimates: list[Array]) -> Report:
        method, is_converged = self.method, self._is_locally_converged
        return Report(
            method.name,
            round_,
            now,
            estimates,
            method.multipliers(),
            method.gradient,
            method.cost.revision,
            method.held(),
            is_converged,
            is_converged and method.is_at_precision_limit(),
            error_bound=method.error_bound(),
            contribution=method.contribution(),
            is_confirmed=self._is_done,
            cluster_multipliers=method.cluster_multipliers(),
            is_excluded=method.cost.is_excluded,
            flatness=self._confirmation.flatness,
            load=load if (load := method.load()).any() else load[:0],
        )

    def set_absent(self, absent: frozenset[str]) -> None:
        self._confirmation.regroup(absent)

    def set_reserved(self, reserved: Reserved) -> None:
        if reserved is not self._reserved:
            self._reserved = reserved
            self.method.set_reserved(reserved)

    def set_setup(self, setup: Setup) -> None:
        """The limits have changed."""
        self.method.set_setup(setup)
        self._set_cost(self.method.cost)
        self._obstacle = self.method.reason_to_withhold()

    def try_cost(self, cost: Cost) -> None:
        """Take it if it works at x, and else raise ScenarioError."""
        self._try(cost, self._change_cost)

    def check_cost(self, cost: Cost) -> None:
        """The same, but it does not take it."""
        self._try(cost, lambda _: None)

    def follow(self, method: BaseMethod[Any, Any]) -> None:
        """Another of the same agent."""
        self.method, self._is_locally_converged, self._drift = method, False, None
        self._obstacle = method.reason_to_withhold()
        self._confirmation.follow(method)

    def _try(self, cost: Cost, take: Callable[[Cost], None]) -> None:
        old, x = self.method.cost, self.method.x
        new = cost.within(self.method.setup.space.domain)
        try:
            new.gradient(x)
            # A user's cost may be slow to probe, and change with every reading of a sensor.
            if new.game_type.affine and ((new.curvature(x) < 0) & (old.curvature(x) >= 0)).any():
                raise ScenarioError(
                    "these values would make the cost concave, and the game could diverge"
                )
            take(new)
        except CostError as error:
            raise ScenarioError(f"the cost fails with these values: {error.problem}") from error

    def has_drifted(self, now: float) -> bool:
        """Whether the cost has changed unannounced since the first such call."""
        method = self.method
        try:
            if self._drift is None:
                self._drift = Drift(method.cost, method.x, method.setup.algorithm.tolerance, now)
            if not self._drift.has_happened(now):
                return False
        except CostError:
            pass
        self._change_cost(method.cost)
        return True

    def forget_drift(self) -> None:
        self._drift = None

    @property
    def _is_done(self) -> bool:
        return self._is_locally_converged and self._confirmation.is_passed

    def _change_cost(self, cost: Cost) -> None:
        self._set_cost(cost)
        self.method.note_cost_change()

    def _set_cost(self, cost: Cost) -> None:
        self.method.set_cost(cost.within(self.method.setup.space.domain))
        self._confirmation.restart()
        self._is_locally_converged = False
        self._drift = None
