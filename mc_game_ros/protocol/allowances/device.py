"""What one agent can hand out, and how much of each guarded limit that uses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...game.space import Space
from ...numerics.arrays import Array, dense, is_sparse
from ...numerics.convex import ConvexConstraints
from ...numerics.interior.program import Program
from ...numerics.polytope import FEASIBILITY_TOLERANCE
from ...numerics.qp.projection import Projector
from .rows import Rows

_KEPT = 3  # nearest points: a step asks for a few, and the next as a rule for the same
_SMALL = 100  # entries, up to which a dense active-set method is the quicker
_MOST_REFINED = 4  # rows at a time: each takes a linear program, and the agent must go on stepping


class Device:
    """A point is a u for a member of a sum, and else the agent's `own` entries of the block."""

    def __init__(
        self, program: Program, rows: Rows, functions: ConvexConstraints | None = None
    ) -> None:
        self.program = program
        self._functions = functions
        scaled = isinstance(program.matrix, float)
        self._matrix = np.asarray(
            rows.matrix * program.matrix if scaled else rows.matrix @ program.matrix
        )
        self.offset = rows.matrix @ program.offset
        self.stop = rows.matrix @ program.fixed_load  # its use if it decides nothing
        ends = np.where(self._matrix > 0, program.lower, program.upper)
        # By its bounds, until a row has been refined. It may be -inf.
        self.least = self.offset + (self._matrix * np.where(self._matrix, ends, 0)).sum(axis=1)
        self._is_exact = np.full(len(rows.ends), not len(program.ends))
        self._known: dict[bytes, Array | None] = {}

    @classmethod
    def of_share(cls, space: Space, name: str, rows: Rows) -> Device:
        """In an ordinary cluster. It keeps to all the constraints that concern it alone."""
        cluster, whole = rows.cluster, space.feasible
        own = range(cluster.size)[cluster.share(name)]
        is_own = np.isin(np.arange(space.size) - cluster.block.start, own)
        upper, equal = (
            a[:, is_own].any(axis=1) & ~a[:, ~is_own].any(axis=1) for a in (whole.a_ub, whole.a_eq)
        )
        upper &= np.isfinite(whole.b_ub)
        zeros = np.zeros(len(own))
        program = Program(
            zeros, zeros, whole.lower[is_own], whole.upper[is_own],
            np.vstack([whole.a_ub[upper], whole.a_eq[equal]])[:, is_own],
            np.r_[whole.b_ub[upper], whole.b_eq[equal]], int(upper.sum()), None,
            np.eye(cluster.size, len(own), -own.start), np.zeros(cluster.size),
        )  # fmt: skip
        inside = [
            each.shifted(-own.start)
            for each in cluster.functions
            if own.start <= each.part.start and each.part.stop <= own.stop
        ]
        return cls(program, rows, ConvexConstraints(inside, program.polytope) if inside else None)

    def use(self, point: Array) -> Array:
        return self.offset + self._matrix @ point

    def nearest(self, want: Array, cap: Array, error: Array, last: Array | None) -> Array | None:
        """In its own set, and within `cap` but for that `error`. None if there is no such point."""
        if (self.use(want) <= cap + error).all():
            return want
        key = want.tobytes() + cap.tobytes()
        if key not in self._known:
            point = self._project(want, cap, error)
            if point is not None and not self.holds(point):
                point = None if last is None else self.towards(last, want, cap)
            if point is not None and (self.use(point) > cap + error).any():
                point = None
            self._known = {**dict(list(self._known.items())[-_KEPT:]), key: point}
        return self._known[key]

    def inside(self, point: Array) -> Array | None:
        """The nearest in its own set."""
        if len(point) != self.program.size or self.holds(point):
            return point if len(point) == self.program.size else None
        found = self._project(point, np.full(len(self.stop), np.inf), 0 * self.stop)
        return found if found is not None and self.holds(found) else None

    def holds(self, point: Array) -> bool:
        """Whether that is in its own set."""
        own = self.program
        if len(point) != own.size or not np.allclose(
            point.clip(own.lower, own.upper), point, FEASIBILITY_TOLERANCE, 0
        ):
            return False
        excess = own.rows @ point - own.ends
        excess[own.inequalities :] = np.abs(excess[own.inequalities :])
        terms = abs(own.rows) @ np.abs(point) + np.abs(own.ends)
        meets_rows = bool((excess <= FEASIBILITY_TOLERANCE * terms).all())
        return meets_rows and self._meets_functions(point)

    def refine(self, is_wanted: Array) -> None:
        """Find the true `least` of some of these rows."""
        from scipy.optimize import linprog  # slow to import

        own, count = self.program, self.program.inequalities
        upper = (own.rows[:count], own.ends[:count]) if count else (None, None)
        equal = (own.rows[count:], own.ends[count:]) if count < len(own.ends) else (None, None)
        for row in np.flatnonzero(is_wanted & ~self._is_exact)[:_MOST_REFINED]:
            found = linprog(self._matrix[row], *upper, *equal, np.c_[own.lower, own.upper], "highs")
            self._is_exact[row] = True
            if found.status == 0:
                self.least[row] = self.offset[row] + found.fun

    def _project(self, want: Array, cap: Array, error: Array) -> Array | None:
        if (self.least > cap + error).any():
            return None
        own, room = self.program, np.maximum(cap, self.least) - self.offset
        counts = np.count_nonzero(self._matrix, axis=1)
        single = self._matrix[counts == 1]
        with np.errstate(all="ignore"):
            bounds = room[counts == 1, None] / single
        lower = np.maximum(own.lower, bounds.max(axis=0, where=single < 0, initial=-np.inf))
        upper = np.minimum(own.upper, bounds.min(axis=0, where=single > 0, initial=np.inf))
        lower = np.minimum(lower, own.upper)
        upper = np.maximum(upper, lower)
        is_wide = (counts > 1) & np.isfinite(room)
        if not (is_wide.any() or len(own.ends)):
            return want.clip(lower, upper)
        if own.size <= _SMALL:
            wide = replace(own.polytope, a_ub=self._matrix[is_wide], b_ub=room[is_wide])
            wide = replace(wide, lower=lower, upper=upper, a_eq=wide.a_eq[:0], b_eq=wide.b_eq[:0])
            project = Projector.in_own_units(wide.with_rows_of(own.polytope))
            point = project(want)
            return point if project.is_verified else None
        from scipy import sparse

        from ...numerics.interior.alone import are_feasible, nearest_point

        rows = sparse.csr_array(
            sparse.vstack([*map(sparse.csr_array, (self._matrix[is_wide], own.rows))])
        )
        within = replace(
            own, lower=lower, upper=upper, rows=rows if is_sparse(own.rows) else dense(rows),
            ends=np.r_[room[is_wide], own.ends], inequalities=own.inequalities + int(is_wide.sum()),
        )  # fmt: skip
        if not are_feasible([within])[0]:
            return None
        return nearest_point(within, want).clip(lower, upper)

    def towards(self, last: Array, want: Array, cap: Array) -> Array:
        """As far along the straight way as `cap` allows. Its own set is convex."""
        rise = self.use(want) - self.use(last)
        shares = (cap - self.use(last))[rise > 0] / rise[rise > 0]
        return last + max(shares.min(initial=1.0), 0.0) * (want - last)

    def _meets_functions(self, point: Array) -> bool:
        if (functions := self._functions) is None:
            return True
        values = functions.values(point)
        return bool((values <= FEASIBILITY_TOLERANCE * functions.terms(point, values)).all())
