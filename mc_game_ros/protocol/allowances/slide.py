"""A claim that is acknowledged once, and then taken bit by bit, as others give up their shares.

Agents that swap full limits can move only by the overlap at a time. With a slide, each such move
takes one frame, and not a claim, its acknowledgement and the news of it.

A slide runs from the firm part of a claim to all of it, and holds for one round. On each limit,
every agent takes the same share of its way: the largest at which all accounts together fit. Within
a round accounts only fall, so the largest share that anyone has taken still fits. An agent that
enters a new round makes firm what it has taken, and slides on only when all have done so.
"""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import TINY, Array
from .balance import Balance
from .messages import Use

WORTH = 2  # times the slack: a slide gains so much while a new claim would be acknowledged
_PATIENCE = 3  # times the wait for its acknowledgement: so long may no one give anything up


class Slide:
    def __init__(self, want: Array, target: Array, start: Array, balance: Balance) -> None:
        """`target` is the use of what it wants, and `start` the firm part of its claim."""
        self.want, self._target = want, target
        self._spare = balance.spare.clip(0)
        self._error = balance.error
        self.round = -1
        self.restart(self.round, start)

    def restart(self, round_: int, start: Array) -> None:
        self.round, self._start = round_, start
        self._rise = np.where(self._target > start + self._error, self._target - start, 0)
        self._lowest = np.full(len(start), np.inf)  # of the others' firm claims
        self._waited, self._idle = 1, 0  # steps

    def firm(self, use: Array) -> Array:
        return np.where(self._rise > 0, self._start, use)

    def claim(self, use: Array) -> Array:
        return np.where(self._rise > 0, np.maximum(self._target, use), use)

    def review(self, asked: Array, floor: Array) -> None:
        """It starts lower if a firm claim was refused, and no lower than it may go unasked."""
        self._start = np.maximum(np.minimum(self._start, asked), floor)
        self._rise = np.where(self._rise > 0, (self._target - self._start).clip(0), 0)

    def wait(self) -> None:
        self._waited += 1

    def cap(self, use: Array, balance: Balance, leeway: Array) -> Array:
        """Once its round has been acknowledged, and until it states a later one."""
        reached = self._reached(use, balance, leeway)
        return np.where(reached > self._start, np.maximum(use, reached), use)

    def is_for(self, target: Array, balance: Balance) -> bool:
        return bool((np.abs(target - self._target) <= balance.margin).all())

    def is_spent(self, use: Array, balance: Balance) -> bool:
        """Whether a new claim would do better. Asked at each step in which it may slide."""
        firm = balance.others[Use.FIRM]
        self._idle += 1
        if (firm < self._lowest - balance.margin).any():
            self._lowest, self._idle = np.minimum(firm, self._lowest), 0
        reached = self._reached(use, balance, balance.slack)
        return bool(
            (reached >= self._target)[self._rise > 0].all()
            or (reached < use - balance.slack).any()  # as when a limit has been lowered
            or (balance.spare > 2 * self._spare + WORTH * balance.slack).any()  # for a detour
            or self._idle > _PATIENCE * self._waited  # others may hold shares that they cannot use
        )

    def _reached(self, use: Array, balance: Balance, leeway: Array) -> Array:
        """Short of its start, if not even the firm claims fit."""
        others = balance.others
        room = balance.end + leeway - others[Use.FIRM] - self._start
        rises = others[Use.CLAIM] - others[Use.FIRM] + self._rise
        with np.errstate(over="ignore"):
            share = (room / np.maximum(rises, TINY)).clip(-1, 1)
        way = np.where(share < 1, self._start + share * self._rise, self._target)
        return np.where(self._rise > 0, way, use)
