"""Constraints that are Python functions: finds them, and refuses a set that is of no use."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import CostError, KeyPath, ScenarioError, as_refusal
from ..numerics.arrays import Array, shorten
from ..numerics.convex import ConstraintFunction
from ..numerics.convexity import above_a_chord, feasible_point
from ..numerics.derivatives.constraints import typical_point
from ..numerics.derivatives.given_slopes import AROUND, check_jacobians
from ..numerics.polytope import Polytope
from ..numerics.qp.projection import Projector
from ..numerics.region import Region
from ..numerics.user_function import UserFunction, UserJacobian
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
    given, path = spec.get("function", []), (*path, "function")
    entries = {path: given}
    if isinstance(given, list):
        entries = {(*path, place): entry for place, entry in enumerate(given)}
    guess = _guess(polytope)[part]
    pieces = [_piece(entry, part, guess, code, params, at) for at, entry in entries.items()]
    return [piece for piece in pieces if piece.count]


def _piece(
    entry: str | dict[str, Any],
    part: slice,
    guess: Array,
    code: GameCode,
    public: Mapping[str, Any],
    path: KeyPath,
) -> ConstraintFunction:
    stated: dict[str, Any] = {"name": entry} if isinstance(entry, str) else entry
    name, own = stated["name"], stated.get("params") or {}
    params = {**public, **own}
    function = UserFunction(name, code.function(name, path), params)
    count = len(_first_call(function, guess, path))
    jacobian = None
    if (slope := stated.get("jacobian")) is not None:
        path = (*path, "jacobian")
        jacobian = UserJacobian(name, code.function(slope, path), params, slope, count)
        _first_call(jacobian, guess, path)
    return ConstraintFunction(name, function, part, count, jacobian, own)


def _first_call(function: UserFunction, guess: Array, path: KeyPath) -> Array:
    try:
        return function(guess)
    except CostError as error:
        message, cause = str(error), error.__cause__
        if isinstance(cause, KeyError) and cause.args and isinstance(cause.args[0], str):
            message += (
                ". A function reads game.params and its own, and never an agent's; write "
                f"function: {{name: {function.name}, params: {{{cause.args[0]}: ...}}}}"
            )
        raise ScenarioError(message, path) from error


def check_functions(region: Region, path: KeyPath) -> None:
    pieces = region.convex.pieces
    guess = _guess(region.polytope)
    with as_refusal(path), np.errstate(all="ignore"):
        check_jacobians(region.convex, guess, AROUND)
        bent = above_a_chord(region, guess)
        point = None if bent else feasible_point(region, guess)
        bent = bent or (None if point is None else above_a_chord(region, point))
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
    return Projector.in_own_units(polytope)(typical_point(polytope))
