"""A change of limits, as a user gives it to a live agent."""

from __future__ import annotations

import math
from typing import Any

from ..errors import ScenarioError, suggestion
from ..game import limits
from ..game.space import Space
from .overrides import plain

_SHARED_KEYS = ("b_ub", "b_eq", "total.lower", "total.upper")


def read_changes(changes: Any, space: Space, owner: str) -> dict[int, float]:
    """By place. The `owner` is a cluster, or SHARED. A key has one value for all, a list, or
    {index: value}."""
    changes, is_shared = plain(changes), owner == limits.SHARED
    if not isinstance(changes, dict):
        example = "{total: {upper: 2}}" if is_shared else "{upper: 2}"
        raise ScenarioError(f"expected a mapping, such as {example}")
    if is_shared and "total" in changes:
        if not isinstance(total := changes.pop("total"), dict):
            raise ScenarioError("total: expected a mapping, such as {upper: 2}")
        changes |= {f"total.{side}": given for side, given in total.items()}
    keys, found = _SHARED_KEYS if is_shared else limits.KEYS, {}
    for key, given in changes.items():
        if key not in keys:
            raise ScenarioError(f"'{key}' cannot be changed; {suggestion(key, keys)}")
        places = {k.index: k.place for k in limits.table(space) if (k.owner, k.key) == (owner, key)}
        if not places:
            whose = "the game has no shared" if is_shared else f"cluster {owner} has no"
            raise ScenarioError(f"{whose} {key} in its scenario")
        count = space.clusters[0].size if key.startswith("total") else len(places)
        if isinstance(given, list) and len(given) != count:
            raise ScenarioError(f"{key}: expected {count} numbers, got {len(given)}")
        if not isinstance(given, dict):
            given = dict(enumerate(given if isinstance(given, list) else [given] * count))
        for index, value in given.items():
            if not (str(index).isdecimal() and int(index) < count):
                raise ScenarioError(f"{key}: no entry {index}; they go from 0 to {count - 1}")
            if int(index) in places:
                found[places[int(index)]] = limits.encode(_number(key, value))
            elif value is not None:
                raise ScenarioError(
                    f"{key}: the scenario leaves entry {index} free, so it stays so"
                )
    return found


def _number(key: str, value: Any) -> float:
    free = {"lower": -math.inf, "upper": math.inf}.get(key)
    if free is not None and value in (None, free):
        return free
    if type(value) not in (int, float) or not abs(value) < 1e100:
        raise ScenarioError(f"{key}: expected a finite number, got {value!r:.60}")
    return float(value)
