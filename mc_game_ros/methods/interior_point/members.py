"""Answers a root's calls for some members: one in an agent, and a whole cluster's in a shortcut."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from operator import add

import numpy as np

from ...errors import CostError
from ...game.contribution import Contribution
from ...game.cost import Cost
from ...numerics.arrays import Array
from ...numerics.interior.batch import Batch
from ...numerics.interior.figures import CostScale, Model
from ...numerics.interior.iterate import Iterate
from ...numerics.interior.slope import Entries
from .messages import (
    CallBody,
    Extent,
    Gradient,
    Linearised,
    Move,
    Predict,
    Prediction,
    ReplyBody,
    Start,
    Survey,
    Weights,
)
from .tangents import ConvexTangent, Tangent, UnsuitableError

_NEAR_ZERO = 1e-3  # of the way to a start: where an `own_cost` is taken to be mild


class Members:
    """For one solve, with the costs as they were at its start."""

    def __init__(
        self, costs: Sequence[Cost], terms: Sequence[Cost], load: Array, tolerance: float
    ) -> None:
        """Of `costs`, the own problems that can be met take part. The fixed loads of the rest
        count with `load`. `terms` are the costs in x."""
        size = len(load)
        self.load = sum((c.own.fixed_load for c in costs if c.own and c.is_excluded), load)
        self._costs = [cost for cost in costs if cost.own is not None and not cost.is_excluded]
        self._batch = Batch([cost.own for cost in self._costs if cost.own], size)
        owns = (self._costs[place].own_term for place in self._batch.order)
        self._own_terms = [(term, ConvexTangent()) for term in owns if term is not None]
        self._terms = [(term, Tangent()) for term in terms]
        self._tolerance = tolerance
        self._is_elastic = False
        self._last_good: Move | None = None
        self.move: Move | None = None  # the last, while no direction has followed it
        self.gradient = np.zeros(size)
        self.error = 1.0  # of the whole game, at the point before

    @property
    def gradient_calls(self) -> int:
        return sum(cost.own_gradient_calls for cost, _ in (*self._terms, *self._own_terms))

    def answer(self, call: CallBody) -> ReplyBody:
        """Raises CostError if no shorter step would help."""
        if isinstance(call, Move):
            return self._move(call)
        self._last_good, self.move = self.move or self._last_good, None
        if isinstance(call, Survey):
            self._is_elastic, self._last_good = call.is_elastic, None
            smooth = [partial(tangent.at, term) for term, tangent in self._own_terms]
            self._iterate = Iterate(
                self._batch, self._tolerance, smooth, not call.is_elastic, inset=call.inset
            )
            return Extent(*self._iterate.extent(), self._iterate.amount + self.load)
        iterate = self._iterate
        if isinstance(call, Start):
            iterate.place(call.sizes, call.tactics)
            if (
                call.origin is not None
                and not self._is_elastic
                and self._is_steep(call.origin, call.x)
            ):
                return Weights(CostScale(), iterate.amount + self.load, None, True)
            return Weights(
                iterate.cost_scale(), iterate.amount + self.load, self._gradient_at(call.x)
            )
        if isinstance(call, Predict):
            return Prediction(*iterate.predict(call.change))
        return iterate.correct(*call)

    def contributions(self) -> Mapping[str, Contribution]:
        """At the last move."""
        assert self.move is not None
        batch, price = self._batch, self.move.price.value
        decisions = batch.split(self._iterate.decisions(), batch.starts)
        multipliers = batch.split(self._iterate.multipliers, batch.row_starts)
        return {
            cost.agent.name: Contribution(u, cost.own.part(u), price, z)
            for cost, u, z in zip(self._costs, decisions, multipliers, strict=True)
            if cost.own is not None
        }

    def _is_steep(self, origin: Array, x: Array) -> bool:
        if any(tangent.is_steep(cost, origin, x) for cost, tangent in self._terms):
            return True
        starts = np.split(self._iterate.u, self._batch.starts[1:-1]) if self._own_terms else ()
        for (term, tangent), u in zip(self._own_terms, starts, strict=True):
            least = term.domain.clip(0 * u)
            if tangent.is_steep(term, least + _NEAR_ZERO * (u - least), u):
                return True
        return False

    def _move(self, call: Move) -> Linearised:
        try:
            model = self._iterate.move(call.length, call.price)
            gradient = self._gradient_at(call.x)
        except CostError as error:
            if isinstance(error, UnsuitableError) or (good := self._last_good) is None:
                raise
            self._iterate.move(0.0, good.price)  # if it fails there too, no point will do
            self._gradient_at(good.x)
            return Linearised(Model.failed(self._batch.dim), None)
        self.move, self.error = call, call.error
        amount, extent = model.amount + self.load, model.extent + np.abs(self.load)
        return Linearised(model._replace(amount=amount, extent=extent), gradient)

    def _gradient_at(self, x: Array) -> Gradient | None:
        if self._is_elastic or not self._terms:
            return None
        found = (tangent.at(cost, x) for cost, tangent in self._terms)
        self.gradient, noise, jacobian = (reduce(add, each) for each in zip(*found, strict=True))
        coarse = sum(cost.is_coarse for cost, _ in self._terms)
        return Gradient(self.gradient, noise, Entries.of(np.ravel(jacobian)), coarse)
