"""The root's part of `method: auto`: from its cluster's summed gradient to a proposal."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ...game.error_bound import ErrorBound
from ...game.space import Cluster, Space
from ...numerics.arrays import Array
from ...numerics.convex import JACOBIAN_ERROR
from ..base import DivergedError
from ..holding import HELD, Holding, held_values
from ..setup import Setup
from .bid import Bid
from .clearing import Clearing
from .follower import Follower
from .metric_keeper import MetricKeeper
from .mixer import Mixer, Stage
from .proposal import Flag, Proposal
from .scale_codes import encode_scales
from .subtotal import Curvature, Gradients, Notice, hessian_places
from .tolerance import convergence_flags

_CURVATURE_PERIOD = 10  # points between measurements while costs change, as each is costly


class _Task(NamedTuple):
    """What stays the same through all proposals from one point."""

    gradient: Array
    curvature: Curvature
    flags: Flag
    shift: Array | None
    may_converge: bool


class _Answer(NamedTuple):
    gradient: Array
    charge: Array  # what the prices added to it
    target: Array
    is_current: bool = True  # the limits have not changed since


class Root:
    """It proposes a projected Newton step for its block, with the other blocks as they are."""

    def __init__(self, setup: Setup, cluster: Cluster, absent: Collection[str] = ()) -> None:
        self._algorithm = setup.algorithm
        self._cluster = cluster
        self._place = setup.space.clusters.index(cluster)
        self._has_functions = bool(setup.space.shared_functions or cluster.functions)
        self._keeper = MetricKeeper(setup.space, self._place)
        self._absent, self._has_shares = absent, setup.has_shares
        self._curvature: Curvature | None = None
        self._curvature_age = 0  # in points
        self._has_changed = False  # some cost has, since the curvature was measured
        self._codes: Array | None = None
        self._task: _Task | None = None
        self._failure = Flag.RESET  # the flag of a proposal with no task
        self._last: _Answer | None = None
        self._is_new = True  # and so it may have missed sweeps, which all roots must have seen
        self.error_bound = ErrorBound()  # of the best response, while x is near it

    @property
    def held(self) -> Array:
        return self._keeper.held

    def set_space(self, space: Space) -> None:
        self._cluster = space.clusters[self._place]
        self._keeper.set_space(space)
        self._last = self._last and self._last._replace(is_current=False)

    def open(self, follower: Follower) -> None:
        """Its guess is the cluster's starting point. The first root may never have started."""
        if not follower.log.versions[self._place]:
            self._begin(follower.mixer, None)
            self._propose(follower)

    def is_due(self, follower: Follower, total: Gradients | None) -> bool:
        """Its next proposal. `total` is the sum of the cluster's gradients, if that is complete."""
        has_all = total is not None or follower.mixer.stage is Stage.PRICES
        return has_all and follower.version == follower.log.versions[self._place]

    def work(self, follower: Follower, total: Gradients | None) -> None:
        """When it `is_due`."""
        self._begin(follower.mixer, None if follower.mixer.stage is Stage.PRICES else total)
        self._propose(follower)

    def _begin(self, mixer: Mixer, total: Gradients | None) -> None:
        """`total` is the sum at a new point, and None for new prices at the same one."""
        is_new, self._is_new = self._is_new, False
        self._failure = Flag.RESET
        if is_new or (total is not None and Notice.LOST in total.notices):
            self._task = None
        elif total is not None and Notice.UNDEFINED in total.notices:
            self._task, self._failure = None, Flag.UNDEFINED
        else:
            with self._unless_diverged(mixer):
                self._task = self._task if total is None else self._take_up(mixer, total)

    def _propose(self, follower: Follower) -> None:
        mixer = follower.mixer
        block = self._cluster.block
        target = point = mixer.x[block]
        shift = self._no_shift()
        self.error_bound = ErrorBound()
        answer = None
        with self._unless_diverged(mixer):
            answer = self._task and self._answer(mixer, self._task)
        flags = self._failure if self._task is None else self._task.flags
        bid = None
        if mixer.clearing is not None:
            bid = self._bid(mixer, mixer.clearing, answer)
            if mixer.clearing.is_exhausted:
                flags |= Flag.LAST_SWEEP
        if answer is not None and (task := self._task) is not None:
            target, shift = answer.target, task.shift
            if task.may_converge:
                flags |= self._convergence_flags(mixer, task.curvature, answer)
        codes = self._codes
        if codes is None:
            codes = encode_scales(mixer.norm.scales[block], mixer.marks[block])
        head = follower.next_version, mixer.history, flags, mixer.descent.stepper.damping
        follower.post(self._place, Proposal(*head, codes, point.copy(), target.copy(), shift, bid))

    @contextmanager
    def _unless_diverged(self, mixer: Mixer) -> Iterator[None]:
        """Far up an exponential, a trial point is as bad as one at which a cost fails."""
        try:
            yield
        except DivergedError:
            if mixer.descent.stepper.refuge is None:
                raise
            self._task, self._failure = None, Flag.UNDEFINED

    def _answer(self, mixer: Mixer, task: _Task) -> _Answer:
        block = self._cluster.block
        charge = mixer.price @ mixer.columns(block)
        step = mixer.descent.stepper.step
        target = self._keeper.target(mixer.origin[block], task.gradient + charge, step)
        self._last = _Answer(task.gradient, charge, target)
        return self._last

    def _take_up(self, mixer: Mixer, total: Gradients) -> _Task | None:
        has_changed = Notice.CHANGED in total.notices
        self._curvature_age += 1
        if total.measurement is not None and (has_changed or not self._is_outlier(mixer, total)):
            places = hessian_places(self._cluster.size, self._algorithm.mode)
            self._curvature = total.measurement.completed(places)
            self._curvature_age = 0
            self._has_changed = False
        if self._curvature is None:
            return None
        is_new_metric = self._review_metric(mixer, total.gradient, self._curvature)
        flags = Flag.NEW_METRIC if is_new_metric else Flag.NONE
        if has_changed:
            self._has_changed = True
            self._keeper.note_change()
            if total.earlier is None:
                flags = Flag.NEW_METRIC  # as no shift tells how
        if self._has_changed and self._curvature_age >= _CURVATURE_PERIOD:
            flags |= Flag.WANTS_CURVATURE
        may_converge = mixer.origin is mixer.x and not has_changed
        return _Task(
            total.gradient, self._curvature, flags, self._shift(mixer, total), may_converge
        )

    def _is_outlier(self, mixer: Mixer, total: Gradients) -> bool:
        """A metric from a point that is given up would only make everyone forget the way back."""
        if not self._keeper.is_ready:
            return False
        block = self._cluster.block
        gradient = total.gradient + mixer.price @ mixer.columns(block)
        move = np.zeros(len(mixer.x))
        target = self._keeper.target(mixer.x[block], gradient, mixer.descent.stepper.step)
        move[block] = target - mixer.x[block]
        return mixer.descent.is_outlier(move)

    def _review_metric(self, mixer: Mixer, gradient: Array, curvature: Curvature) -> bool:
        keeper = self._keeper
        size = self._gradient_size(mixer, gradient)
        is_new = not self._curvature_age
        measured = keeper.review(curvature, is_new, size, mixer.x, mixer.price)
        if measured is None:
            return False
        block = self._cluster.block
        holding = Holding(self._cluster, self._absent, self._has_shares)
        marks = holding.review(mixer.marks[block], curvature.hessian.diagonal() != 0)
        keeper.take(measured, marks >= HELD, held_values(self._cluster, marks, mixer.known[block]))
        self._codes = encode_scales(keeper.metric.scales, marks)
        return True

    def _gradient_size(self, mixer: Mixer, gradient: Array) -> Array:
        size = np.abs(gradient) + self._cluster.abs_cost.weight
        if mixer.clearing is None:
            return size
        return size + np.abs(mixer.price) @ np.abs(mixer.columns(self._cluster.block))

    def _shift(self, mixer: Mixer, total: Gradients) -> Array | None:
        """Exactly zero if nothing has changed: no rounding comes in between."""
        last = self._last
        if (
            last is None
            or total.earlier is None
            or (last.is_current and np.array_equal(last.gradient, total.earlier))
        ):
            return self._no_shift()
        before = mixer.descent.before[self._cluster.block]
        step = mixer.descent.stepper.step
        return self._keeper.target(before, total.earlier + last.charge, step) - last.target

    def _no_shift(self) -> Array | None:
        return np.zeros(self._cluster.size) if self._algorithm.mode.follows_changes else None

    def _bid(self, mixer: Mixer, clearing: Clearing, answer: _Answer | None) -> Bid:
        slope, value = np.zeros((self._cluster.size,) * 2), 0.0
        if answer is not None:
            block, step, target = self._cluster.block, mixer.descent.stepper.step, answer.target
            point, way = mixer.x[block], target - mixer.origin[block]
            abs_cost = self._cluster.abs_cost
            # Counted from the point, so that near the answer it is not lost in rounding error.
            lengths = np.abs(np.array([target, point]) - abs_cost.centre)
            slope = step * self._keeper.slope(target)
            value = float(
                (answer.gradient + answer.charge) @ (target - point)
                + way @ self._keeper.metric.matrix @ way / (2 * step)
                + abs_cost.weight @ (lengths[0] - lengths[1])
            )
        is_first = mixer.descent.live.index(True) == self._place
        return clearing.bid(mixer.columns(self._cluster.block), slope, value, is_first)

    def _convergence_flags(self, mixer: Mixer, curvature: Curvature, answer: _Answer) -> Flag:
        gradient, charge, target, _ = answer
        magnitude = curvature.dependence + self._gradient_size(mixer, gradient)
        if self._has_functions:
            curvature = curvature._replace(noise=curvature.noise + JACOBIAN_ERROR * magnitude)
        point = mixer.x[self._cluster.block]
        step = mixer.descent.stepper.step
        move = (target - point) / step

        def response(change: Array) -> Array:
            other = self._keeper.target(point, gradient + charge + change, step)
            return (other - target) / step

        flags, self.error_bound = convergence_flags(
            self._cluster,
            self._keeper,
            curvature,
            magnitude,
            point,
            target,
            move,
            response,
            self._algorithm.tolerance,
        )
        return flags
