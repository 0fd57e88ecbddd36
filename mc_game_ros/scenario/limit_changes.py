"""A change of a cluster's limits, as a user gives it to a live agent."""

from __future__ import annotations

import math
from typing import Any

from ..errors import ScenarioError, suggestion
from ..game import limits
from ..game.space import Cluster, Space
from .overrides import plain


def read_changes(changes: Any, space: Space, cluster: Cluster) -> dict[int, float]:
    """By place, for `LiveLimits`. A key has one value for all, a list, or {index: value}."""
    changes = plain(changes)
    spans = limits.places(space)[cluster.name]
    found = {}
    if not isinstance(changes, dict):
        raise ScenarioError("expected a mapping, such as {upper: 2}")
    for key, given in changes.items():
        if key not in spans:
            raise ScenarioError(f"'{key}' cannot be changed; {suggestion(key, spans)}")
        if not (span := spans[key]):
            raise ScenarioError(f"cluster {cluster.name} has no {key} in its scenario")
        if isinstance(given, list) and len(given) != len(span):
            raise ScenarioError(f"{key}: expected {len(span)} numbers, got {len(given)}")
        if not isinstance(given, dict):
            given = dict(enumerate(given if isinstance(given, list) else [given] * len(span)))
        for index, value in given.items():
            if not (str(index).isdecimal() and int(index) < len(span)):
                raise ScenarioError(f"{key}: no entry {index}; they go from 0 to {len(span) - 1}")
            found[span[int(index)]] = limits.encode(_number(key, value))
    return found


def _number(key: str, value: Any) -> float:
    free = {"lower": -math.inf, "upper": math.inf}.get(key)
    if free is not None and value in (None, free):
        return free
    if type(value) not in (int, float) or not abs(value) < 1e100:
        raise ScenarioError(f"{key}: expected a finite number, got {value!r:.60}")
    return float(value)
