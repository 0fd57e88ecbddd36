"""The root of a sum searches for the price at which its members supply just its own target.

The members pay the price for their parts, and the root is paid it for the target. So the parties of
the search are the members, whose sweep goes round the cluster's tree, and the root itself.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...game.members import ProximalWeight, price_level
from ...game.response import Response
from ...numerics.arrays import EPSILON, TINY, Array, max_norm
from ...numerics.price_search import LEAST_RIDGE, PriceSearch, Sweep

_ACCURACY = 0.3  # of the move: how far the members' sum may be from the target
_MOST_SWEEPS = 30  # for one proposal; the search goes on at the next, and most need under five
# The curvature that members are asked to have. More makes the price easy to find, and less lets
# their centres move faster. So it follows the sweeps that a proposal has needed.
_MOST_CURVATURE, _LEAST_CURVATURE = 0.1, 1e-6
_RESTING_CURVATURE = 1e-3  # once the centres rest, it comes back to this: less magnifies rounding
_EASY, _HARD, _FACTOR = 5, 12, 3.0
_LONGEST_STEP = 10.0  # times the price or its level: with no slope, Newton's has no end
_WOUND_UP = 1e5  # times its level: if such a price still does not do, none will
# Failures after which the members count as unable to meet the constraints. A search that runs out
# of sweeps counts once, and one that winds up counts for half of all.
_MOST_FAILURES = 10
_MODEL_STEPS, _MODEL_ACCURACY = 20, 1e-4  # of a search that needs no sweeps; it takes about three
# Times the rounding error: a member's solver may stay on a constraint that it should just leave.
_SOLVERS_MARGIN = 1e3
_ROUNDING = 8 * EPSILON  # of the terms of the root's target


class Shortfall(NamedTuple):
    """The entry in which the members' sum stays farthest from what the constraints allow."""

    entry: int
    amount: float  # by which the sum is too high


class Call(NamedTuple):
    """What the root asks its members."""

    price: Array
    proximal_weight: ProximalWeight
    shortfall: Shortfall | None  # set while no price can be found


class Offer(NamedTuple):
    """An answer of the root to a price."""

    target: Array
    slope: Array  # how far that rises for a unit of price
    value: float  # of the root's problem, counted from the point


class Terms(NamedTuple):
    """The root's problem, for one proposal."""

    offer: Callable[[Array], Offer]
    gradient: Array  # with the shared constraints' prices
    force: Array  # the size of that gradient's terms
    point: Array
    origin: Array  # of the step
    metric: Array  # over the step's length


class Outcome(NamedTuple):
    """Of a search. Its price is one Newton's step on from the last that the members answered."""

    price: Array
    value: float  # of the members' problems, at that price
    response: Response
    error: Array  # of the target, from the members' rounding
    is_found: bool


class Pricing:
    """Once opened, it has a `call` until it has an `outcome`."""

    def __init__(self, size: int, price: Array | None) -> None:
        """`price` is a guess."""
        self._price = price
        self._floor = np.full(size, -np.inf)
        self._search = PriceSearch(self._floor)
        self._proximal_weight = ProximalWeight(_MOST_CURVATURE, np.zeros(size))
        self._shortfall: Shortfall | None = None
        self._response: Response | None = None  # the last
        self._sweeps = self._most_sweeps = 0  # for this proposal, and for any from this point
        self._failures = 0
        self.call: Call | None = None
        self.outcome: Outcome | None = None

    def open(self, terms: Terms, is_new_point: bool) -> None:
        """At a new point the members have new centres, and may have new problems."""
        self._terms = terms
        self._sweeps = 0
        self._search.restart()
        last, price = self._response, self._price
        if last is not None and price is not None and not is_new_point:
            self._review(price, last)
            return
        level = terms.force if last is None else price_level(terms.force, last)
        self._proximal_weight = ProximalWeight(self._next_curvature(), level)
        self._most_sweeps = 0
        if price is None or (last is not None and self._is_wound_up(price, last)):
            price = terms.gradient
        elif last is not None:
            price = price + self._aim(price, last, self._search.ridge)
        self._ask(price)

    def hear(self, response: Response) -> None:
        """The members' answer to the call."""
        assert self.call is not None
        self._sweeps += 1
        self._most_sweeps = max(self._most_sweeps, self._sweeps)
        self._response = response
        self._review(self.call.price, response)

    def combine(self, own: Offer) -> Offer:
        """The whole cluster's answer to its gradient, from the root's `own` at the outcome."""
        assert self.outcome is not None
        theirs = self.outcome.response.slope
        both = theirs + own.slope
        units = (np.abs(np.diag(both)) + TINY) ** -0.5
        inverse = np.linalg.inv(both * np.outer(units, units) + LEAST_RIDGE * np.eye(len(both)))
        slope = (own.slope * units) @ inverse @ (units[:, None] * theirs)  # as springs in a row
        return Offer(own.target, (slope + slope.T) / 2, own.value + self.outcome.value)

    def _ask(self, price: Array) -> None:
        self._price = price
        self.call = Call(price, self._proximal_weight, self._shortfall)

    def _review(self, price: Array, response: Response) -> None:
        terms = self._terms
        offer = terms.offer(price)
        excess = response.amount - offer.target
        own = np.abs(offer.target) + np.diag(offer.slope) * (np.abs(price) + np.abs(terms.gradient))
        error = response.error(price) + _ROUNDING * own
        error = error * (_SOLVERS_MARGIN if self._sweeps > _EASY else 1)
        left = np.where(np.abs(excess) > error, excess, 0)
        move = offer.target - terms.origin
        is_found = left @ terms.metric @ left <= _ACCURACY**2 * (move @ terms.metric @ move)
        is_hopeless = self._is_wound_up(price, response) and (price - terms.gradient) @ left > 0
        value = response.value + float(price @ (response.centre - terms.point))
        if not (is_found or is_hopeless or self._sweeps >= _MOST_SWEEPS):
            slope = response.slope + offer.slope
            sweep = Sweep(price, excess, slope, self._reach(response), value + offer.value)
            self._ask(self._search.next_price(sweep, lambda _, r: self._aim(price, response, r)))
            return
        change = self._aim(price, response, LEAST_RIDGE) if is_found else np.zeros(len(price))
        value += float(change @ (response.amount - terms.point - response.slope @ change / 2))
        self.call = None
        self.outcome = Outcome(price + change, value, response, error, bool(is_found))
        self._failures = 0 if is_found else self._failures + 1 + is_hopeless * _MOST_FAILURES // 2
        entry = int((np.abs(left) * np.diag(terms.metric) ** 0.5).argmax())
        is_lost = self._failures >= _MOST_FAILURES
        self._shortfall = Shortfall(entry, float(left[entry])) if is_lost else None

    def _aim(self, price: Array, response: Response, ridge: float) -> Array:
        """The change of price that would do if the members kept their slope, with a ridge.

        The root's own answers cost no sweep, so they are the true ones, whatever bounds they meet.
        """
        terms = self._terms
        reach = self._reach(response)
        theirs = response.slope + ridge * np.diag(reach)
        search = PriceSearch(self._floor, LEAST_RIDGE)
        trial, first = price, None
        for _ in range(_MODEL_STEPS):
            offer = terms.offer(trial)
            amount = response.amount - theirs @ (trial - price)
            excess, slope = amount - offer.target, theirs + offer.slope
            size = float(excess**2 @ np.diag(terms.metric)) ** 0.5
            if size <= _MODEL_ACCURACY * (first := first or size):
                break
            value = (trial - price) @ ((response.amount + amount) / 2 - terms.point) + offer.value
            trial = search.next_price(Sweep(trial, excess, slope, np.abs(np.diag(slope)), value))
        scale = self._scale(response)
        longest = _LONGEST_STEP * max(1.0, max_norm(price / scale))
        return (trial - price) / max(1.0, max_norm((trial - price) / scale) / longest)

    def _reach(self, response: Response) -> Array:
        return np.where(response.reach > 0, response.reach, 1 / np.diag(self._terms.metric))

    def _scale(self, response: Response) -> Array:
        """Of a price that the costs, or the root's way to its target, could explain."""
        terms = self._terms
        way = response.span + np.abs(response.amount - terms.origin)
        force = np.abs(terms.gradient) + np.abs(terms.metric) @ way
        return price_level(terms.force, response) + force

    def _is_wound_up(self, price: Array, response: Response) -> bool:
        return max_norm(price / self._scale(response)) > _WOUND_UP

    def _next_curvature(self) -> float:
        curvature = self._proximal_weight.curvature
        if self._response is None:
            return curvature
        is_pulled = self._response.pulled
        if self._most_sweeps >= _HARD or (not is_pulled and curvature < _RESTING_CURVATURE):
            return min(_MOST_CURVATURE, curvature * _FACTOR)
        if self._most_sweeps <= _EASY and is_pulled:
            return max(_LEAST_CURVATURE, curvature / _FACTOR)
        return curvature
