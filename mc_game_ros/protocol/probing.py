"""One member's part in the test for a flat minimum (see game/flat_response.py).

The curvatures are summed up the cluster's tree with the tables. As a rule they end the matter.
If not, the root asks for the gradients at some points, again and again: each question spreads down
the y edges, and its readings are summed up the tree. A member of a sum tests its `own_cost` alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..digest import checksum
from ..game.cost import Cost
from ..game.flat_response import (
    Flatness,
    Inquiry,
    compliance,
    curvatures,
    curvatures_length,
    member_flatness,
    readings,
)
from ..methods.base import BaseMethod
from ..numerics.arrays import Array
from ..reasons import Cause, Reason
from .messages import Probe

_CREPT = 0.25  # of a bracket's width: after such a move of x, another would be much narrower


class Probing:
    def __init__(self, method: BaseMethod[Any, Any], terms: Sequence[Cost], x: Array) -> None:
        """Raises CostError."""
        self._method, self._terms = method, terms
        self._tolerance = method.setup.algorithm.tolerance
        member = method.contribution()
        self._own = Probe(curvatures(terms, x), member and compliance(method.cost, member))
        self._of_member = member_flatness(method.cost, member, self._tolerance)
        self._too_flat = 0.0  # as the root has found
        self._answer: tuple[int, Array] | None = None  # its own, to the last question
        # The rest is a root's.
        self._total: Probe | None = None  # on which its inquiry rests
        self._asked_at = x
        self._inquiry: Inquiry | None = None
        self._question: Array | None = None
        self._found = Flatness()

    @property
    def flatness(self) -> float:
        return max(self._found.relative, self._of_member.relative)

    @property
    def is_passed(self) -> bool:
        return self._question is None and self.objection is None

    @property
    def objection(self) -> Reason | None:
        if not self._of_member.is_answer(self._tolerance):
            return Reason.of(Cause.TOO_FLAT, self._method.name, self._of_member.relative)
        if self._too_flat > 0:
            return Reason.of(Cause.TOO_FLAT, f"cluster {self._method.cluster.name}", self._too_flat)
        return None

    @property
    def has_work(self) -> bool:
        """Though no news has come."""
        return self._question is not None or self._is_outdated

    def follow(self, above: Sequence[Probe], below: Sequence[Probe] | None) -> Probe:
        """Of any member but the root. `below` are its children's, if it has them all."""
        told = above[0] if above else Probe()
        self._too_flat = told.too_flat
        probe = Probe() if below is None else self._sum(below)
        probe = probe._replace(too_flat=told.too_flat)
        size, question = len(self._method.x), told.question
        if question is None or len(question) % size:
            return probe
        found = self._readings(question.reshape(-1, size), below)
        return probe._replace(
            question=question, answered=checksum(question.tobytes()), readings=found
        )

    def lead(self, below: Sequence[Probe] | None) -> Probe:
        """Of the root."""
        if below is None:
            self._total = self._question = None
            self._found, self._too_flat = Flatness(), 0.0
            return Probe()
        total, known = self._sum(below), self._total
        if known is None or self._is_outdated or not all(map(_is_same, total[:2], known[:2])):
            self._total, self._asked_at, self._inquiry = total, self._method.x, self._begin(total)
            self._advance()
        inquiry, points = self._inquiry, self._question
        if inquiry and points is not None and (found := self._readings(points, below)) is not None:
            inquiry.take(points, found.reshape(len(points), -1))
            self._advance()
        question = None if self._question is None else self._question.ravel()
        return Probe(question=question, too_flat=self._too_flat)

    @property
    def _is_outdated(self) -> bool:
        """Whether x was still on its way, so that the last finding is worse than it need be."""
        found, block = self._found, self._method.cluster.block
        if self._question is not None or found.relative <= self._tolerance:
            return False
        crept = np.abs(self._method.x - self._asked_at)[block] > _CREPT * found.widths
        return bool((found.has_slope or self._too_flat) and (crept & (found.widths > 0)).any())

    def _begin(self, total: Probe) -> Inquiry | None:
        method = self._method
        if total.curvatures is None:
            return None
        cluster, member, supply = method.cluster, method.contribution(), None
        if cluster.is_sum:
            if member is None or total.compliance is None:
                return None
            supply = member.price, total.compliance
        return Inquiry.of_cluster(
            method.setup.space, cluster, method.x, method.multipliers(), method.held(),
            total.curvatures, supply, self._tolerance,
        )  # fmt: skip

    def _advance(self) -> None:
        found = Flatness() if self._inquiry is None else self._inquiry.conclude()
        if isinstance(found, Flatness):
            self._question, self._found = None, found
            self._too_flat = 0.0 if found.is_answer(self._tolerance) else found.relative
        else:
            self._question = found

    def _sum(self, below: Sequence[Probe]) -> Probe:
        probes, size = [self._own, *below], self._method.cluster.size
        return Probe(
            _total([each.curvatures for each in probes], curvatures_length(size)),
            _total([each.compliance for each in probes], size),
        )

    def _readings(self, points: Array, below: Sequence[Probe] | None) -> Array | None:
        """Of its subtree, once all have answered."""
        asked = checksum(points.tobytes())
        if self._answer is None or self._answer[0] != asked:
            found = readings(self._twins, self._method.cluster.size, points)
            self._answer = asked, found.ravel()
        own = self._answer[1]
        parts = [each.readings for each in below or () if each.answered == asked]
        fitting = [each for each in parts if each is not None and len(each) == len(own)]
        return sum(fitting, own) if below is not None and len(fitting) == len(below) else None

    @cached_property
    def _twins(self) -> list[Cost]:
        return [cost.twin() for cost in self._terms]


def _total(parts: Sequence[Array | None], length: int) -> Array | None:
    fitting = [each for each in parts if each is not None and len(each) == length]
    return np.sum(fitting, axis=0) if fitting else None


def _is_same(one: Any, other: Any) -> bool:
    return one is other or np.array_equal(one, other)
