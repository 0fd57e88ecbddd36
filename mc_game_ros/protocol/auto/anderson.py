"""Anderson acceleration of the roots' proposals, with an extragradient method to fall back on.

Each sample is a point and its target. The next point comes from the combination of samples whose
moves (target less point) cancel best. For an affine game this is GMRES, and needs no step size.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ...numerics.arrays import Array

_MEMORY = 25  # samples; 10 is too few for ill-conditioned games of 50 entries
_PATIENCE, _PROGRESS = 8, 0.98  # the best move must shrink by this factor in so many steps
_RIDGE = 1e-12  # on the Gram matrix of unit columns: a little above its rounding error
_OUTLIER = 1e3  # a move this many times the best is from too far out to tell anything
_FARTHEST = 100  # the next point may lie this many times farther out than the last few
# After a cost has failed, the shares of the way there to try. A cost is often undefined only on a
# bound, so the first is nearly all of it.
_BACKTRACKING = (0.9, 0.3, 0.1, *[0.03] * 12)
_MOST_FAILURES = 60  # with no progress: the equilibrium lies where the cost fails


class Iterate(NamedTuple):
    point: Array
    target: Array  # not yet raised to the floor
    face: Array  # which constraints the target lies on


class Anderson:
    """`floor` holds the least value of each entry of a target: 0 for an inequality's multiplier.

    Roots take a step of length `step` from `origin`, if that is set, and else from the point.
    `choice` tells which rule gave the last point.
    """

    def __init__(self, damping: float, floor: Array) -> None:
        self.step = 1.0
        self.damping = damping
        self.choice = b""
        self.origin: Array | None = None
        self._floor = floor
        self.best_point: Array | None = None  # the best point at which every cost worked
        self._backtracks = self._failures = self._stalls = 0
        self._extragradient_steps = 0
        self._extragradient_step = 0.5
        self._before: tuple[Array, Array] | None = None  # the last point and its move
        self._limit: Array | None = None  # a stride as long as the next may be
        self._growth = 1.0
        self.forget()

    def __len__(self) -> int:
        return len(self._iterates)

    @property
    def is_extragradient(self) -> bool:
        return self._extragradient_steps > 0

    @property
    def can_backtrack(self) -> bool:
        has_patience = self._backtracks < len(_BACKTRACKING) and self._failures < _MOST_FAILURES
        return self.best_point is not None and has_patience

    def is_outlier(self, move: Array, weights: Array) -> bool:
        """Whether a point with this move will be given up."""
        best = self._best_move
        return best is not None and bool(norm(move * weights) > _OUTLIER * norm(best * weights))

    def forget(self) -> None:
        self._iterates: list[Iterate] = []
        self._best_move: Array | None = None
        self._idle = 0

    def revise(self, point: Array, target: Array, face: Array) -> None:
        """Costs have changed, and the last point has a new target. Slopes are taken to hold."""
        if not self._iterates or not np.array_equal(point, self._iterates[-1].point):
            return
        last = self._iterates[-1]
        if (shift := target - last.target).any():
            alike = [s for s in self._iterates if np.array_equal(s.face, last.face)]
            kept = alike if np.array_equal(face, last.face) else [last]
            self._iterates = [Iterate(s.point, s.target + shift, face) for s in kept]
            self._best_move = None
            self._idle = 0
            self._stalls = 0
            self._failures = 0
            self._before = self._limit = None

    def rest(self, iterate: Iterate) -> Array:
        """Stay at a point that is right to within rounding, which would only spoil the samples."""
        if self.is_extragradient:
            self._extragradient_steps = 0
            self.origin = None
        if self._iterates and np.array_equal(iterate.point, self._iterates[-1].point):
            self._iterates.pop()
        self._iterates = [*self._iterates[-_MEMORY:], iterate]
        self._best_move = None
        self._idle = 0
        self.best_point = iterate.point
        self.choice = b"rest"
        return iterate.point

    def go_back(self) -> Array:
        assert self.best_point is not None
        self.choice = b"wild"
        self._before = None
        return self.best_point

    def backtrack(self, point: Array) -> Array:
        """A cost has failed at `point`."""
        best_point = point if self.best_point is None else self.best_point
        share = _BACKTRACKING[min(self._backtracks, len(_BACKTRACKING) - 1)]
        self._backtracks = self._backtracks + 1
        self._failures = self._failures + 1
        self.choice = b"retreat"
        if self.is_extragradient:
            self.step = self.step / 2
            self.origin = None
            share = 0.0
        return best_point + share * (point - best_point)

    def advance(self, iterate: Iterate, weights: Array) -> Array:
        """The next point. `weights` give the norm."""
        self._backtracks = 0
        if self.is_extragradient:
            return self._extragradient(
                iterate.point, np.maximum(iterate.target, self._floor), weights
            )
        move = np.maximum(iterate.target, self._floor) - iterate.point
        self._watch_for_overshoot(iterate.point, move, weights)
        new = self._accelerate(iterate, weights)
        if self._limit is not None and self.choice not in (b"wild", b"stall"):
            way = norm((new - iterate.point) * weights)
            most = norm(self._limit * weights)
            if way > most:
                return iterate.point + (new - iterate.point) * (most / way)
        return new

    def _accelerate(self, iterate: Iterate, weights: Array) -> Array:
        self._iterates = [*self._iterates[-_MEMORY:], iterate]
        points, targets, faces = map(np.array, zip(*self._iterates, strict=True))
        moves = np.maximum(targets, self._floor) - points
        lengths = norm(moves * weights, axis=1)
        best = int(lengths.argmin())
        self.best_point = points[best]
        self._idle = self._idle + 1
        if self._best_move is None or lengths[-1] < _PROGRESS * norm(self._best_move * weights):
            self._best_move = moves[-1]
            self._idle = 0
            self._failures = max(0, self._failures - 1)
        if len(points) == 1:
            self.choice = b"plain"
            return iterate.point + self.damping * moves[0]
        stride = (points[-1] - points[-2]) * weights
        way = float(norm(stride))
        turn = float(norm((moves[-1] - moves[-2]) * weights))
        onward = stride @ (moves[-1] * weights) > 0.95 * way * lengths[-1]
        if (
            onward
            and turn < min(0.03 * lengths[-1], 1e-3 * way)
            and lengths[-1] < 1.1 * lengths[best]
        ):
            # Nothing has changed on the way, as along a linear cost: there is no slope to go by.
            self._iterates = [iterate]
            self._idle = 0
            self.choice = b"onward"
            steady = np.abs(moves[-1] - moves[-2]) < np.abs(moves[-1]) / 2  # the rest is settling
            stretch = np.where(steady, max(1.0, 4 * way / lengths[-1]), 1.0)
            return np.maximum(iterate.point + stretch * moves[-1], self._floor)
        if self._idle >= _PATIENCE:
            return self._give_up(points[best])
        if lengths[-1] > _OUTLIER * lengths[best]:
            self._iterates.pop()
            self.choice = b"wild"
            return points[best] + 0.3 * (iterate.point - points[best])
        if way:  # what no sample explains is stepped as the last stride would have wanted
            self.damping = min(1.0, 3 * way / (turn or way))
        new = self._combine(points, targets, faces, weights)
        spread = norm((points[-3:] - points[best]) * weights, axis=1).max()
        excess = norm((new - points[best]) * weights) / (
            _FARTHEST * max(lengths[best], spread) or 1
        )
        self.choice = b"mix"
        return np.maximum(
            points[best] + (new - points[best]) / max(1.0, float(excess)), self._floor
        )

    def _watch_for_overshoot(self, point: Array, move: Array, weights: Array) -> None:
        """Where slopes are no guide, each stride is half the last one if that went too far.

        So it is after a new metric, which shows that the game is far from affine, and `onward`.
        """
        before = self._before
        self._before = (point, move)
        if before is None:
            return
        stride = (point - before[0]) * weights
        then, now = (before[1] * weights, move * weights)
        turned = stride @ now < -0.7 * norm(stride) * norm(now) and stride @ then > 0
        if turned and (self._limit is not None or not self._iterates or self.choice == b"onward"):
            self._limit = (point - before[0]) / 2
            self._growth = 1.2
        elif self._limit is not None:
            self._limit = self._limit * self._growth
            self._growth = self._growth**2
            self._limit = None if self._growth > 1e3 else self._limit

    def _combine(self, points: Array, targets: Array, faces: Array, weights: Array) -> Array:
        """The least-squares step from the last sample."""
        strides = points[:-1] - points[-1]
        free = targets[-1] > self._floor
        dual_curvature = 1e-16 * ((strides * weights) ** 2).sum(
            axis=1
        )  # a smaller change is only rounding
        # A sample from another face of the constraints follows other slopes, so it counts less.
        ridge = np.diag(_RIDGE + (faces[:-1] != faces[-1]).any(axis=1))
        for _ in range(3):  # until the multipliers that are free stay the same
            moves = np.where(free, targets, self._floor) - points
            changes = moves[:-1] - moves[-1]
            columns = changes * weights
            sizes = np.sqrt((columns**2).sum(axis=1) + dual_curvature) + 1e-300
            columns /= sizes[:, None]
            gram = columns @ columns.T + ridge
            pull = columns @ (moves[-1] * weights)
            shares = np.linalg.solve(gram, pull) / sizes
            was = free
            free = targets[-1] - shares @ (targets[:-1] - targets[-1]) > self._floor
            if np.array_equal(was, free):
                break
        return points[-1] - shares @ strides + self.damping * (moves[-1] - shares @ changes)

    def _give_up(self, best: Array) -> Array:
        """Each stall brings more extragradient steps, which converge on any monotone game."""
        self.step = min(self.step / 2, self._extragradient_step)
        self._extragradient_steps = int(3 * 1.5 ** min(self._stalls, 30))
        self._stalls = self._stalls + 1
        self.choice = b"stall"
        self.forget()
        return best

    def _extragradient(self, point: Array, target: Array, weights: Array) -> Array:
        """Korpelevich's method. The step is right if the second target is near the first."""
        if self.origin is None:
            self.origin = self.best_point = point
            self.choice = b"ahead"
            return target
        origin = self.origin
        self.origin = None
        way = float(norm((point - origin) * weights))
        turn = float(norm((target - point) * weights))
        fit = 0.5 * way / turn if turn else 2.0
        if turn > 0.8 * way:
            self.step = max(self.step * min(max(fit, 0.1), 0.5), 1e-9)
            self.choice = b"back"
            return origin
        self.step = min(self.step * min(max(fit, 1.0), 2.0), 1e3)
        self.choice = b"on"
        self._extragradient_steps -= 1
        if not self.is_extragradient:
            self._extragradient_step, self.step = self.step, min(1.0, 4 * self.step)
        return target
