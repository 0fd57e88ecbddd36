"""One run of Mehrotra's method from a fresh start, as one root goes through it.

It yields a call and is given the sum of the replies, or yields a post and is given every root's.
All that it decides follows from the posts alone, so all roots decide alike.
"""

from __future__ import annotations

from collections.abc import Collection, Generator, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...errors import CostError
from ...game.error_bound import ErrorBound
from ...game.limits import shared_ends, with_shared_ends
from ...game.remainder import pinned
from ...game.space import Space
from ...numerics.arrays import TINY, Array, max_norm
from ...numerics.interior.batch import VAST, accuracy_scales, least_quotients
from ...numerics.interior.figures import CostScale, Figures, Price, Tactics, correction, step_length
from ...numerics.interior.iterate import ROW_MARGIN, Iterate
from ...numerics.interior.slacks import StepBound
from ...numerics.interior.slope import NO_ENTRIES, Entries
from ..base import bounded
from ..holding import HELD, Holding, held_values
from . import messages as m
from .block import Block, Forces, only_member, own_rows, times
from .clearing import Clearing
from .progress import CUT, Course, Progress
from .rows import Limits

_FINEST = 1e-11  # tolerance: rows are then met to about their rounding error
# A limit's slack counts for this share of the members under it. With equal weights, thousands of
# members press it to nothing long before they have settled, and the steps become short.
_OF_MEMBERS = 0.1
# Of a range: how far from its bounds a decision starts. The middle suits the method best, but an
# exponential may overflow there, and Newton's method would creep down it.
_INSETS = (0.5, 0.03, 2e-3, 1e-4, 1e-6, 1e-9)
Sweeps = Generator[m.CallBody | m.PostBody, Any, Any]


def reachable(tolerance: float) -> float:
    """The tolerance to work with. A solve must end, though one of 0 asks a run to go on."""
    return max(tolerance, _FINEST)


class Task(NamedTuple):
    """What one root knows at the start of a solve."""

    space: Space
    place: int  # of its cluster
    live: tuple[int, ...]  # the places of the clusters that take part
    absent: Collection[str]  # of its own members
    has_shares: bool
    x: Array  # the last answer, or else the agents' start
    marks: Array
    tolerance: float
    clearing: Clearing
    is_live: bool = False  # devices need a plan, even if the limits cannot be met
    excess: Array = np.zeros(0)  # by which those are loosened


class _Survey(NamedTuple):
    """What a root knows after the first sweep."""

    x: Array
    marks: Array  # as if every cluster had gone
    span: Array  # of its block, as are the rest: see `Extent`
    reach: Array
    told: Array  # the sizes that spans and limits suggest; 0 where none do


class Attempt:
    def __init__(self, task: Task, tactics: Tactics, is_elastic: bool) -> None:
        self._task = task
        self._cluster = task.space.clusters[task.place]
        self._tactics = tactics
        self._is_elastic = is_elastic
        self._is_first = task.live[0] == task.place
        self._member: Iterate | None = None  # of an ordinary cluster
        self._is_coarse = False
        self.x, self.marks = task.x, task.marks
        self.shared_multipliers = np.zeros(task.clearing.rows.count)
        self.excess = np.zeros(0)
        self.progress = Progress(task.tolerance, tactics == Tactics() and not is_elastic)

    def multipliers(self) -> Array:
        """Of the cluster's own limits."""
        return self._block.multipliers()

    def error_bound(self) -> ErrorBound:
        scales = self._scales()[self._cluster.block]
        return self._block.error_bound(scales) if self._is_coarse else ErrorBound()

    def run(self) -> Sweeps:
        """True if it has found what it sought."""
        for inset in _INSETS:
            if begun := (yield from self._start(inset)):
                break
        mu, floor = begun
        start, z = self.x, self.shared_multipliers
        way, dz, length = np.zeros_like(start), np.zeros_like(z), 0.0
        while True:
            self.x, self.shared_multipliers = bounded(start + length * way), z + length * dz
            reactions = yield from self._linearise(length, length * way, mu, floor)
            figures = reduce(Figures.plus, (each.figures for each in reactions.values()))
            course = self.progress.review(figures, length)
            if course is Course.BACK:
                length /= CUT
            elif course is Course.ON:
                start, z = self.x, self.shared_multipliers
                mu, floor = figures.mu, figures.cost_scale.floor
                way, dz, length = yield from self._direction(reactions, figures)
            else:
                self.excess = np.concatenate([each.excess for each in reactions.values()])
                return course is Course.DONE

    def _start(self, inset: float) -> Sweeps:
        """Returns the first mu and floor; or None, if a cost is too steep so far out."""
        survey = yield from self._survey(inset)
        origin = None if inset == _INSETS[-1] else self._task.x
        weights = yield m.Start(survey.x, origin, survey.told, self._tactics)
        stakes = yield self._stake(survey, weights)
        if any(each.is_steep for each in stakes.values()):
            return None
        self._sizes = self._joined(stakes, "sizes")
        self.x = self._joined(stakes, "block", survey.x)
        self.marks = self._joined(stakes, "block_marks", survey.marks)
        cost_scale = reduce(CostScale.plus, (each.cost_scale for each in stakes.values()))
        weight = max(1.0, _OF_MEMBERS * sum(each.depth for each in stakes.values()))
        mu = (cost_scale.largest or 1.0) * self._tactics.start_scale
        self._place_limits(Price(mu, cost_scale.floor, *np.zeros((4, 0))), weight, weights.gradient)
        return mu, cost_scale.floor

    def _survey(self, inset: float) -> Sweeps:
        """Returns the `_Survey`."""
        task, cluster, block = self._task, self._cluster, self._cluster.block
        x = task.x.copy()
        extent = yield m.Survey(self._is_elastic, inset)
        if cluster.is_sum:
            span, reach, x[block] = extent
        else:
            width = cluster.constraints.upper - cluster.constraints.lower
            span, reach = np.where(width < VAST, width, 0.0), np.ones(cluster.size)
        ends = shared_ends(task.space) if task.is_live and self._is_first else None
        openings = yield m.Opening(span, reach, x, task.marks, ends)
        first = openings[task.live[0]]
        if task.is_live and not np.array_equal(first.ends, shared_ends(task.space)):
            space = with_shared_ends(task.space, first.ends)
            task = self._task = task._replace(space=space, clearing=Clearing(space, task.excess))
        x, marks = first.x.copy(), first.marks.astype(int) % HELD + HELD
        for place, each in enumerate(task.space.clusters):
            own = each.block
            gone = held_values(each, marks[own], x[own])
            x[own] = openings[place].x[own] if place in task.live else gone
        known = self._joined(openings, "span") + np.abs(x)
        by_own = own_rows(cluster, True).implied_sizes(known[block])
        by_shared = task.clearing.rows.implied_sizes(known)[block]
        return _Survey(x, marks, span, reach, np.maximum(np.maximum(by_own, by_shared), span))

    def _stake(self, survey: _Survey, weights: m.Weights) -> m.Stake:
        cluster, (x, marks, span, reach, told) = self._cluster, survey
        forces = self._forces(weights.gradient, x)
        amount, marks = weights.amount, marks[cluster.block] % HELD
        if not cluster.is_sum:
            amount, reach, marks = self._host(x[cluster.block], told, forces)
        sizes = np.maximum(span, 2 * np.abs(amount))
        sizes = np.where(sizes > 0, sizes, np.where(told > 0, told, 1.0)) * (reach > 0)
        depth = float(reach.mean())
        if self._is_elastic:
            cost_scale = CostScale.of(sizes)
        else:
            slopes = forces.level + forces.curvature * sizes + cluster.abs_cost.weight
            cost_scale = weights.cost_scale.plus(
                CostScale.of(slopes * sizes / max(1, _OF_MEMBERS * depth))
            )
        return m.Stake(cost_scale, amount, marks, sizes, depth, weights.is_steep)

    def _place_limits(self, price: Price, weight: float, gradient: m.Gradient | None) -> None:
        """Their first slacks and multipliers, and so the first price."""
        task, block, x, sizes = self._task, self._cluster.block, self.x, self._sizes
        start = price.mu, weight, self._is_elastic
        self._shared = Limits(task.clearing.rows, x, sizes, *start)
        self.shared_multipliers = self._shared.slacks.z
        rows = own_rows(self._cluster, self._is_elastic).loosened(task.place, task.excess)
        limits = Limits(rows, x[block], sizes[block], *start)
        self._block = Block(self._cluster, rows, limits, self._forces(gradient, x), x, price)

    def _forces(self, gradient: m.Gradient | None, x: Array) -> Forces:
        z = self.shared_multipliers
        return Forces.of(gradient, self._task.clearing.rows.at(x, z), z, x, self._cluster.block)

    def _host(self, x: Array, told: Array, forces: Forces) -> tuple[Array, Array, Array]:
        """An ordinary cluster's start, which entries can move, and their marks."""
        task, cluster = self._task, self._cluster
        marks = task.marks[cluster.block].astype(int)
        if not self._is_elastic:
            is_curved = forces.curvature != 0
            marks = Holding(cluster, task.absent, task.has_shares).review(marks, is_curved)
        self._cluster = pinned(cluster, marks >= HELD, held_values(cluster, marks, x))
        self._member = member = only_member(self._cluster, task.tolerance, self._is_elastic)
        member.place(np.maximum(told, np.abs(x)), self._tactics, guess=x)
        return member.u, member.batch.is_free, marks

    def _linearise(self, length: float, step: Array, mu: float, floor: float) -> Sweeps:
        """Returns the roots' reactions."""
        block, x = self._cluster.block, self.x
        price = self._block.move(length, mu, floor, self.progress.damping)
        bounded(price.value)
        model, gradient = yield m.Move(length, x, price, self.progress.error)
        if self._member is not None:
            model = self._member.move(length, price).plus(model)
        self._is_coarse = bool(gradient and gradient.coarse)
        try:
            if not model.figures.failures:
                return (yield self._reaction(model, gradient, length, step))
        except CostError:
            if not length:
                raise
        failed = Figures(failures=1)
        return (yield m.Reaction(failed, 0 * x[block], None, None, NO_ENTRIES, None, np.zeros(0)))

    def _reaction(self, model: Any, gradient: Any, length: float, step: Array) -> m.Reaction:
        task, own, block, x = self._task, self._block, self._cluster.block, self.x
        z, scales, rows = self.shared_multipliers, self._scales(), task.clearing.rows
        self._at = at = rows.at(x, z)
        forces = Forces.of(gradient, at, z, x, block)
        figures, finest = own.linearise(model, forces, x, scales[block], task.tolerance)
        figures = figures.plus(own.nonlinearity(length, step))
        if self._is_elastic:
            figures = figures._replace(cost_scale=CostScale.of(scales[block]))
        excess = own.excess(task.place) if self._is_elastic else np.zeros(0)
        forces_that_matter = np.full(len(x), np.inf)
        forces_that_matter[block] = finest
        row_scales, shared = at.magnitudes @ scales + at.ends + TINY, None
        if self._is_first:
            slacks = self._shared.slacks
            slacks.move(length)
            error = self._shared.linearise(at, row_scales, forces_that_matter, task.tolerance)
            pressure = float(np.abs(z) @ np.abs(slacks.miss))
            figures = figures.plus(Figures(slacks.gap, slacks.count, error, pressure=pressure))
            shared = m.SharedRows(slacks.compliance, slacks.target)
            if self._is_elastic:
                excess = np.append(excess, rows.excess(-1, at.values, row_scales))
        elif not self._is_elastic:  # a loose limit's multiplier may matter here, and not there
            least = least_quotients(at.magnitudes, forces_that_matter)
            loose = np.minimum(-ROW_MARGIN * (at.values + at.noise) / row_scales, z / least)
            figures = figures.plus(Figures(error=float(loose.max(initial=0))))
        self._others = forces.others
        others = NO_ENTRIES if forces.others is None else Entries.of(forces.others.ravel())
        is_pushed = rows.count or len(others.values)
        slope = own.slope() if is_pushed else (None, None)
        return m.Reaction(figures, bounded(own.reaction()), *slope, others, shared, excess)

    def _direction(self, reactions: Mapping[int, m.Reaction], figures: Figures) -> Sweeps:
        """Returns those of x and of the shared multipliers, and the step's length."""
        task, own, member, block = self._task, self._block, self._member, self._cluster.block
        coupling = task.clearing.coupling(reactions, self._at.rows, self._scales())
        slacks, shared = self._shared.slacks, reactions[task.live[0]].shared
        assert shared is not None

        def push(free: Array, target: Array) -> tuple[Array, Array]:
            dx, dz = coupling.solve(free, target)
            return times(self._others, dx) + self._at.force(dz)[block], dz

        free = self._joined(reactions, "response")
        force, dz = push(free, shared.target)
        _, change, bound = own.direct(force)
        bounded(change)
        supply = member.predict(change) if member else (yield m.Predict(change))
        bound, shifts = bound.plus(supply[0]), None
        if self._is_first:
            bound = bound.plus(slacks.direct(dz))
            shifts = np.concatenate([slacks.shift(slacks.products(*each)) for each in np.eye(2)])
        responses = own.respond(supply[1], 1.0, 0.0), own.respond(supply[2], 0.0, 1.0)
        posts = yield m.Correction(m.Prediction(bound, *responses), shifts)

        predictions = {place: each.prediction for place, each in posts.items()}
        shares = correction(
            figures, reduce(StepBound.plus, (p.bound for p in predictions.values()))
        )
        free += shares[0] * self._joined(predictions, "centring")
        free += shares[1] * self._joined(predictions, "second")
        force, dz = push(free, shared.target + shares @ posts[task.live[0]].shifts.reshape(2, -1))
        dx, change, bound = own.direct(
            force, shares[0] * supply[1] + shares[1] * supply[2], *shares
        )
        bounded(change)
        bound = bound.plus(
            member.correct(change, *shares) if member else (yield m.Correct(change, *shares))
        )
        if self._is_first:
            bound = bound.plus(slacks.direct(dz, slacks.products(*shares)))
        steps = yield m.Step(bound, dx, dz if self._is_first else None)
        length = step_length(reduce(StepBound.plus, (each.bound for each in steps.values())))
        return self._joined(steps, "change"), steps[task.live[0]].multipliers, length

    def _scales(self) -> Array:
        space = self._task.space
        largest = np.maximum.reduceat(np.abs(self.x), space.block_starts)[space.owners]
        sizes = np.where(self._sizes > 0, self._sizes, np.abs(self.x))
        scales = np.maximum(accuracy_scales(largest, sizes, sizes), np.abs(self.x))
        return np.where(scales > 0, scales, max_norm(scales) or 1.0)

    def _joined(self, posts: Mapping[int, Any], field: str, rest: Array | None = None) -> Array:
        """A vector like x, from a field of each post."""
        whole = np.zeros(len(self.x)) if rest is None else rest.copy()
        for place, post in posts.items():
            whole[self._task.space.clusters[place].block] = getattr(post, field)
        return whole
