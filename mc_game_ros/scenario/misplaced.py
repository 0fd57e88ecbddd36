"""Refuses a scenario's own keys among the parameters, unless some function reads them there."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from ..errors import KeyPath, ScenarioError
from ..game.cost import Cost
from ..game.game import Game
from ..game.ignored_params import HOME_OF
from ..game.param_reads import points_for


def refuse_misplaced(cost: Cost, given: Mapping[str, Any], path: KeyPath) -> None:
    """Of the parameters `given` to an agent, or to a cluster for its `cluster_cost`."""
    for key in given:
        if key in HOME_OF and not (cost.reads(key) or _is_common(cost, key)):
            raise ScenarioError(_problem(key), (*path, key))


def refuse_misplaced_public(data: dict[str, Any], game: Game) -> None:
    """Another owner's cost may read a public key, so a file that lacks some can only warn."""
    costs = list(game.costs.values())
    for key in (data["game"].get("params") or {}) if costs else ():
        if key not in HOME_OF or any(cost.reads(key, 1) or _is_common(cost, key) for cost in costs):
            continue
        if any(cost.reads(key, points_for(len(costs))) for cost in costs):
            continue
        if game.is_complete:
            raise ScenarioError(_problem(key), ("game", "params", key))
        warnings.warn(
            f"game.params.{key} is read by no function of this file's agents. As a setting, "
            f"`{key}` belongs under {HOME_OF[key]}",
            stacklevel=1,
        )


def _is_common(cost: Cost, key: str) -> bool:
    readers = [each.reader for each in cost.guard.common if key in each.reader.params]
    return any(reader.may_read(key) for reader in readers)


def _problem(key: str) -> str:
    return (
        f"`{key}` stands among the parameters, and no function reads it. As a setting, it "
        f"belongs under {HOME_OF[key]}. If it is a parameter that is seldom needed, rename it"
    )
