"""The built-in games. Each has the same `cost` and `gradient` that a user's game has."""

from types import ModuleType
from typing import Any

from ..game_type import GameType
from . import cournot, fleet, microgrid, quadratic


def _affine(module: ModuleType, **extras: Any) -> GameType:
    return GameType(module.cost, module.gradient, module.read_params, affine=True, **extras)


BUILT_IN = {
    "cournot": _affine(cournot, width=1, stacked=cournot.Stacked),
    "quadratic": _affine(quadratic),
    "microgrid": _affine(microgrid, width=microgrid.HOURS),
    "fleet": _affine(fleet, width=2),
}
