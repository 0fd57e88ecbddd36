"""The gradient and the curvature of an agent's costs, at each common point."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...errors import CostError
from ...game.cost import Cost
from ...numerics.arrays import EPSILON, Array
from ...numerics.derivatives.probe import confirms
from ...numerics.sketch import HessianRows
from ..setup import Algorithm
from .follower import Follower
from .mixer import Mixer, Stage
from .subtotal import Gradients, Measurement, Notice, hessian_places


class Evaluator:
    def __init__(self, size: int, algorithm: Algorithm, terms: Sequence[Cost] = ()) -> None:
        """`terms` are the costs whose gradients it adds up, in a block of that `size`."""
        self._size = size
        self._algorithm = algorithm
        self._places = hessian_places(size, algorithm.mode)
        self._terms = terms
        self._changed_at = -math.inf  # the point at which a cost last changed
        self.hessians: dict[tuple[str, str], HessianRows] = {}
        self._recent: list[tuple[Array, Array]] = []  # the last two points, and their gradients
        self.found: Gradients | None = None  # until it is outdated

    def set_terms(self, terms: Sequence[Cost]) -> None:
        self._terms = terms
        self._recent = []
        self.outdate()

    def note_change(self, cost: Cost, point: int) -> None:
        """The agent has this new cost, from that point on."""
        self._changed_at = point
        if cost.game_type.affine:  # its Hessian would be kept without a check
            self.hessians = {}

    def outdate(self) -> None:
        self.found = None

    def at(self, follower: Follower) -> Gradients:
        """The same object until it is outdated. Raises CostError if no point would do."""
        if self.found is None:
            # A change may have come just after the gradient for its version had left.
            is_recent = follower.points - self._changed_at <= 1 <= follower.points
            self.found = self._evaluate(
                follower.mixer, Notice.CHANGED if is_recent else Notice.NONE
            )
        return self.found

    def _evaluate(self, mixer: Mixer, notices: Notice) -> Gradients:
        if mixer.stage is Stage.LOST:
            return self._nothing(notices | Notice.LOST)
        try:
            if mixer.wants_curvature:
                gradient, measurement = self._measure(mixer.x)
            else:
                gradient, measurement = self._gradient_at(mixer.x), None
            return Gradients(notices, gradient, self._earlier(mixer, gradient), measurement)
        except CostError:
            if (refuge := mixer.descent.stepper.refuge) is None:
                raise
            self._gradient_at(refuge)  # if it fails there too, no point will do
            return self._nothing(notices | Notice.UNDEFINED)

    def _nothing(self, notices: Notice) -> Gradients:
        zeros = np.zeros(self._size)
        return Gradients(
            notices, zeros, zeros if self._algorithm.mode.follows_changes else None, None
        )

    def _earlier(self, mixer: Mixer, gradient: Array) -> Array | None:
        """The gradient at the point before, given the one at x."""
        if not self._algorithm.mode.follows_changes:
            return None
        before, earlier = mixer.descent.before, gradient
        if not np.array_equal(before, mixer.x):
            # A user's cost may read a sensor, so only two gradients taken together tell a slope.
            is_fixed = not self._algorithm.continuous or all(
                c.game_type.affine for c in self._terms
            )
            kept = (each for x, each in self._recent if is_fixed and np.array_equal(x, before))
            earlier = self._gradient_at(before) if (found := next(kept, None)) is None else found
        self._recent = [(mixer.x, gradient), (before, earlier)]
        return earlier

    def _gradient_at(self, x: Array) -> Array:
        gradients = [cost.gradient(x) for cost in self._terms] or [np.zeros(self._size)]
        return sum(gradients[1:], gradients[0])

    def _measure(self, x: Array) -> tuple[Array, Measurement]:
        gradient, noise, dependence, diagonal = np.zeros((4, self._size))
        rows = np.zeros((len(self._places), self._size))
        hessians = self.hessians
        for cost in self._terms:
            own, error = cost.measure(x)
            is_terms = cost.game_type.gradient is not None and not cost.is_coarse  # they make noise
            magnitude = error / EPSILON if is_terms else cost.magnitude(x, own)
            key = cost.agent.kind, cost.agent.name
            hessian = hessians[key] = self._hessian(cost, x, own, error, hessians.get(key))
            gradient += own
            noise += error
            dependence += magnitude - np.abs(own)
            diagonal += hessian.diagonal
            rows += hessian.rows
        return gradient, Measurement(noise, dependence, HessianRows(diagonal, rows))

    def _hessian(
        self, cost: Cost, x: Array, gradient: Array, noise: Array, last: HessianRows | None
    ) -> HessianRows:
        if last is not None and self._algorithm.mode.is_one_of_many:
            block, is_whole = cost.agent.block, len(self._places) == self._size
            if is_whole and confirms(
                cost.gradient, last.rows, x, block, cost.domain, gradient, noise
            ):
                return last
            last = None if cost.game_type.affine else last  # which would be kept with no check
        return cost.hessian_rows(x, self._places, last)
