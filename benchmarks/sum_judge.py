"""Judges an answer to a game with sums. It uses only Clarabel, and none of the package.

The solutions of a convex QP are the feasible points at which the cost has the gradient that it has
at any one of them, and at which the rows that have a price there are tight. So one solution with
its multipliers tells all the others, however many ties leave. No costs are compared, and so a
large penalty hides no error.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from depots import Depots
from scipy import sparse
from whole_qp import Array, WholeQP

# Of the largest entry of x or of a member's u, or of a small device: ten times the tolerance.
REACH, _LEAST_SIZE = 1e-5, 10.0
PRICE = 1e-6  # in plain units, where tariffs are about 0.2: what differs by less is a tie
PENALTY = 1e3  # a linear cost is a multiple of this, which is a penalty, plus an ordinary part
_STAND_INS = 10.0 ** np.arange(2, 10)  # for the least penalty. The first is above ordinary prices
_ALONG_CIRCLE = 10  # times the reach: a phasor's angle is the least accurate part of a solution
_MARGIN = 3  # by which Clarabel's own solution must pass the tests
_ACCURACIES = (1e-13, 1e-17)  # for the second, Clarabel goes on until its steps stop helping
_SETTINGS = (
    {},
    {"static_regularization_constant": 1e-11},
    {"max_step_fraction": 0.9, "equilibrate_enable": False},
    {"max_step_fraction": 0.7, "static_regularization_constant": 1e-10},
)


class NoReferenceError(Exception):
    """Clarabel has no solution that is accurate enough to judge by."""


class Excess(NamedTuple):
    """The least by which the limits on x must be passed, in all or in the worst row."""

    total: float
    worst: float


class Judge:
    def __init__(self, game: Depots, absent: Collection[str] = ()) -> None:
        self.game = game
        self._qp = WholeQP(game, absent)

    @cached_property
    def is_feasible(self) -> bool:
        qp = self._qp
        return "Infeasible" not in str(qp.minimise(0 * qp.q, 0 * qp.r, qp.rows, 1e-8).status)

    @cached_property
    def least_excess(self) -> Excess:
        """Of the linear limits, while each member meets its own constraints."""
        qp = self._qp
        height, width = qp.rows.shape
        # Each limit is moved by a free variable, and two rows hold the excess above its size.
        count = len(qp.limits)
        eye = sparse.eye(count)
        passed = sparse.eye(height).tocsc()[:, qp.limits]
        found = []
        for excess in (eye, sparse.csr_matrix(np.ones((count, 1)))):
            rows = sparse.bmat(
                [[qp.rows, -passed, None], [None, eye, -excess], [None, -eye, -excess]]
            )
            cost = (np.arange(rows.shape[1]) >= width + count).astype(float)
            found.append(qp.minimise(sparse.csc_matrix((len(cost),) * 2), cost, rows, 1e-9).obj_val)
        return Excess(*found)

    def answer(self) -> tuple[Array, dict[str, Array]]:
        """An x and each u, in the game's own units. Where there are ties, it is amid them."""
        x, decisions = self._qp.split(self._reference[0])
        return x * self.game.x_units, {k: u * self.game.unit(k) for k, u in decisions.items()}

    def fault(self, x: Array, decisions: dict[str, Array]) -> str:
        """Why these, in the game's own units, are no equilibrium; empty if they are one."""
        qp, game = self._qp, self.game
        if not self.is_feasible:
            return "the game is infeasible"
        if others := set(decisions) ^ set(qp.places):
            return f"the members differ in {sorted(others)}"
        z = qp.join(x / game.x_units, {k: u / game.unit(k) for k, u in decisions.items()})
        best, prices = self._reference
        misses = self._misses(z, best, prices)
        what = max(misses, key=lambda each: np.nan_to_num(misses[each], nan=np.inf))
        return "" if misses[what] <= 1 else f"{what}, by {misses[what]:.3g} times what is allowed"

    def _misses(self, z: Array, best: Array, prices: Array) -> dict[str, float]:
        """Each as a multiple of what is allowed."""
        qp, reach = self._qp, self._reach(best)
        slacks = qp.ends - qp.rows @ z
        allowed = abs(qp.rows).multiply(reach).max(axis=1).toarray().ravel()
        allowed = np.where(allowed > 0, allowed, reach.min())
        equal, rest = slice(qp.equalities), slice(qp.equalities, qp.linear)
        cones = slacks[qp.linear :].reshape(-1, 3)
        circles = allowed[qp.linear :].reshape(-1, 3).max(axis=1)
        room = np.r_[slacks[rest] / allowed[rest], (cones[:, 0] - np.hypot(*cones.T[1:])) / circles]
        of_cones = prices[qp.linear :: 3]
        turned = np.hypot(*(qp.rows[qp.linear :] @ (z - best)).reshape(-1, 3).T[1:])
        bends = of_cones / cones[:, 0]
        found = {
            "a constraint is broken": np.r_[np.abs(slacks[equal]) / allowed[equal], -room],
            "a constraint with a price is slack": np.minimum(
                room, np.r_[prices[rest], of_cones] / PRICE
            ),
            "an entry with a curved cost is off": np.abs(qp.q @ (z - best))
            / (abs(qp.q) @ reach + PRICE),
            "a phasor's angle is off": bends * turned / (bends * _ALONG_CIRCLE * circles + PRICE),
        }
        return {what: float(each.max(initial=0)) for what, each in found.items()}

    def _reach(self, best: Array) -> Array:
        """For each entry. A member's absolute values lie between its u and the next member's."""
        hours = len(self.game.tariff)
        starts = [*range(0, self._qp.size, hours), *(u.start for u in self._qp.places.values())]
        sizes = np.maximum(np.maximum.reduceat(np.abs(best), starts), _LEAST_SIZE)
        return REACH * np.repeat(sizes, np.diff([*starts, len(best)]))

    @cached_property
    def _reference(self) -> tuple[Array, Array]:
        """A solution and its multipliers, from penalties as small as will do.

        If a solution already incurs the least penalty that is feasible, no larger one moves it.
        """
        qp = self._qp
        penalties = PENALTY * np.round(qp.r / PENALTY)
        if not penalties.any():
            return self._solved(qp.r)
        smallest = np.abs(penalties[penalties != 0]).min()
        weights = penalties / smallest
        least = qp.minimise(0 * qp.q, weights, qp.rows, 1e-10).obj_val
        for stand_in in _STAND_INS[smallest > _STAND_INS]:
            z, prices = self._solved(qp.r - penalties + stand_in * weights)
            if weights @ z <= least + REACH / _MARGIN:
                return z, prices
        return self._solved(qp.r)

    def _solved(self, r: Array) -> tuple[Array, Array]:
        """Clarabel's status is not taken on trust: its point must meet the KKT conditions."""
        qp = self._qp
        for settings, accuracy in product(_SETTINGS, _ACCURACIES):
            found = qp.minimise(qp.q, r, qp.rows, accuracy, **settings)
            z, prices = np.array(found.x), np.array(found.z)
            unbalanced = np.abs(qp.q @ z + r + prices @ qp.rows).max() / PRICE
            if np.max([unbalanced, *self._misses(z, z, prices).values()]) <= 1 / _MARGIN:
                return z, prices
        raise NoReferenceError(f"Clarabel ends as {found.status}")
