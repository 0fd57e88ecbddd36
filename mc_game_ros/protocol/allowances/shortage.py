"""Who must do without, if even the least that all need would pass a guarded limit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...numerics.arrays import Array
from .balance import Balance
from .messages import Account, Use

Others = Sequence[tuple[Account | None, Array]]  # see AccountBook.others
_AGREEMENT = 1e-5  # of a limit's size: how well the wants of one answer add up to its excess


def stopping_helps(others: Array | float, least: Array, stop: Array, balance: Balance) -> bool:
    """Whether the excess is lower if this agent stops, while the `others` use so much."""
    running, stopped = (
        np.maximum(others + own - balance.end - balance.margin, 0).sum() for own in (least, stop)
    )
    return bool(stopped < running)


def without_later(ticket: float, others: Others) -> Array | float:
    """The least use of the others, if all that were admitted after this ticket stop first."""
    return sum(
        figures[Use.BASE if account and account.ticket > ticket else Use.LEAST]
        for account, figures in others
    )


def is_last_in_plan(ticket: float, others: Others, missed: Array, balance: Balance) -> bool:
    """Each limit could be met by itself, but the method's best plan has `missed` some by so much.

    Once one agent has stopped, the wants no longer add up to that plan, and the next one waits.
    """
    gap = np.abs(balance.total[Use.WANT] - balance.end - missed)
    is_current = (gap <= _AGREEMENT * (np.abs(balance.end) + missed))[missed > 0].all()
    return bool(is_current) and not any(each and each.ticket > ticket for each, _ in others)
