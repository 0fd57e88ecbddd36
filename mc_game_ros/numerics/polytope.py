"""Sets given by bounds and linear constraints."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arrays import SUM_ERROR, Array, max_norm
from .blocks import independent_blocks

# Of an entry's size: what the rounding of a projection can leave between x and its face.
ON_FACE = 1e-11
FEASIBILITY_TOLERANCE = 1e-6  # of a constraint's terms: what is handed out may break it by so much
# Singular values of rows of length 1, below which a row counts as depending on the others: in a
# solve, and in a null space. Both are far above rounding, and far below any angle that is meant.
RANK_TOLERANCE, NULL_TOLERANCE = 1e-11, 1e-10


@dataclass(frozen=True, eq=False)
class Polytope:
    """lower <= x <= upper, a_ub x <= b_ub and a_eq x = b_eq."""

    lower: Array
    upper: Array
    a_ub: Array
    b_ub: Array
    a_eq: Array
    b_eq: Array

    def __post_init__(self) -> None:
        """A row of zeros whose right side is only rounding error holds everywhere."""
        for rows, key in ((self.a_ub, "b_ub"), (self.a_eq, "b_eq")):
            if len(rows) and (is_zero := ~rows.any(axis=1)).any():
                ends = getattr(self, key)
                rounding = SUM_ERROR * max(max_norm(ends[np.isfinite(ends)]), 1.0)
                object.__setattr__(
                    self, key, np.where(is_zero & (abs(ends) <= rounding), 0.0, ends)
                )

    @classmethod
    def free(cls, size: int) -> Polytope:
        rows = np.zeros((0, size))
        rhs = np.zeros(0)
        return cls(np.full(size, -np.inf), np.full(size, np.inf), rows, rhs, rows, rhs)

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def rows(self) -> int:
        return len(self.b_ub) + len(self.b_eq)

    @cached_property
    def is_free(self) -> bool:
        return not (self.rows or np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def holds(self, x: Array, relative: float = 1e-12, absolute: Array | float = 0.0) -> bool:
        """Whether x meets the linear rows, if each entry may be off by so much."""
        margin = relative * np.abs(x) + absolute
        return bool(
            (self.a_ub @ x - self.b_ub <= np.abs(self.a_ub) @ margin).all()
            and (np.abs(self.a_eq @ x - self.b_eq) <= np.abs(self.a_eq) @ margin).all()
        )

    def contains(self, x: Array, relative: float) -> bool:
        """The same, with the bounds."""
        return bool(np.allclose(self.clip(x), x, relative, 0)) and self.holds(x, relative)

    def face(self, x: Array, sizes: Array) -> Array:
        """Which bounds and inequalities x lies on, to within the rounding of a projection."""
        if self.is_free:
            return np.zeros(2 * self.size, dtype=bool)
        margin = ON_FACE * sizes
        tight = self.b_ub - self.a_ub @ x <= np.abs(self.a_ub) @ margin
        return np.concatenate([x - margin <= self.lower, x + margin >= self.upper, tight])

    def with_rows_of(self, other: Polytope) -> Polytope:
        return replace(
            self,
            a_ub=np.vstack([self.a_ub, other.a_ub]),
            b_ub=np.concatenate([self.b_ub, other.b_ub]),
            a_eq=np.vstack([self.a_eq, other.a_eq]),
            b_eq=np.concatenate([self.b_eq, other.b_eq]),
        )

    def intersection(self, other: Polytope) -> Polytope:
        lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        return replace(self.with_rows_of(other), lower=lower, upper=upper)

    def pinned(self, held: Array, x: Array) -> Polytope:
        """The part of the set in which the entries marked by `held` stay as in x."""
        return replace(
            self, lower=np.where(held, x, self.lower), upper=np.where(held, x, self.upper)
        )

    def in_units(self, units: Array) -> Polytope:
        """The set of x / units."""
        return Polytope(
            self.lower / units, self.upper / units,
            self.a_ub * units, self.b_ub, self.a_eq * units, self.b_eq,
        )  # fmt: skip

    @cached_property
    def parts(self) -> list[Part]:
        """The smaller sets of which a large one is the product; none if it does not split."""
        found, count = [], len(self.b_ub)
        for rows, entries in independent_blocks(np.vstack([self.a_ub, self.a_eq])):
            upper, equal = rows[rows < count], rows[rows >= count] - count
            part = Polytope(
                self.lower[entries], self.upper[entries],
                self.a_ub[upper][:, entries], self.b_ub[upper],
                self.a_eq[equal][:, entries], self.b_eq[equal],
            )  # fmt: skip
            found.append(Part(entries, upper, part))
        return found

    @cached_property
    def units(self) -> Array:
        """The size of each entry that the constraints suggest, or NaN if they suggest none.

        These make the terms of each row alike, in the least-squares sense of their logarithms.
        """
        if self.parts:
            units = np.zeros(self.size)
            for entries, _, part in self.parts:
                units[entries] = part.units
            return units
        rhs = np.abs([self.lower, self.upper])
        # A small bound that keeps an entry off zero, such as lower: 1e-9, says nothing of its size.
        tells = (rhs >= 1) | np.array([self.lower < 0, self.upper > 0])
        box = np.where(np.isfinite(rhs) & tells, rhs, 0).max(axis=0)
        rhs = np.concatenate([self.b_ub, self.b_eq])
        table = np.abs(np.column_stack([np.vstack([self.a_ub, self.a_eq]), rhs]))
        table = table[np.count_nonzero(table, axis=1) > 1]
        if not len(table):
            return np.where(box > 0, box, np.nan)
        used = table > 0
        logs = np.log(np.where(used, table, 1))
        counts = used.sum(axis=1, keepdims=True)
        system = (np.diag(used.sum(axis=0)) - used.T @ (used / counts))[:-1, :-1]
        right_side = -(used * (logs - logs.sum(axis=1, keepdims=True) / counts)).sum(axis=0)[:-1]
        # A bound says less than a row, as it may be a huge number that stands for none.
        weight = np.where(box > 0, 1e-2, 1e-8)
        right_side += weight * np.log(np.where(box > 0, box, 1))
        units = np.exp(np.linalg.solve(system + np.diag(weight), right_side))
        return np.where(used.any(axis=0)[:-1] | (box > 0), units, np.nan)

    @cached_property
    def inequalities(self) -> tuple[Array, Array]:
        """All inequalities as G x <= h: the linear rows first, then the bounds."""
        eye = np.eye(self.size)
        loose = self.lower < self.upper
        low, high = np.isfinite(self.lower) & loose, np.isfinite(self.upper) & loose
        return (
            np.vstack([self.a_ub, -eye[low], eye[high]]),
            np.concatenate([self.b_ub, -self.lower[low], self.upper[high]]),
        )

    @cached_property
    def equalities(self) -> tuple[Array, Array]:
        """All equalities as E x = e: the linear rows first, then bounds that coincide."""
        fixed = self.lower == self.upper
        return (
            np.vstack([self.a_eq, np.eye(self.size)[fixed]]),
            np.concatenate([self.b_eq, self.lower[fixed]]),
        )

    @cached_property
    def hull(self) -> tuple[Array, Array]:
        """A point that meets the equalities, and an orthonormal basis of the moves they allow."""
        rows, rhs = self.equalities
        if not len(rhs):
            return np.zeros(self.size), np.eye(self.size)
        norms = row_norms(rows)
        point = np.linalg.lstsq(rows / norms[:, None], rhs / norms, rcond=RANK_TOLERANCE)[0]
        return point, null_space(rows)

    def is_empty(self) -> bool:
        if (self.lower > self.upper).any():
            return True
        if self.holds(self.clip(np.zeros(self.size)), 0):
            return False
        if (self.b_ub[~self.a_ub.any(axis=1)] < 0).any() or self.b_eq[~self.a_eq.any(axis=1)].any():
            return True
        from scipy.optimize import linprog  # slow to import, and most agents never need it

        scaled = self.in_units(np.nan_to_num(self.units, nan=1.0))  # HiGHS's limits are absolute
        upper, equal = row_norms(scaled.a_ub), row_norms(scaled.a_eq)
        rows = scaled.a_ub / upper[:, None], scaled.b_ub / upper
        rows_eq = scaled.a_eq / equal[:, None], scaled.b_eq / equal
        bounds = np.column_stack([scaled.lower, scaled.upper])
        # In SciPy 1.8, the presolve can refuse a set that is a single point.
        answers = (
            linprog(np.zeros(self.size), *rows, *rows_eq, bounds, "highs", options={"presolve": on})
            for on in (True, False)
        )
        return all(answer.status == 2 for answer in answers)


class Part(NamedTuple):
    entries: Array
    inequalities: Array  # the places of its own among those of the whole
    polytope: Polytope


def row_norms(rows: Array) -> Array:
    """Lengths of the rows, with 1 for a row of zeros so that dividing is safe."""
    norms = np.linalg.norm(rows, axis=1)
    return np.where(norms > 0, norms, 1.0)


def null_space(rows: Array) -> Array:
    if not len(rows):
        return np.eye(rows.shape[1])
    _, values, vectors = np.linalg.svd(rows / row_norms(rows)[:, None])
    return vectors[int((values > NULL_TOLERANCE).sum()) :].T


def product(parts: list[Polytope]) -> Polytope:
    """The set of vectors whose consecutive blocks lie in `parts`."""
    return Polytope(
        np.concatenate([part.lower for part in parts]),
        np.concatenate([part.upper for part in parts]),
        block_diagonal([part.a_ub for part in parts]),
        np.concatenate([part.b_ub for part in parts]),
        block_diagonal([part.a_eq for part in parts]),
        np.concatenate([part.b_eq for part in parts]),
    )


def block_diagonal(parts: list[Array]) -> Array:
    whole = np.zeros(np.sum([part.shape for part in parts], axis=0))
    row = column = 0
    for part in parts:
        whole[row : row + part.shape[0], column : column + part.shape[1]] = part
        row = row + part.shape[0]
        column = column + part.shape[1]
    return whole
