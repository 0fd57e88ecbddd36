"""A game of depots.py as one sparse problem over all members, for Clarabel.

It is in plain units, whatever those in which the game is stated to the package.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

if TYPE_CHECKING:
    from depots import Depots, Problem

Array = np.ndarray


class Entries(NamedTuple):
    """Of a sparse matrix. SciPy's own take too long to make, for thousands of members."""

    rows: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Any) -> Entries:
        if sparse.issparse(matrix):
            matrix = matrix.tocoo()
            return cls(matrix.row, matrix.col, matrix.data)
        matrix = np.atleast_2d(matrix)
        return cls(*np.nonzero(matrix), matrix[matrix != 0])

    @classmethod
    def picking(cls, columns: Array, values: Array | float = 1.0) -> Entries:
        """A row for each of these columns."""
        return cls(np.arange(len(columns)), columns, values * np.ones(len(columns)))

    def moved(self, down: int, right: int) -> Entries:
        return Entries(self.rows + down, self.columns + right, self.values)


def _joined(parts: list[Entries], height: int, width: int) -> sparse.csr_matrix:
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_matrix((values, (rows, columns)), (height, width))


class _Rows:
    """Constraints of one kind, as they are gathered."""

    def __init__(self) -> None:
        self.entries: list[Entries] = []
        self.ends: list[Array] = []
        self.count = 0

    def add(self, start: int, ends: Any, *terms: Entries) -> None:
        self.entries += [each.moved(self.count, start) for each in terms]
        self.ends.append(np.ravel(ends))
        self.count += len(self.ends[-1])


def _fixed_load(problem: dict[str, Any], hours: int) -> Array:
    """What an absent member still adds: its offset, and the entries whose bounds are equal."""
    matrix = np.eye(hours) if problem.get("matrix") is None else problem["matrix"]
    lower, upper = problem.get("lower", -np.inf), problem.get("upper", np.inf)
    fixed = np.where(np.equal(lower, upper), lower, 0.0) * np.ones(matrix.shape[1])
    return problem.get("offset", 0) + matrix @ fixed


class WholeQP:
    """Make z' q z / 2 + r . z least. z is x, and then each member's u and absolute values.

    The slacks `ends - rows @ z` are 0 in the first `equalities`, and at least 0 in the rest of the
    `linear` ones. Each three after those are a limit, and the two parts of a phasor within it.
    """

    def __init__(self, game: Depots, absent: Collection[str] = ()) -> None:
        hours, count = len(game.tariff), len(game.members)
        self.size = size = hours * count
        self._equal, self._upper = equal, upper = _Rows(), _Rows()
        both = sparse.kron(np.ones((count, count)) + np.eye(count), sparse.eye(hours))
        self._q, self._r = [Entries.of(game.slope * both)], [np.tile(game.tariff, count)]
        self._width = size
        for place, name in enumerate(game.members):
            self._constrain(game.limits.get(name, {}), place * hours, hours)
        self._constrain(shared := game.shared_rows(), 0, size)
        if "total" in shared:
            most = np.array(shared["total"]["upper"], dtype=float)
            rows = sparse.hstack([sparse.eye(hours)] * count).tocsr()[np.isfinite(most)]
            upper.add(0, most[np.isfinite(most)], Entries.of(rows))
        limits = equal.count, upper.count
        self.places: dict[str, slice] = {}
        self._centres: dict[str, Array] = {}
        sums, offsets = [Entries.picking(np.arange(size), -1.0)], np.zeros((count, hours))
        for place, some in enumerate(game.members.values()):
            for name in (name for name in some if name in absent):
                offsets[place] += _fixed_load(some[name], hours)
            for name in (name for name in some if name not in absent):
                matrix = some[name].get("matrix")
                added = Entries.picking(np.arange(hours)) if matrix is None else Entries.of(matrix)
                sums.append(added.moved(place * hours, self._width))
                offsets[place] += some[name].get("offset", 0)
                self._add_member(name, some[name], hours if matrix is None else matrix.shape[1])
        equal.add(0, -offsets, *sums)
        self.equalities, self.linear = equal.count, equal.count + upper.count
        self.limits = np.r_[: limits[0], equal.count : equal.count + limits[1]]  # the rows on x
        for real, imaginary, limit in zip(*game.phasors or ((), (), ()), strict=True):
            upper.add(0, [limit, 0, 0], Entries.of([np.zeros(size), real, imaginary]))
        self.q, self.r = _joined(self._q, self._width, self._width), np.concatenate(self._r)
        self.ends = np.concatenate(equal.ends + upper.ends).astype(float)
        entries = equal.entries + [each.moved(equal.count, 0) for each in upper.entries]
        self.rows = _joined(entries, len(self.ends), self._width)

    def solve(self, accuracy: float = 1e-8) -> tuple[Array, dict[str, Array]] | None:
        """x and each u; None if the game is infeasible. The default accuracy is Clarabel's."""
        found = self.minimise(self.q, self.r, self.rows, accuracy)
        return None if "Infeasible" in str(found.status) else self.split(np.array(found.x))

    def minimise(self, q: Any, r: Array, rows: Any, accuracy: float, **options: Any) -> Any:
        """Clarabel's solution for this cost. Any `rows` below the problem's own are at most 0."""
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
        for key, value in options.items():
            setattr(settings, key, value)
        more = rows.shape[0] - len(self.ends)
        cones = [
            clarabel.ZeroConeT(self.equalities),
            clarabel.NonnegativeConeT(self.linear - self.equalities),
            *[clarabel.SecondOrderConeT(3)] * ((len(self.ends) - self.linear) // 3),
            clarabel.NonnegativeConeT(more),
        ]
        problem = sparse.triu(q).tocsc(), r, rows.tocsc(), np.pad(self.ends, (0, more)), cones
        return clarabel.DefaultSolver(*problem, settings).solve()

    def split(self, z: Array) -> tuple[Array, dict[str, Array]]:
        return z[: self.size], {name: z[place] for name, place in self.places.items()}

    def join(self, x: Array, decisions: dict[str, Array]) -> Array:
        z = np.zeros(len(self.r))
        z[: self.size] = x
        for name, place in self.places.items():
            z[place] = decisions[name]
            if (centre := self._centres.get(name)) is not None:
                z[place.stop : 2 * place.stop - place.start] = np.abs(z[place] - centre)
        return z

    def _add_member(self, name: str, given: Problem, size: int) -> None:
        start, ones, every = self._width, np.ones(size), np.arange(size)
        self.places[name] = slice(start, start + size)
        q = given.get("Q", 0.0)
        curvature = Entries.of(q) if np.ndim(q) == 2 else Entries.picking(every, q)
        self._q.append(curvature.moved(start, start))
        self._r.append(given.get("r", 0) * ones)
        self._constrain(given, start, size)
        self._width += size
        if "abs_cost" in given:  # each absolute value is a further variable, held up by two rows
            self._centres[name] = centre = given["abs_cost"].get("centre", 0) * ones
            self._r.append(given["abs_cost"]["weight"] * ones)
            for sign in (1, -1):
                terms = Entries.picking(every, sign), Entries.picking(size + every, -1)
                self._upper.add(start, sign * centre, *terms)
            self._width += size

    def _constrain(self, given: Problem, start: int, size: int) -> None:
        ones = np.ones(size)
        lower, upper = given.get("lower", -np.inf) * ones, given.get("upper", np.inf) * ones
        fixed = lower == upper
        for rows, kind in ((self._equal, "eq"), (self._upper, "ub")):
            if f"A_{kind}" in given:
                rows.add(start, given[f"b_{kind}"], Entries.of(given[f"A_{kind}"]))
        self._equal.add(start, lower[fixed], Entries.picking(np.flatnonzero(fixed)))
        for sign, ends in ((-1, lower), (1, upper)):
            chosen = np.flatnonzero(np.isfinite(ends) & ~fixed)
            self._upper.add(start, sign * ends[chosen], Entries.picking(chosen, sign))
