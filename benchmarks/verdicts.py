"""How a run of the campaign came out, and how near to an equilibrium its result must be."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from judge import equilibrium_near
from market import Market

from mc_game_ros import Result

GOOD = ("right", "right without one", "settled right", "cut off", "withheld", "rightly infeasible")
COARSEST = 1e-2  # of an entry's size: no claim of a message excuses more
_ABSOLUTE = 1e-4  # in plain units, where entries are from about 1 to 400
_RELATIVE = 2e-6  # the default tolerance, and as much again for the package's estimate of it
_CLAIM = re.compile(r"right to within (\d[\d.]*(?:e[-+]?\d+)?)")  # in the units of x


class Verdict(NamedTuple):
    outcome: str  # one of GOOD, WRONG, or why there is no answer
    rounds: int = 0
    message: str = ""


def is_right(market: Market, result: Result, absent: Collection[str | None] = ()) -> bool:
    """To the default tolerance. A coarse game may claim less in its message, and is held to it."""
    x = result.x / market.units
    reach = np.maximum(_ABSOLUTE, _RELATIVE * np.abs(x))
    if market.coarsen and (claim := _CLAIM.search(result.message)):
        claimed = float(claim[1]) / market.units
        reach = np.maximum(reach, np.minimum(claimed, COARSEST * np.maximum(np.abs(x), 1)))
    return equilibrium_near(market, x, reach, absent) is not None
