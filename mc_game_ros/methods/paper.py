"""The paper's push-pull gradient tracking, and a form of it that survives a bad network."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ..errors import CostError
from ..game_model.blur import WORST_COARSE_ACCURACY, Blur
from ..game_model.cost import Cost
from ..game_model.remainder import released, why_no_remainder
from ..numerics.arrays import EPSILON, FAR_ABOVE_ROUNDING, TINY, Array, max_norm
from ..numerics.qp.projection import Projector
from ..numerics.vi.newton import SMALLEST
from ..reasons import Reason
from .base import Method, Raw, bounded
from .setup import Setup

_TOLERANCE_MARGIN = 0.01  # of the tolerance: an agent cannot see how flat the whole game is
_BUILD_UP = 100  # times the rounding error of one step: what many small steps add up to
_JITTER = 3  # times one agent's measured noise, which is a bound: what it stirs up in the others
_REMEASURE = 0.1  # relative change of x, up to which the gradient's terms are taken to stay
_LEAST_SHARE = 1e-4  # of the largest entry: the size of one that is near zero
_REVIEW_STEPS = 50  # between looks at what is left to decide: held entries still average a little


class PaperMethod(Method[Raw, Raw]):
    """x <- mean of (x_j - step * y_j) over the sources; y <- their shares + the gradient's change.

    The multipliers of shared constraints stand before x in the state, and mix as x does.
    """

    def __init__(self, setup: Setup, cost: Cost) -> None:
        super().__init__(setup, cost)
        self._rows = setup.space.shared.rows
        block = self.cluster.block
        self._block = slice(self._rows + block.start, self._rows + block.stop)
        self._penalty = np.array(setup.tuning.penalty)
        self._project = Projector(self.cluster.constraints)
        self._held = super().held()
        # Those of suspected members. Teammates give one up at different times, and must not
        # move its entries meanwhile.
        self._in_doubt = self._held
        self._stated: Array | None = None  # the values of absent agents' entries, or NaN
        self._step_size = setup.tuning.step_size
        self._measured: tuple[Cost, Array, Array, Array] | None = None
        self._members = len(self.cluster.agents)
        self._targets = len(setup.topology.y[self.cluster.name].targets[self.name])
        self.y_sources = setup.topology.y[self.cluster.name].sources[self.name]
        self._state = np.concatenate([np.zeros(self._rows), self.x])
        self._start()
        self.y = self._lagrangian_gradient
        self._push()
        self._share()

    def _start(self) -> None:
        self._evaluate()

    def step(self, xs: Mapping[str, Raw], ys: Mapping[str, Raw]) -> None:
        before = self._lagrangian_gradient
        y = self._kept
        self._mix(xs)
        for body in ys.values():
            y = y + np.frombuffer(body.whole)
        self.y = y + self._lagrangian_gradient - before
        self._push()
        self._share()

    def set_setup(self, setup: Setup) -> None:
        super().set_setup(setup)
        still = self._held | self._in_doubt
        self._project = Projector(released(self.cluster, self._held).constraints, held=still)

    def multipliers(self) -> Array:
        return self._state[: self._rows]

    def is_locally_converged(self) -> bool:
        tolerance = self.setup.algorithm.tolerance
        own = self._state[self._block]
        # Many steps of this length may follow, so ten of them must stay within the tolerance.
        drift = 10 * max_norm(self._state - self._pushed)
        if drift > max(tolerance, FAR_ABOVE_ROUNDING * max_norm(self._state)) and not (
            drift < WORST_COARSE_ACCURACY * max_norm(self._state) and self.cost.is_coarse_at(self.x)
        ):
            return False  # the usual case
        cluster_gradient = self._members * self.y
        size, magnitude, noise = self._scales()
        rounding = _BUILD_UP * (
            EPSILON * max_norm(self._state) + self.setup.tuning.step_size * max_norm(noise)
        )
        residual = max_norm(own - self._project(own - cluster_gradient, own))
        if drift > max(tolerance, rounding):
            return False
        if residual > max(tolerance, _BUILD_UP * max_norm(noise) + rounding):
            return False
        blur = self._blur(magnitude, noise)
        if blur > max(WORST_COARSE_ACCURACY, tolerance):
            return False
        if self._rows and not self._meets_shared_constraints(blur):
            return False
        # A small residual may only mean small units. So the gradient must be small beside its own
        # terms too, in each entry in which this agent's cost has any.
        cost_scale = max_norm(magnitude * size) or 1.0
        curvature = np.where(magnitude > 0, magnitude / size, cost_scale / size**2)
        allowed_set = released(self.cluster, self._held).constraints
        project = Projector(allowed_set, np.diag(curvature), self._held)
        move = np.abs(own - project(own - cluster_gradient / curvature, own))
        margin = _JITTER * self._members if self.cost.is_coarse else _BUILD_UP
        allowed = np.maximum(_TOLERANCE_MARGIN * tolerance * size, margin * noise / curvature)
        return bool((move <= allowed)[magnitude > 0].all())

    def blur(self) -> Blur:
        is_near = max_norm(self._state - self._pushed) < WORST_COARSE_ACCURACY * max_norm(self.x)
        if not (is_near and self.cost.is_coarse):
            return Blur()
        size, magnitude, noise = self._scales()
        relative = self._blur(magnitude, noise)
        return Blur(relative * max_norm(size), relative)

    def _blur(self, magnitude: Array, noise: Array) -> float:
        """How far a coarse cost leaves x uncertain, relative to its size; 0 for an exact one."""
        if not self.cost.is_coarse:
            return 0.0
        return _JITTER * self._members * max_norm(noise / (magnitude + TINY))

    def _meets_shared_constraints(self, blur: float) -> bool:
        """In their own units: x may stand still while a multiplier is only slowly on its way."""
        space = self.setup.space
        multipliers = self.multipliers()
        excess = np.maximum(
            space.shared_excess(self.x), (space.multiplier_floor - multipliers) / self._penalty
        )
        share = max(
            _TOLERANCE_MARGIN * self.setup.algorithm.tolerance, _BUILD_UP * EPSILON, blur / _JITTER
        )
        gain = self._penalty * min(1.0, self._step_size * self.setup.tuning.dual_step)
        rounding = _BUILD_UP * EPSILON * np.abs(multipliers) / (gain + TINY)
        allowed = share * space.shared_terms(self._sizes()) + rounding
        return bool((np.abs(excess) <= allowed).all())

    def _sizes(self) -> Array:
        return np.maximum(np.abs(self.x), max(_LEAST_SHARE * max_norm(self.x), SMALLEST))

    def _scales(self) -> tuple[Array, Array, Array]:
        """For each entry of the block: its size, the gradient's terms, and their rounding error."""
        sizes = self._sizes()
        known = self._measured
        if (
            known is None
            or known[0] is not self.cost
            or max_norm(sizes / known[1] - 1) > _REMEASURE
        ):
            point = self.setup.space.local.clip(np.copysign(sizes, self.x))
            try:
                gradient, noise = self.cost.measure(point)
                magnitude = self.cost.magnitude(point, gradient)
            except CostError:  # the edge of the cost's domain is just beside x
                magnitude = np.abs(self.gradient)
                noise = EPSILON * np.abs(self.gradient)
            known = self._measured = self.cost, sizes, magnitude, noise
        return sizes[self.cluster.block], known[2], known[3]

    def held(self) -> Array:
        return self._held

    def _mix(self, xs: Mapping[str, Raw]) -> None:
        total = self._pushed
        for body in xs.values():
            total = total + np.frombuffer(body.whole)
        self._state = total / (len(xs) + 1)
        if self._stated is not None:
            np.copyto(self._state[self._rows :], self._stated, where=~np.isnan(self._stated))
        self._evaluate()

    def _evaluate(self) -> None:
        self.x = self._state[self._rows :]
        self._lagrangian_gradient = self.gradient = self.cost.gradient(self.x)
        if self._rows:
            space = self.setup.space
            self._augmented_multipliers = space.augmented_multipliers(
                self.x, self.multipliers(), self._penalty
            )
            constraint_term = (
                self._augmented_multipliers @ space.shared_rows[0][:, self.cluster.block]
            )
            self._lagrangian_gradient = self.gradient + constraint_term / self._members

    def _push(self) -> None:
        tuning = self.setup.tuning
        pushed = self._state.copy()
        own = self._state[self._block]
        pushed[self._block] = bounded(self._project(own - self._step_size * self.y, own))
        if self._rows:
            part = min(1.0, self._step_size * tuning.dual_step)
            pushed[: self._rows] += part * (self._augmented_multipliers - self.multipliers())
        self._pushed = pushed
        self.x_message = Raw(pushed.tobytes())

    def _share(self) -> None:
        self._kept = self.y / (self._targets + 1)
        self.y_message = Raw(self._kept.tobytes())


class RobustPaperMethod(PaperMethod):
    """The same method, with y edges carrying the running sum of all shares so far.

    y is then the gradient, plus the sums received, less the sums sent. A lost frame is made good
    by the next, and no error builds up. The sums grow for ever under an active constraint, so each
    is kept as two doubles, the second holding what the first rounds away.

    The sums of one cluster belong to a generation. Whoever sees a restart, a leave or a return
    starts a higher one, and whoever sees a higher one clears its sums.

    A y body is: incarnation, generation, the sum's low part, its high part.
    """

    def __init__(self, setup: Setup, cost: Cost, incarnation: int) -> None:
        self._incarnation = incarnation
        self._incarnations: dict[str, float] = {}
        self._absent: frozenset[str] = frozenset()
        self._all_held = np.zeros(setup.space.size, dtype=bool)
        self._reason: Reason | None = None
        self._steps = 0  # since the absent agents or the limits changed
        self._begin(0, setup.space.cluster_of[cost.agent.name].size)
        super().__init__(setup, cost)

    def _start(self) -> None:
        """y is made anew at each step, so a cost that fails now can wait for the first."""
        self._lagrangian_gradient = self.gradient = np.zeros(self.cluster.size)
        self._augmented_multipliers = self.multipliers()

    def _begin(self, generation: float, size: int) -> None:
        self._generation = generation
        self._sent = np.zeros((2, size))
        self._received: dict[str, list[list[float]]] = {}

    def step(self, xs: Mapping[str, Raw], ys: Mapping[str, Raw]) -> None:
        self._mix(xs)
        if not self._steps % _REVIEW_STEPS:
            self._reason = why_no_remainder(self._absent, self.setup.space, self._all_held, self.x)
        self._steps += 1
        # The step was found for the whole graphs. With fewer to average with, it must be shorter.
        heard = (len(xs) + 1) / (len(self.setup.topology.x.sources[self.name]) + 1)
        present = self._members / len(self.cluster.agents)
        self._step_size = self.setup.tuning.step_size * heard * present
        for source, body in ys.items():
            numbers = np.frombuffer(body.whole)
            incarnation, generation = numbers[:2].tolist()
            if self._incarnations.get(source) != incarnation:
                self._incarnations[source] = incarnation
                self._begin(max(generation, self._generation) + 1, self.cluster.size)
            elif generation > self._generation:
                self._begin(generation, self.cluster.size)
            if generation == self._generation:
                self._received[source] = numbers[2:].reshape(2, -1).tolist()
        terms = [self._lagrangian_gradient.tolist(), *(-self._sent).tolist() * self._targets]
        for parts in self._received.values():
            terms += parts
        self.y = np.array([math.fsum(column) for column in zip(*terms, strict=True)])
        self._push()
        self._share()

    def reason_to_withhold(self) -> Reason | None:
        return self._reason

    def set_setup(self, setup: Setup) -> None:
        super().set_setup(setup)
        self._steps = 0

    def regroup(
        self, absent: frozenset[str], suspected: frozenset[str], unheard: frozenset[str]
    ) -> None:
        space, entries = self.setup.space, self.setup.tuning.entries
        self._in_doubt = space.held(absent | suspected, entries)[self.cluster.block]
        if absent == self._absent:
            self.set_setup(self.setup)
            return
        self._absent = absent
        graph = self.setup.topology.y[self.cluster.name].without(absent)
        self._targets = len(graph.targets[self.name])
        self._members = len(graph.nodes)
        self.y_sources = graph.sources[self.name]
        self._all_held = space.held(absent, entries)
        self._held = self._all_held[self.cluster.block]
        stated = np.where(space.held(unheard, entries), 0.0, np.nan)
        for cluster in space.clusters:
            if (given := cluster.when_absent) is not None:
                is_given = self._all_held[cluster.block] & ~np.isnan(given)
                np.copyto(stated[cluster.block], given, where=is_given)
        self._stated = stated
        self.set_setup(self.setup)
        self._begin(self._generation + 1, self.cluster.size)

    def _share(self) -> None:
        low, high = self._sent
        share = self.y / (self._targets + 1) + low
        total = high + share
        taken = total - high  # Knuth's two-sum: `total` and the new low part add up exactly
        self._sent = np.array([(high - (total - taken)) + (share - taken), total])
        head = np.array([self._incarnation, self._generation], dtype=float)
        self.y_message = Raw(head.tobytes() + self._sent.tobytes())
