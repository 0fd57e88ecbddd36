"""A dual active-set method for the nearest point under rows whose multipliers may be capped.

It is Goldfarb and Idnani's method. The move is a sum of the rows' normals, weighted by their
multipliers. Rows on the *face* are met exactly, and their normals are kept independent. Any other
row has its multiplier at an end of its range: 0 for an inequality, and plus or minus its cap for an
absolute value. Each pivot raises the dual function, so no face comes twice.
"""

from __future__ import annotations

import numpy as np

from ..arrays import SUM_ERROR, Array, max_norm
from ..polytope import NULL_TOLERANCE

_PASSES = 4  # one is enough, unless the updates of the inverse have drifted on an oblique face
# Radians within which a row counts as depending on the face. The first suits mixed units. The
# others are for rows that all but face each other, where rounding defeats it.
_PARALLEL = (NULL_TOLERANCE, 1e-7, 1e-4)
_OBLIQUE = 1e3  # how far a face of nearly parallel rows may magnify rounding, and still be trusted
_PIVOTS_PER_ROW = 10  # the method takes one or two; this only ends a cycle that rounding has caused


class ActiveSet:
    """Rows have `normals` of length 1. The face and the multipliers carry over between calls.

    An inequality's multiplier ranges from 0 up, and an absolute value's from -cap to cap.
    """

    def __init__(self, normals: Array, face: Array, sides: Array) -> None:
        self._normals = normals
        self.sides = sides  # each multiplier that is off the face, in caps: -1, 0 or 1
        self.multipliers = np.zeros(len(normals))
        self.is_verified = True  # the last answer met the optimality conditions
        self._factorise(face)

    def solve(self, excess: Array, caps: Array, noise: float) -> Array:
        """The move that is taken off a point at which the rows have this `excess`.

        `caps` is 0 for an inequality. If the rows have no common point, some stay unmet.
        """
        self._caps = caps
        self._floor, self._ceiling = -caps, np.where(caps > 0, caps, np.inf)
        outcomes = []
        for parallel in _PARALLEL:
            move, fault = self._search(excess, noise, parallel)
            self.is_verified = fault <= _OBLIQUE * (noise + SUM_ERROR * max_norm(move))
            if self.is_verified:
                return move
            outcomes.append((fault, move, self.face, self.multipliers))
            self.sides[:] = 0
            self._factorise(self.face[:0])
        _, move, face, self.multipliers = min(outcomes, key=lambda outcome: outcome[0])
        self._factorise(face)
        return move

    def along_face(self, basis: Array) -> Array:
        """`basis` times the orthogonal projection on the moves that keep to the face."""
        return basis - basis @ self._inverse @ self._rows

    def _search(self, excess: Array, noise: float, parallel: float) -> tuple[Array, float]:
        """The move, and how far it is from the optimality conditions."""
        self._excused = np.zeros(len(excess))  # of each row's excess: what no pivot can remove
        for passes_left in range(_PASSES, -1, -1):
            move = self._settle(excess)
            margin = noise + SUM_ERROR * max_norm(move)
            left = excess - self._normals @ move
            faults = self._faults(left)
            if not (passes_left and (faults - self._excused > margin).any()):
                break
            self._pivot(left, margin, parallel)
            self._factorise(np.sort(self.face))
        return move, max(max_norm(left[self.face]), max_norm(faults))

    def _factorise(self, face: Array) -> None:
        """A row that depends on those before it is left out."""
        size = self._normals.shape[1]
        self._inverse = np.zeros((size, 0))
        while len(face := face[:size]):
            orthogonal, triangle = np.linalg.qr(self._normals[face].T)
            is_new = np.abs(np.diag(triangle)) > NULL_TOLERANCE / 2
            if is_new.all():
                self._inverse = np.linalg.solve(triangle, orthogonal.T).T
                break
            face = face[is_new]
        self.face = face
        self._rows = self._normals[face]
        self.sides[face] = 0

    def _settle(self, excess: Array) -> Array:
        """The move on to the face, once the rows whose multipliers are out of range have left."""
        while True:
            face = self.face
            multipliers = self.sides * self._caps
            move = off_face = multipliers @ self._normals
            for _ in range(2):  # the second mends the rounding of the first
                move = move + self._inverse @ (excess[face] - self._rows @ move)
            wanted = (move - off_face) @ self._inverse
            allowed = np.minimum(np.maximum(wanted, self._floor[face]), self._ceiling[face])
            leaves = np.abs(wanted - allowed) > SUM_ERROR * max_norm(move)
            if not leaves.any():
                multipliers[face] = allowed
                self.multipliers = multipliers
                return move
            self.sides[face[leaves]] = np.sign(allowed[leaves])
            self._factorise(face[~leaves])

    def _faults(self, left: Array) -> Array:
        """How far each row is to the side on which its multiplier should move, and still can."""
        can_move = np.where(
            left > 0, self.multipliers < self._ceiling, self.multipliers > self._floor
        )
        can_move[self.face] = False
        return can_move * np.abs(left)

    def _pivot(self, left: Array, margin: float, parallel: float) -> None:
        for _ in range(_PIVOTS_PER_ROW * len(left)):
            faults = self._faults(left) - self._excused
            row = int(faults.argmax())
            if not faults[row] > margin:
                return
            self._bring_in(row, left, margin, parallel)

    def _bring_in(self, row: int, left: Array, margin: float, parallel: float) -> None:
        """Move its multiplier until the row is met or reaches its cap. `left` is kept current."""
        multipliers = self.multipliers
        normal = self._normals[row]
        way = 1.0 if left[row] > 0 else -1.0
        end = self._ceiling[row] if way > 0 else self._floor[row]
        is_untouched = True
        while True:
            face = self.face
            shares = normal @ self._inverse
            across = normal - shares @ self._rows
            again = across @ self._inverse
            shares, across = shares + again, across - again @ self._rows
            square = float(across @ across)
            is_new = square > parallel**2
            rates = -way * shares
            ends = np.where(rates > 0, self._ceiling[face], self._floor[face])
            rooms = np.full(len(face) + 2, np.inf)
            moving = np.abs(rates) > parallel
            np.divide(ends - multipliers[face], rates, out=rooms[2:], where=moving)
            rooms[:2] = way * left[row] / square if is_new else np.inf, abs(end - multipliers[row])
            first = int(rooms.argmin())
            # The face decides a row that depends on it, and magnifies the rounding in that row.
            is_rounding = not is_new and abs(left[row]) <= margin * (1 + np.abs(shares).sum())
            if rooms[first] == np.inf or (is_rounding and is_untouched):
                self._excused[row] = abs(left[row])
                return
            length = max(float(rooms[first]), 0.0)
            is_untouched = False
            self._excused[:] = 0  # another face may be able to meet them
            multipliers[face] += length * rates
            multipliers[row] += length * way
            if is_new:
                left -= length * way * (self._normals @ across)
            if first == 0:
                return self._add(row, shares, across / square)
            if first == 1:
                multipliers[row], self.sides[row] = end, np.sign(end)
                return
            leaver, value = face[first - 2], ends[first - 2]
            multipliers[leaver], self.sides[leaver] = value, np.sign(value)
            self._drop(first - 2)

    def _add(self, row: int, shares: Array, column: Array) -> None:
        """Greville's update of the pseudo-inverse."""
        self._inverse = np.column_stack([self._inverse - np.outer(column, shares), column])
        self.face = np.append(self.face, row)
        self._rows = self._normals[self.face]

    def _drop(self, place: int) -> None:
        stays = np.arange(len(self.face)) != place
        column, rest = self._inverse[:, place], self._inverse[:, stays]
        self._inverse = rest - np.outer(column, column @ rest / (column @ column))
        self.face = self.face[stays]
        self._rows = self._rows[stays]
