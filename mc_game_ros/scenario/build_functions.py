"""Constraints that are Python functions: finds them, and refuses a set that is of no use."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import CostError, KeyPath, ScenarioError
from ..numerics.arrays import Array, shorten
from ..numerics.convex import ConstraintFunction, UserFunction
from ..numerics.convexity import above_a_chord, feasible_point
from ..numerics.polytope import Polytope
from ..numerics.projection import Projector
from ..numerics.region import Region
from .code import GameCode


def build_pieces(
    spec: dict[str, Any],
    part: slice,
    polytope: Polytope,
    code: GameCode,
    params: Mapping[str, Any],
    path: KeyPath,
) -> list[ConstraintFunction]:
    """The functions of `spec`, on `part` of the vector that `polytope` constrains."""
    names = spec.get("function", [])
    path = (*path, "function")
    pieces = []
    for name in [names] if isinstance(names, str) else names:
        function = UserFunction(name, code.function(name, path), params)
        try:
            count = len(function(_guess(polytope)[part]))
        except CostError as error:
            raise ScenarioError(str(error), path) from error
        pieces += [ConstraintFunction(name, function, part, count)] * bool(count)
    return pieces


def check_functions(region: Region, path: KeyPath) -> None:
    pieces = region.convex.pieces
    guess = _guess(region.polytope)
    try:
        with np.errstate(all="ignore"):
            bent = above_a_chord(region, guess)
            point = None if bent else feasible_point(region, guess)
            bent = bent or (None if point is None else above_a_chord(region, point))
    except CostError as error:
        raise ScenarioError(str(error), path) from error
    if bent is not None:
        name = [piece.name for piece in pieces for _ in range(piece.count)][bent[0]]
        where = shorten(bent[1])
        raise ScenarioError(
            f"the constraint {name} is not convex: at {where} it lies above one of its chords. "
            "Keeping out of a region cannot be stated. For a set that is convex, write a function "
            "that is too, such as 1 / x - y for x y >= 1",
            path,
        )
    if point is None:
        names = " and ".join(dict.fromkeys(piece.name for piece in pieces))
        message = f"the feasible set is empty: no point meets {names} and the other constraints"
        raise ScenarioError(message, path)


def _guess(polytope: Polytope) -> Array:
    """A point of it, off the bounds and off zero where it can be: a function may fail there."""
    lower, upper = polytope.lower, polytope.upper
    margin = np.minimum((upper - lower) / 3, 1.0)
    inside = np.clip(1 + 0.1 * np.sin(np.arange(polytope.size)), lower + margin, upper - margin)
    return Projector.in_own_units(polytope)(inside)
