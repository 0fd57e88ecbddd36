"""All that the agents have learnt since they last started afresh, and the next point from that."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array
from .anderson import Iterate
from .curvature_schedule import CurvatureSchedule
from .extragradient import SHORTEST_STEP
from .projector import ScaledProjector
from .proposal import Flag, Proposals
from .stepper import Rule, Stepper

_SIZE_DECAY = 0.7  # of a remembered size, at each point: a far start must not count for ever
_LEAST_STEP = 1e-11  # relative: what rounding leaves after the mixing has combined many iterates


class Descent:
    def __init__(self, x: Array, live: tuple[bool, ...], damping: float, tolerance: float) -> None:
        self.live = live  # the clusters that take part
        self.stepper = Stepper(float(min(max(damping, SHORTEST_STEP), 1)))
        self.curvature = CurvatureSchedule(x)
        self.before = x  # the point of the last proposals that were mixed
        self.converged_points = 0  # in a row
        self._tolerance = max(tolerance, _LEAST_STEP)
        self._span = np.zeros(len(x))  # the size of each entry of late
        self._weights = np.ones(len(x))  # of the entries, in the norm of the last mixing

    def is_outlier(self, move: Array) -> bool:
        """Whether everyone would give up a point with this move."""
        return self.stepper.is_outlier(move, self._weights)

    def back_away(self, new: Proposals, projector: ScaledProjector) -> Array:
        """From a point at which a cost has failed."""
        self.converged_points = 0
        if Flag.NEW_METRIC in new.some:
            self.stepper.forget()
        return projector.inside(self.stepper.backtrack(new.point))

    def advance(self, new: Proposals, binding: Array, projector: ScaledProjector) -> Array:
        """The next point. `binding` marks the shared constraints that the targets lie on."""
        stepper = self.stepper
        point, target = new.point, new.target

        def iterate(point: Array, target: Array) -> Iterate:
            face = projector.face(target)
            return Iterate(point, target, np.concatenate([face, binding]) if len(binding) else face)

        latest = iterate(point, target)
        if Flag.NEW_METRIC in new.some:
            is_outlier = self.is_outlier(target - point)
            stepper.forget()
            self.curvature.new_metrics += 1
            if is_outlier:  # no iterate is left to show the way back
                self.converged_points = 0
                return self.curvature.ask(projector.inside(stepper.leave_outlier()))
        if new.shift is not None and new.shift.any() and stepper.iterates:
            last = stepper.iterates[-1]
            if np.array_equal(last.point, self.before):
                stepper.revise(iterate(last.point, last.target + new.shift))
        self.before = point
        self._span = np.maximum(np.maximum(np.abs(point), np.abs(target)), _SIZE_DECAY * self._span)
        self._weights = projector.norm.weights(self._span)
        flags = new.every
        # The roots know their rounding errors only near where the curvature was measured.
        if Flag.WITHIN_TOLERANCE in flags and self.curvature.is_far(point, projector.norm):
            flags = Flag.NONE
        if Flag.EXACT in flags:
            wanted = stepper.stay(latest)
        elif Flag.WITHIN_TOLERANCE in flags:
            wanted = stepper.polish(latest, self._weights)
        else:
            wanted = stepper.advance(latest, self._weights)
        if stepper.rule in (Rule.MIX, Rule.TURN, Rule.EXTRAPOLATE):
            stop = projector.first_stop(point, target, wanted)
            if stop is not None:
                stepper.note_stop(stop, self._weights)
                wanted = stop
        x = projector.inside(wanted)
        is_near = Flag.WITHIN_TOLERANCE in flags and stepper.rule != Rule.RESUME
        is_converged = Flag.EXACT in flags or (is_near and self._is_short(x - point, projector))
        self.converged_points = self.converged_points + 1 if is_converged else 0
        self.curvature.note_point(x, projector.norm, len(stepper.iterates), new.some)
        if Flag.WANTS_CURVATURE in new.some or stepper.rule == Rule.STALL:
            self.curvature.ask(x)
        return x

    def _is_short(self, step: Array, projector: ScaledProjector) -> bool:
        """The mixing's own step shows the coupling between clusters, which no root sees."""
        sizes = projector.norm.block_sizes
        return bool((sizes(step) <= self._tolerance * sizes(self._span)).all())
