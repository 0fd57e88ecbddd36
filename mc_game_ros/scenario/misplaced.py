"""Warns of a scenario's own keys among a cost's parameters, where they would have no effect."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

from ..game_model.game_type import GameType
from .constraint_keys import own_parameters

_HOMES = {
    "a cluster's or an agent's `constraints`": ("lower", "upper", "A_ub", "b_ub", "A_eq", "b_eq"),
    "a cluster": ("constraints", "abs_cost", "when_absent", "dim", "graph", "agents"),
    "`algorithm`": ("step_size", "tolerance", "max_rounds", "initial", "method", "continuous"),
    "`game`": ("params", "files"),
    "the top level": ("shared_constraints", "algorithm", "network", "links", "x_graph", "robots"),
}
HOME_OF = {key: home for home, keys in _HOMES.items() for key in keys}


def warn_of_misplaced_keys(data: dict[str, Any], game_type: GameType | None, source: str) -> None:
    """A key that the cost's code mentions is taken to be meant for it."""
    places = {"game.params": data["game"].get("params") or {}}
    for cluster, spec in data["clusters"].items():
        for agent, given in spec["agents"].items():
            places[f"clusters.{cluster}.agents.{agent}"] = own_parameters(given)
    suspects = {key: place for place, given in places.items() for key in given if key in HOME_OF}
    functions = game_type.functions.values() if game_type and suspects else []
    mentioned = {word for function in functions for word in words_in(function, set())}
    for key in suspects.keys() - mentioned:
        warnings.warn(
            f"{source}{suspects[key]}.{key} is taken for a parameter of the cost, which does not "
            f"seem to read it. As a setting, `{key}` belongs under {HOME_OF[key]}",
            stacklevel=4,
        )


def words_in(function: Any, seen: set[CodeType], with_arguments: bool = True) -> Iterator[str]:
    """The strings and names in a function, and in those of its module that it calls."""
    codes = [function.__code__] if isinstance(function, FunctionType) else []
    while codes:
        if (code := codes.pop()) in seen:
            continue
        seen.add(code)
        yield from code.co_varnames[: code.co_argcount * with_arguments]
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                codes.append(constant)
            items = constant if isinstance(constant, (tuple, frozenset)) else [constant]
            yield from (item for item in items if isinstance(item, str))
        for name in code.co_names:
            yield from words_in(function.__globals__.get(name), seen, with_arguments)
