"""The public values by which a plan's game differs from the scenario's."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...game.parameters import conform
from ...game.space import Space
from ...numerics.arrays import Array, as_lists
from ...numerics.convex import ConstraintFunction

PUBLIC = "public."  # before the name of one of `game.params`
KINDS = ("ub", "eq")  # of shared rows


def pack_value(value: Any) -> bytes:
    return json.dumps(as_lists(value), sort_keys=True).encode()


def pack_matrix(matrix: Array) -> bytes:
    """Its shape, the places that are not zero, and their values, as doubles."""
    places = np.flatnonzero(matrix)
    return np.concatenate([matrix.shape, places, matrix.ravel()[places]]).astype("<f8").tobytes()


def unpack_matrix(data: bytes, width: int) -> Array:
    """Raises ValueError unless it has that width."""
    (rows, columns), entries = np.split(np.frombuffer(data, "<f8"), [2])
    places, values = entries.reshape(2, -1)
    if columns != width:
        raise ValueError(f"its rows have {columns:g} entries, and x has {width}")
    matrix = np.zeros((int(rows), width))
    matrix.put(places.astype(int), values, mode="clip")
    return matrix


@dataclass(frozen=True)
class Terms:
    """`values` are packed, under `public.NAME`, or as `A_ub` with `b_ub` and `A_eq` with `b_eq`.

    Those rows replace the scenario's. New ends for its own rows are live limits, and are not here.
    """

    values: Mapping[str, bytes] = field(default_factory=dict)

    @cached_property
    def public(self) -> dict[str, Any]:
        named = ((key, data) for key, data in self.values.items() if key.startswith(PUBLIC))
        return {key.removeprefix(PUBLIC): json.loads(data) for key, data in named}

    @property
    def moved(self) -> tuple[str, ...]:
        """The kinds of rows that are not the scenario's."""
        return tuple(kind for kind in KINDS if f"A_{kind}" in self.values)

    def space(self, space: Space) -> Space:
        """That of the plan, from one with the scenario's rows. Raises ValueError."""
        rows = {}
        for kind in self.moved:
            matrix = unpack_matrix(self.values[f"A_{kind}"], space.size)
            ends = np.array(json.loads(self.values[f"b_{kind}"]), dtype=float)
            if ends.shape != (len(matrix),):
                raise ValueError(f"A_{kind} has {len(matrix)} rows, and b_{kind} {ends.size} ends")
            rows[kind] = matrix, ends
        return _with_public(_with_rows(space, rows), self.public)

    def lasting_space(self, space: Space) -> Space:
        """Without the rows that move: those are no limits that could hold from plan to plan."""
        none = np.zeros((0, space.size)), np.zeros(0)
        return _with_public(_with_rows(space, dict.fromkeys(self.moved, none)), self.public)


def stated_rows(space: Space, kind: str) -> Array:
    """A_ub or A_eq of the shared constraints, without the rows of `total`."""
    rows = getattr(space.shared, f"a_{kind}")
    return rows[: len(rows) - len(space.totals)] if kind == "ub" else rows


def _with_rows(space: Space, rows: Mapping[str, tuple[Array, Array]]) -> Space:
    shared, changes = space.shared, {}
    for kind, (matrix, ends) in rows.items():
        totals = slice(len(stated_rows(space, kind)), None)
        changes[f"a_{kind}"] = np.vstack([matrix, getattr(shared, f"a_{kind}")[totals]])
        changes[f"b_{kind}"] = np.concatenate([ends, getattr(shared, f"b_{kind}")[totals]])
    return replace(space, shared=replace(shared, **changes)) if changes else space


def _with_public(space: Space, public: Mapping[str, Any]) -> Space:
    def told(pieces: tuple[ConstraintFunction, ...]) -> tuple[ConstraintFunction, ...]:
        return tuple(_told(piece, public) for piece in pieces)

    if not (public and space.region.convex):
        return space
    clusters = tuple(replace(c, functions=told(c.functions)) for c in space.clusters)
    return replace(space, clusters=clusters, shared_functions=told(space.shared_functions))


def _told(piece: ConstraintFunction, public: Mapping[str, Any]) -> ConstraintFunction:
    """Its own parameters still come first."""

    def told(given: Any) -> Any:
        params = given.params
        news = {
            key: conform(key, public[key], params[key], any_length=True)
            for key in public.keys() & params.keys() - piece.params.keys()
        }
        return replace(given, params={**params, **news})

    jacobian = piece.jacobian and told(piece.jacobian)
    return replace(piece, function=told(piece.function), jacobian=jacobian, _known={})
