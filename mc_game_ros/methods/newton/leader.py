"""From the gradients at one point to the next call, the answer, or giving up."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...game.accuracy import WORST_ACCURACY, split_multipliers
from ...numerics.arrays import Array
from ...numerics.vi.newton import sizes
from ...numerics.vi.sqp import SqpSolver
from ..auto.tolerance import TOLERANCE_MARGIN
from ..holding import Mark
from ..setup import Setup, Start
from .jacobians import JacobianCache
from .messages import Call, Reply

_MOST_CALLS = 6  # each step gains the nine digits of a measured slope, so more show another fault
_NOISE_MARGIN = 10  # times a step's rounding error, which is only an estimate
_CONCAVE = -1e-7  # of the entries' own curvature: differences cannot tell less from none


class Leader:
    def __init__(self, setup: Setup, x: Array, jacobians: JacobianCache, mark: int) -> None:
        """`mark` is for any new measurement."""
        self._setup, self._jacobians, self._mark = setup, jacobians, mark
        self._solver: SqpSolver | None = None
        kept = jacobians.of_game
        self.call = Call(0, x, mark if kept is None else kept[0], kept is None)
        self.answer: tuple[Start, Array] | None = None  # with the shared multipliers
        self.has_given_up = self.has_measured_again = False

    @property
    def has_ended(self) -> bool:
        return self.has_given_up or self.answer is not None

    def take(self, replies: Sequence[Reply]) -> None:
        """One from each cluster, in their order."""
        call = self.call
        if not all(reply.is_confirmed for reply in replies):
            self._jacobians.of_game = None
            if call.number or call.wants_jacobian:  # so the slopes differ from point to point
                self.has_given_up = True
            else:
                self.call, self.has_measured_again = Call(1, call.x, self._mark, True), True
            return
        if call.wants_jacobian:
            self._keep([reply.jacobian for reply in replies if reply.jacobian is not None])
        if self._jacobians.of_game is None or call.number >= _MOST_CALLS:
            self.has_given_up = True
        else:
            gradient, noise = np.hstack([(reply.gradient, reply.noise) for reply in replies])
            try:
                self._step(self._jacobians.of_game[1], gradient, noise)
            except np.linalg.LinAlgError:  # the terms have overflowed
                self.has_given_up = True

    def _keep(self, rows: Sequence[Array]) -> None:
        """Where a cost is not convex, a point with no slope may be its worst."""
        space = self._setup.space
        jacobian = np.concatenate(rows).reshape(space.size, space.size)
        for cluster in space.clusters:
            hessian = jacobian[cluster.block, cluster.block]
            scales = _scales(hessian)
            if np.linalg.eigvalsh((hessian + hessian.T) / np.outer(scales, scales))[0] < _CONCAVE:
                return
        self._jacobians.of_game = self.call.mark, jacobian

    def _step(self, jacobian: Array, gradient: Array, noise: Array) -> None:
        space, x = self._setup.space, self.call.x
        self._solver = self._solver or SqpSolver(x, gradient, jacobian, space.region, space.groups)
        step = self._solver.step(x, gradient, noise)
        new, size = space.local.clip(x + step.move), sizes(x, self._solver.natural_units)
        allowed = TOLERANCE_MARGIN * self._setup.algorithm.tolerance * size
        noisy = np.minimum(_NOISE_MARGIN * step.rounding, WORST_ACCURACY * size)
        if not step.verified:
            self.has_given_up = True
        elif (np.abs(step.move) <= np.maximum(allowed, noisy)).all():
            marks = np.where(jacobian.diagonal() != 0, Mark.CURVED, Mark.FLAT)
            shared = split_multipliers(space, step.multipliers)[0]
            self.answer = Start(new, marks, _scales(jacobian)), shared
        else:
            self.call = self.call._replace(number=self.call.number + 1, x=new, wants_jacobian=False)


def _scales(matrix: Array) -> Array:
    diagonal = np.abs(matrix.diagonal())
    return np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
