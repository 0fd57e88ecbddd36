"""Sets given by bounds and linear constraints."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Array


@dataclass(frozen=True, eq=False)
class Polytope:
    """lower <= x <= upper, a_ub x <= b_ub and a_eq x = b_eq."""

    lower: Array
    upper: Array
    a_ub: Array
    b_ub: Array
    a_eq: Array
    b_eq: Array

    @classmethod
    def free(cls, size: int) -> Polytope:
        rows, ends = np.zeros((0, size)), np.zeros(0)
        return cls(np.full(size, -np.inf), np.full(size, np.inf), rows, ends, rows, ends)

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

    def with_rows_of(self, other: Polytope) -> Polytope:
        return replace(
            self,
            a_ub=np.vstack([self.a_ub, other.a_ub]),
            b_ub=np.concatenate([self.b_ub, other.b_ub]),
            a_eq=np.vstack([self.a_eq, other.a_eq]),
            b_eq=np.concatenate([self.b_eq, other.b_eq]),
        )

    def pinned(self, held: Array, x: Array) -> Polytope:
        """The part of the set in which the entries marked by `held` stay as in x."""
        return replace(
            self, lower=np.where(held, x, self.lower), upper=np.where(held, x, self.upper)
        )

    @cached_property
    def inequalities(self) -> tuple[Array, Array]:
        """All inequalities as G x <= h: the linear rows first, then the bounds."""
        eye, loose = np.eye(self.size), self.lower < self.upper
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
        rows, ends = self.equalities
        if not len(ends):
            return np.zeros(self.size), np.eye(self.size)
        norms = row_norms(rows)
        point = np.linalg.lstsq(rows / norms[:, None], ends / norms, rcond=1e-11)[0]
        return point, null_space(rows)

    def active(self, x: Array) -> Array:
        """Which rows of `inequalities` hold with equality at x."""
        rows, ends = self.inequalities
        return ends - rows @ x <= 1e-7 * (np.abs(rows) @ np.abs(x) + row_norms(rows))

    def is_empty(self) -> bool:
        if (self.lower > self.upper).any():
            return True
        if not self.rows:
            return False
        from scipy.optimize import linprog  # slow to import, and most agents never need it

        upper, equal = row_norms(self.a_ub), row_norms(self.a_eq)
        answer = linprog(
            np.zeros(self.size),
            self.a_ub / upper[:, None],
            self.b_ub / upper,
            self.a_eq / equal[:, None],
            self.b_eq / equal,
            bounds=np.column_stack([self.lower, self.upper]),
            method="highs",
        )
        return bool(answer.status == 2)


def row_norms(rows: Array) -> Array:
    """Lengths of the rows, with 1 for a row of zeros so that dividing is safe."""
    norms = np.linalg.norm(rows, axis=1)
    return np.where(norms > 0, norms, 1.0)


def null_space(rows: Array) -> Array:
    if not len(rows):
        return np.eye(rows.shape[1])
    _, values, vectors = np.linalg.svd(rows / row_norms(rows)[:, None])
    return vectors[int((values > 1e-10).sum()) :].T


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
        row, column = row + part.shape[0], column + part.shape[1]
    return whole
