"""The solution of an affine variational inequality that is nearest to 0, in working units.

A solution lies on a *face*: some rows hold as equalities, and their multipliers cancel the mapping.
A face has *flat* directions where the mapping does not change along it. If the mapping has a slope
there, the way leads on to the next row. If it has none that its noise could not explain, the
direction is a *tie*: the solutions are many, and the nearest is taken.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import EPSILON, SUM_ERROR, Array, dense, max_norm
from ..blocks import compact, inverse_and_null_space
from ..polytope import RANK_TOLERANCE
from ..qp.nonnegative import least_squares
from .interior_point import interior_point

# A Jacobian is a difference of the mapping over 1e-3 of an entry, so it errs by the noise over that
# step. The margin is tenfold. A curvature within that error counts as none.
_JACOBIAN_NOISE = 1e4
_LEAST_SIZE = 1e-3  # a smaller entry's step has been lengthened
_FLAT = 1e-8  # differences cannot tell less from none, even those of an exact gradient
_NEVER_FLAT = 1e-4  # steps are lengthened until the error is less, so more is real or is all noise
_KKT_ERROR = 1e-12  # of the terms: what a solve and then a check of it can leave
_NOISE_MARGIN = 10  # times the mapping's estimated rounding error: more than that is real
_COARSEST_TIE = 1e-4  # a slope so large could be meant, so noise that hides it hides the solution
_NEAR = 1e-6  # of a row's terms: the default tolerance, within which a point may be on the row
# Faces to try. From near the solution a guess is right or nearly so. The interior point's is right
# but for the rows whose multipliers are too small for it, and each of those takes a try or two.
_TRIES_FROM_GUESS, _TRIES_FROM_INTERIOR = 4, 30


class Step(NamedTuple):
    move: Array
    rounding: Array  # how much of each entry's move may be rounding error
    multipliers: Array  # of the linear rows: the inequalities, then the equalities
    verified: bool  # x + move meets the KKT conditions of the linearised problem


class Point(NamedTuple):
    """What the problem is from where the move starts."""

    mapping: Array
    noise: Array  # the mapping's error
    room: Array  # for each row, how far it is from being broken
    slack: Array  # and the rounding error of that


class AffineProblem:
    """Find the move with `rows @ move <= room`, or = where `equal`, from which no other descends
    along `mapping + jacobian @ move`. Nearness is measured in each entry against `sizes`."""

    def __init__(self, jacobian: Array, rows: Array, equal: Array, sizes: Array) -> None:
        self._jacobian = compact(jacobian)
        self._dense_rows, self._rows = rows, compact(rows)
        self._equal = equal
        self._sizes = sizes
        self._magnitudes = abs(self._rows)
        self._faces: dict[tuple[bytes, int], _Face] = {}

    def solve(self, point: Point) -> Step:
        near = self._equal | (point.room <= _NEAR * self._magnitudes @ self._sizes + point.slack)
        priced = self._holding(point, self._fit_multipliers(point.mapping, near))
        guess = priced | (point.room < -point.slack)
        found = self._search(point, guess, _TRIES_FROM_GUESS)
        if not found.verified and (near != guess).any():  # at a vertex, rows with no price count
            found = self._search(point, near, 1)
        if not found.verified and not self._equal.all():
            move, face = interior_point(
                self._jacobian, point.mapping, self._dense_rows, point.room, self._equal
            )
            found = self._search(point, face, _TRIES_FROM_INTERIOR)
            found = found if found.verified else found._replace(move=move)
        return self._shortened(point, found) if found.verified else found

    def _shortened(self, point: Point, found: Step) -> Step:
        """A guess may have drawn the move on to rows that it had no need to reach."""
        holding = self._holding(point, found.multipliers)
        left = point.room - self._rows @ found.move
        reached = left <= point.slack + _KKT_ERROR * max_norm(found.move)
        if not (reached & ~holding & (point.room > point.slack)).any():
            return found
        other = self._search(point, holding, _TRIES_FROM_GUESS)
        is_shorter = max_norm(other.move / self._sizes) < max_norm(found.move / self._sizes)
        return other if other.verified and is_shorter else found

    def _search(self, point: Point, active: Array, tries: int) -> Step:
        """An active-set iteration, from a guess at the face on which the solution lies."""
        rows, equal = self._rows, self._equal
        start = np.zeros(len(point.mapping))
        duals = np.zeros(len(equal))
        within_noise: Step | None = None
        tried = set()
        ever_active = active
        for _ in range(tries):
            if is_cycling := (active.tobytes(), start.tobytes()) in tried:
                if within_noise:  # noise alone takes a row in and out by turns
                    return within_noise
                active = ever_active  # or several, and each face breaks a row of another
            if (state := (active.tobytes(), start.tobytes())) in tried:
                break
            tried.add(state)
            ever_active = ever_active | active
            face = self._face(active, point)
            move = face.nearest(point.mapping, point.room[active], start)
            left, margin = self._room_after(point, face, active, move)
            broken = np.where(equal, np.abs(left), -left) > margin
            mapping = point.mapping + self._jacobian @ move
            if not broken.any() and (ray := face.ray(mapping, point.noise, move)).any():
                shares = self._shares_to_rows(ray, np.where(active, np.inf, left))
                if (share := shares.min(initial=np.inf)) < 1:
                    start = move + share * ray
                    active = active | (shares == share)
                    continue
                # With no end in sight, a unit shows well enough that x is no solution.
                longest = max(1.0, max_norm(face.flat_part(mapping)) / _FLAT)
                move = move + ray * min(1.0, longest / max_norm(ray))
                left, margin = self._room_after(point, face, active, move)
                mapping = point.mapping + self._jacobian @ move
            unresolved = face.flat_part(mapping)
            tight = equal | (left <= margin)
            duals = self._fit_multipliers(mapping - unresolved * (not broken.any()), tight)
            terms = max_norm(point.mapping) + max_norm(move) + max_norm(duals)
            excess = np.maximum(np.abs(mapping - unresolved + duals @ rows) - _KKT_ERROR * terms, 0)
            # The slope in the direction of what is left, against the noise in that direction.
            is_balanced = excess @ excess <= excess @ point.noise
            if max_norm(excess) <= _NOISE_MARGIN * max_norm(point.noise) and not broken.any():
                step = Step(move, self._rounding(point, duals, point.noise + excess), duals, True)
                if is_balanced or is_cycling:
                    return step
                within_noise = within_noise or step
            # In a tie, rows with no multiplier keep the move feasible. They go only if one pulls.
            active = (active & tight & is_balanced) | (duals > 0) | equal | broken
        return Step(move, face.rounding(point.mapping, point.noise), duals, False)

    def _room_after(
        self, point: Point, face: _Face, active: Array, move: Array
    ) -> tuple[Array, Array]:
        """That of each row after a move on the face, and its rounding error."""
        carried = self._magnitudes @ face.spread(point.slack[active])
        return point.room - self._rows @ move, point.slack + _KKT_ERROR * max_norm(move) + carried

    def _shares_to_rows(self, ray: Array, room: Array) -> Array:
        """The part of the ray after which it meets each row; infinite if it does not."""
        rates = self._rows @ ray
        meets = rates > RANK_TOLERANCE * max_norm(ray)
        return np.where(meets, np.maximum(room, 0), np.inf) / np.where(meets, rates, 1.0)

    def _holding(self, point: Point, duals: Array) -> Array:
        """The rows that hold x in place. One whose multiplier may be all noise does not."""
        return self._equal | (duals > self._magnitudes @ point.noise + _KKT_ERROR * max_norm(duals))

    def _rounding(self, point: Point, duals: Array, noise: Array) -> Array:
        holding = self._holding(point, duals)
        face = self._face(holding, point)
        ends = face.spread(point.slack[holding]) * (EPSILON / SUM_ERROR)
        return face.rounding(point.mapping, noise) + ends

    def _face(self, active: Array, point: Point) -> _Face:
        """The last two are kept: as a rule, the next point has the same, and as much noise."""
        key = active.tobytes(), round(math.log10(max_norm(point.noise) + EPSILON))
        face = self._faces.pop(key, None)
        face = face or _Face(self._jacobian, self._dense_rows[active], self._sizes, point.noise)
        self._faces = dict([*self._faces.items()][-1:]) | {key: face}
        return face

    def _fit_multipliers(self, mapping: Array, tight: Array) -> Array:
        """Multipliers of the tight rows, of the right signs, that best cancel `mapping`."""
        both = np.concatenate([self._dense_rows[tight], -self._dense_rows[self._equal]])
        weights = least_squares(both.T, -mapping)
        duals = np.zeros(len(tight))
        duals[tight] = weights[: tight.sum()]
        duals[self._equal] -= weights[tight.sum() :]
        return duals


class _Face:
    """The problem with some rows as equalities."""

    def __init__(self, jacobian: Any, rows: Array, sizes: Array, noise: Array) -> None:
        size = len(sizes)
        self._jacobian = jacobian
        self._rows = rows
        self._per_step = per_step = _JACOBIAN_NOISE / np.maximum(sizes, _LEAST_SIZE)
        basis = np.eye(size)
        self._onto = np.zeros((size, 0))
        if len(rows):
            self._onto, basis = inverse_and_null_space(rows, RANK_TOLERANCE)
            jacobian = basis.T @ jacobian @ basis
        jacobian = dense(jacobian)
        # Columns: the parts of the mapping that no move cancels, and the moves that cancel nothing.
        self._flat = self._flat_moves = self._ties = np.zeros((size, 0))
        self._curvatures = np.zeros(0)
        self._shortening = np.zeros((0, size))
        try:
            inverse = np.linalg.inv(jacobian)
        except np.linalg.LinAlgError:
            inverse = np.full_like(jacobian, np.inf)
        most_error = _curvature_error(np.linalg.norm(noise) * np.linalg.norm(per_step))
        if not max_norm(inverse) * len(jacobian) < 1 / np.maximum(most_error, _FLAT):
            left, values, right = np.linalg.svd(jacobian)
            parts, moves = basis @ left, basis @ right.T
            errors = _curvature_error((noise @ np.abs(parts)) * (per_step @ np.abs(moves)))
            curved = values > np.maximum(errors, _FLAT)
            inverse = right[curved].T / values[curved] @ left[:, curved].T
            self._flat, self._flat_moves = parts[:, ~curved], moves[:, ~curved]
            self._curvatures = np.maximum(values - errors, SUM_ERROR)[~curved]
            if not curved.all():
                self._separate_noise(noise)
                self._shortening = np.linalg.pinv(self._flat_moves / sizes[:, None]) / sizes
        self._inverse = basis @ inverse @ basis.T if len(rows) else inverse

    def _separate_noise(self, noise: Array) -> None:
        """Turn the flat directions so that a few have most of the noise, which then hides no
        slope in the rest. `_ties` has the move that is most like each."""
        self._flat = self._flat @ np.linalg.svd(noise[:, None] * self._flat, False)[2].T
        left, _, right = np.linalg.svd(self._flat_moves.T @ self._flat)
        self._ties = self._flat_moves @ left @ right

    def nearest(self, mapping: Array, room: Array, start: Array) -> Array:
        """The move on to the face that leaves a mapping only in flat directions, and is nearest
        to `start`."""
        move = self._onto @ room
        move = move - self._inverse @ (mapping + self._jacobian @ move)
        move = move - self._flat_moves @ (self._shortening @ (move - start))
        # Those took it off the face by the rounding of the mapping, which may be far the greater.
        return move + self._onto @ (room - self._rows @ move)

    def spread(self, errors: Array) -> Array:
        """How far such errors in the rows' room can take each entry."""
        return np.abs(self._onto) @ errors

    def flat_part(self, mapping: Array) -> Array:
        return self._flat @ (mapping @ self._flat)

    def ray(self, mapping: Array, noise: Array, move: Array) -> Array:
        """The way down the flat directions, after `move`. It is zero if they are all ties."""
        along = mapping @ self._flat
        error = _curvature_error(noise @ np.abs(self._flat) * self._per_step.max())
        change = abs(self._jacobian) @ np.abs(move) @ np.abs(self._flat)
        uncertainty = self._uncertainty(mapping, noise) + np.maximum(error, _FLAT) * change
        slope = self._flat @ np.where(np.abs(along) > uncertainty, along, 0)
        return -self._flat_moves @ (slope @ self._flat_moves / self._curvatures)

    def rounding(self, mapping: Array, noise: Array) -> Array:
        """How far the noise can take each entry."""
        uncertainty = self._uncertainty(mapping, noise)
        ties = np.where(uncertainty > _COARSEST_TIE, 1.0, uncertainty)
        noise = noise + EPSILON * np.abs(mapping)
        return np.abs(self._inverse) @ noise + np.abs(self._ties) @ ties

    def _uncertainty(self, mapping: Array, noise: Array) -> Array:
        """Of the slope in each flat direction."""
        return _NOISE_MARGIN * noise @ np.abs(self._flat) + SUM_ERROR * max_norm(mapping)


def _curvature_error(estimate: Any) -> Array:
    return np.minimum(estimate, _NEVER_FLAT)
