"""How each guarded limit stands, as one agent sees it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.arrays import TINY, Array
from .accounts import combined
from .messages import Use

_SLACK = 0.9  # of the overlap: the rest is for the error of the agents' own projections
_MARGIN = 0.1  # of the slack. Wants that pass a limit by less are granted, as no method is exact
_ROUNDING = 1e-8  # of a limit's size


class Balance(NamedTuple):
    others: Array  # their figures
    total: Array  # with its own
    end: Array
    error: Array
    margin: Array
    slack: Array
    do_wants_fit: bool

    @classmethod
    def of(cls, others: Array, own: Array, overlap: float) -> Balance:
        total = combined([others, own])
        end = total[Use.END]
        if not (size := np.abs(end)).all():
            uses = np.abs([others[: Use.LEAST], own[: Use.LEAST]])
            size = np.where(end != 0, size, uses.max(axis=(0, 1)))
        error = _ROUNDING * size + TINY
        slack = np.maximum(_SLACK * overlap * size, error)
        margin = np.maximum(_MARGIN * slack, error)
        do_wants_fit = bool((total[Use.WANT] <= end + margin).all())
        return cls(others, total, end, error, margin, slack, do_wants_fit)

    @property
    def spare(self) -> Array:
        """The room that no one has or wants. It is negative where one waits for another's."""
        return self.end - self.total[Use.FIRM] - self.total[Use.RISE]
