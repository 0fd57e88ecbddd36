"""What a member of a sum has decided."""

from __future__ import annotations

from typing import NamedTuple

from ..numerics.arrays import Array


class Contribution(NamedTuple):
    decision: Array  # u
    part: Array  # of the cluster's block
    price: Array  # that it answers
    multipliers: Array  # of its own rows, by which a monitor can check it
