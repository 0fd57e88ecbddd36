"""Every agent's part of `method: auto`: from all roots' proposals to the next common point.

The point follows from the proposals alone, so all who have seen the same ones agree on it. A
checksum of those, the *history*, travels with gradients and proposals. Where it differs, as after a
restart, everyone starts afresh from the published points.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from functools import reduce
from itertools import compress
from operator import and_, or_

import numpy as np

from ...game_model.space import Space
from ...numerics.arrays import EPSILON, TINY, Array, max_norm
from ...numerics.newton import SMALLEST
from ...numerics.proximal import Proximal
from ..method import bounded
from ..setup import Setup
from . import proposal
from .anderson import SHORTEST_STEP, Anderson, Iterate, Rule
from .metric import differ
from .proposal import Proposals

UNKNOWN = -1.0  # the history of an agent that has missed a version
# Of the tolerance. Coupling between clusters can put the equilibrium far beyond a best response.
TOLERANCE_MARGIN = 0.01
# Times the multiplier that would move the stiffest cluster by a constraint's whole size. The way
# down from a high one is flat, and so slow: a fresh start keeps only a plausible one.
_MULTIPLIER_CAP, _RESET_MULTIPLIER_CAP = 1e6, 1.0
_FAR = 0.3  # of a block's size: after such a move, a cubic cost's curvature is a third off
_BAND = 10.0  # how much more one cluster may count than a typical one, whatever its cost's unit
_SIZE_DECAY = 0.7  # of a remembered size, at each version: a far start must not count for ever
_RESTARTS_PER_ITERATE = 4  # after so many, the mixing keeps a metric for one more iterate
# Relative violations that a projection's own rounding leaves, and so are not worth another.
_LINEAR_MARGIN, _CURVED_MARGIN = 1e-12, 1e-10
# Relative errors that rounding leaves: in one row's sum, and after the mixing has combined many.
_EXACT_VIOLATION, _LEAST_VIOLATION, _LEAST_STEP = 4 * EPSILON, 100 * EPSILON, 1e-11


class Mixer:
    """Its state is x followed by the multipliers of the shared constraints."""

    def __init__(self, setup: Setup, layout: proposal.Layout, x: Array) -> None:
        self._space = space = setup.space
        self._algorithm = setup.algorithm
        self._layout = layout
        self._rows = rows = space.shared_count
        self._starts = np.array([cluster.block.start for cluster in space.clusters])
        self._owner = np.repeat(np.arange(len(space.clusters)), [c.size for c in space.clusters])
        self._floor = np.concatenate([np.full(space.size, -np.inf), space.multiplier_floor])
        self.x = x
        self.multipliers = np.zeros(rows)
        self.before = self.x, self.multipliers  # the point of the last proposals
        self.history = UNKNOWN
        self.wants_curvature = False
        self.scales = np.ones(space.size)
        self.curved = np.ones(space.size, dtype=bool)
        self._anderson = Anderson(min(setup.tuning.step_size, 1.0), self._floor)
        self._codes = b""
        self._live = (True,) * len(space.clusters)
        self._projectors: dict[int, Proximal] = {}
        self._converged_versions = 0
        self._norm = np.ones(len(self._floor))

    @property
    def step(self) -> float:
        """Of a proposal; 1 is Newton's."""
        return self._anderson.step

    @property
    def origin(self) -> Array:
        """From where the roots step: x, but for the second half of an extragradient step."""
        origin = self._anderson.origin
        return self.x if origin is None else origin[: len(self.x)]

    @property
    def damping(self) -> float:
        return self._anderson.damping

    @property
    def can_backtrack(self) -> bool:
        """Whether a cost may fail at this point, which is only a trial."""
        return self._anderson.can_backtrack

    @property
    def best_point(self) -> Array:
        """The point towards which the agents backtrack."""
        best = self._anderson.best_point
        return self.x if best is None else best[: len(self.x)]

    @property
    def is_locally_converged(self) -> bool:
        return self._converged_versions >= 2  # one short step may be luck

    @property
    def is_at_precision_limit(self) -> bool:
        """Whether rounding leaves nothing to improve."""
        return self.is_locally_converged and self._anderson.rule == Rule.STAY

    def set_space(self, space: Space) -> None:
        self._space = space
        self._projectors = {}

    def is_outlier(self, block: slice, move: Array) -> bool:
        """Whether this move of these entries alone would make everyone give the point up."""
        whole = np.zeros(len(self._floor))
        whole[block] = move
        return self._anderson.is_outlier(whole, self._norm)

    def advance(self, joined: bytes, live: Sequence[bool], aligned: bool, follows: bool) -> None:
        """Take a proposal from each cluster. Those that are not `live` stay where they are.

        `aligned` tells that the live ones are of one version, and `follows` that it is the next.
        """
        new = self._layout.unpack(joined)
        live = tuple(live)
        flags = list(compress(new.flags, live))
        histories = set(compress(new.histories, live))
        some = reduce(or_, flags)
        every = reduce(and_, flags)
        if new.codes.tobytes() != self._codes:
            self._codes = new.codes.tobytes()
            self._projectors = {}
            self.scales, self.curved = self._layout.decode_scales(new.codes)
        past = 0
        if some & proposal.RESET or len(histories) > 1 or not aligned or live != self._live:
            self._reset(new, live)
        elif follows and histories == {self.history}:
            past = int(self.history)
            self._mix(new, some, every)
        else:
            self.multipliers = new.multipliers[live.index(True)]
            self.x = new.point
            self.history = UNKNOWN
            self.wants_curvature = False
            self._converged_versions = 0
            return
        # Rounding differs between hosts, and at a tie they may follow different rules.
        choices = bytes([self._anderson.rule, self.wants_curvature])
        self.history = float(zlib.crc32(choices, zlib.crc32(joined, past)))

    def _reset(self, new: Proposals, live: tuple[bool, ...]) -> None:
        known = [h for h, counts in enumerate(live) if counts and new.histories[h] != UNKNOWN]
        source = (known or [live.index(True)])[0]
        self._anderson = Anderson(
            float(np.clip(new.dampings[source], SHORTEST_STEP, 1)), self._floor
        )
        self.x = new.point
        self.multipliers = new.multipliers[source]
        if self._rows:
            self._cap_multipliers(new, _RESET_MULTIPLIER_CAP)
        self.before = self.x, self.multipliers
        self._live = live
        self._penalty = np.zeros(self._rows)
        self._span = np.zeros(len(self.x))
        self._measured_at = self.x
        self._age = self._restarts = self._converged_versions = 0
        self.wants_curvature = True

    def _mix(self, new: Proposals, some: int, every: int) -> None:
        anderson = self._anderson
        size = len(new.point)
        multipliers = new.multipliers[self._live.index(True)]
        point = np.concatenate([new.point, multipliers])
        if self._update_penalty(new.dual_curvature) or some & proposal.NEW_METRIC:
            is_outlier = self.is_outlier(slice(size), new.target - new.point)
            anderson.forget()
            self._restarts += 1
            if is_outlier and anderson.best_point is not None:
                # No iterate is left to show the way back.
                self._converged_versions = 0
                self.wants_curvature = True
                self._move_to(anderson.leave_outlier())
                self._measured_at = self.x
                return
        if some & proposal.UNDEFINED:
            self._converged_versions = 0
            self._move_to(anderson.backtrack(point))
            return
        if self._algorithm.mode == "async" and len(anderson):
            anderson.revise(*self._iterate(*self.before, new.retarget))
        self.before = new.point, multipliers
        iterate = self._iterate(*self.before, new.target)
        self._norm = self._weights(new.point, iterate.target[:size])
        violation = self._violation(new, multipliers)
        # The roots know their rounding errors only near where the curvature was measured.
        if every & proposal.WITHIN_TOLERANCE and self._is_far(new.point):
            every = 0
        if every & proposal.EXACT and violation <= _EXACT_VIOLATION:
            self._move_to(anderson.stay(iterate))
        else:
            self._move_to(anderson.advance(iterate, self._norm))
        if self._rows:
            self._cap_multipliers(new, _MULTIPLIER_CAP)
        is_converged = self._is_converged(new.point, every, violation)
        self._converged_versions = self._converged_versions + 1 if is_converged else 0
        self._age += 1
        self.wants_curvature = bool(some & proposal.WANTS_CURVATURE) or self._is_curvature_due()
        if self.wants_curvature:
            self._measured_at = self.x

    def _is_converged(self, point: Array, every: int, violation: float) -> bool:
        """`every` has the flags that all roots set at `point`, from which x has just moved on."""
        tolerance = self._algorithm.tolerance
        is_feasible = violation <= max(TOLERANCE_MARGIN * tolerance, _LEAST_VIOLATION)
        if not (every & proposal.WITHIN_TOLERANCE and is_feasible):
            return False
        if every & proposal.EXACT:
            return True
        # The mixing's own step shows the coupling between clusters, which no root sees.
        allowed = max(tolerance, _LEAST_STEP) * self._block_sizes(self._span)
        return bool((self._block_sizes(self.x - point) <= allowed).all())

    def _iterate(self, x: Array, multipliers: Array, target: Array) -> Iterate:
        """The roots' targets, and after them the multipliers' own."""
        if not all(self._live):
            target = np.where(np.array(self._live)[self._owner], target, x)
        face = self._space.local_region.face(target, self._entry_sizes(target))
        if not self._rows:
            return Iterate(x, target, face)
        anderson = self._anderson
        start = multipliers if anderson.origin is None else anderson.origin[len(x) :]
        excess = self._space.shared_excess(x if anderson.is_extragradient else target)
        new_multipliers = start + self.step * self._penalty * excess
        return Iterate(
            np.concatenate([x, multipliers]), np.concatenate([target, new_multipliers]), face
        )

    def _violation(self, new: Proposals, multipliers: Array) -> float:
        """How far the shared constraints are from their conditions, relative to their terms."""
        if not self._rows:
            return 0.0
        slack = (self._space.multiplier_floor - multipliers) / self._penalty
        excess = np.maximum(self._space.shared_excess(new.point), slack)
        return max_norm(excess / self._terms(new))

    def _terms(self, new: Proposals) -> Array:
        """The size of each shared constraint, in its own unit."""
        return self._space.shared_terms(new.point) + new.cost_response.sum(axis=0) + TINY

    def _cap_multipliers(self, new: Proposals, times: float) -> None:
        """While those who could meet a constraint are absent, its multiplier would wind up."""
        least = np.where(new.dual_curvature > 0, new.dual_curvature, np.inf).min(axis=0)
        cap = times * self._terms(new) / np.where(np.isfinite(least), least, 1.0)
        self.multipliers = np.clip(self.multipliers, -cap, cap)

    def _update_penalty(self, dual_curvature: Array) -> bool:
        """The step by which a multiplier, through all best responses, just mends its row."""
        if not self._rows:
            return False
        total = dual_curvature[list(self._live)].sum(axis=0)
        wanted = 1 / np.where(total > 0, total, 1.0)
        if not differ(wanted, self._penalty):
            return False
        self._penalty = wanted
        return True

    def _block_sizes(self, x: Array) -> Array:
        return np.maximum.reduceat(np.abs(x) * self.scales, self._starts)

    def _entry_sizes(self, x: Array) -> Array:
        """The size of each entry's block, in that entry's unit."""
        return self._block_sizes(x)[self._owner] / self.scales

    def _weights(self, point: Array, target: Array) -> Array:
        """Of the entries, and then the multipliers, in the norm that mixing minimises."""
        self._span = np.maximum(np.maximum(np.abs(point), np.abs(target)), _SIZE_DECAY * self._span)
        if self._rows:  # all clusters share the multipliers, and so the unit of cost
            return np.concatenate([self.scales, self._penalty**-0.5])
        sizes = self._block_sizes(self._span).tolist()
        known = sorted(size for size in sizes if size) or [1.0]
        typical = known[len(known) // 2]
        if known[0] * _BAND >= typical >= known[-1] / _BAND:
            return self.scales
        factors = [min(max(s, typical / _BAND), typical * _BAND) / s if s else 1 for s in sizes]
        return self.scales * np.array(factors)[self._owner]

    def _move_to(self, state: Array) -> None:
        """Mixing keeps the clusters' equalities, but may cross their inequalities."""
        local = self._space.local
        size = self._space.size
        wanted = bounded(state)[:size]
        self.multipliers = state[size:]
        self.x = x = wanted if local.is_free else local.clip(wanted)
        if not (local.rows or self._space.local_region.convex):
            return
        margin = _LINEAR_MARGIN * self._entry_sizes(x)
        for place, cluster in enumerate(self._space.clusters):
            own = cluster.region
            block = cluster.block
            holds = own.polytope.holds(x[block], absolute=margin[block])
            if not (holds and own.meets_functions(x[block], _CURVED_MARGIN)):
                if place not in self._projectors:
                    metric = np.diag(self.scales[block] ** 2)
                    self._projectors[place] = Proximal(own.without_costs(), metric)
                x[block] = self._projectors[place](wanted[block])

    def _is_curvature_due(self) -> bool:
        """A new metric wipes the iterates, so each gets time: ever more, lest they cycle."""
        if self._anderson.rule == Rule.STALL:
            return True
        if len(self._anderson) < 2 + self._restarts // _RESTARTS_PER_ITERATE:
            return False
        return self._age & (self._age + 1) == 0 or self._is_far(self.x)  # at 3, 7, 15, ...

    def _is_far(self, x: Array) -> bool:
        size = self._block_sizes(np.maximum(np.abs(x), SMALLEST))
        return bool((self._block_sizes(x - self._measured_at) > _FAR * size).any())
