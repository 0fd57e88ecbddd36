"""The `plant` section: a simulated system that asks for each plan, and acts on it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from ..errors import ScenarioError
from ..game.game_type import AgentInfo
from ..methods.setup import Algorithm
from ..numerics.arrays import Array
from .code import GameCode


class Plant(Protocol):
    """A user's class. docs/plans.md describes it."""

    def request(self) -> Mapping[str, Any]: ...

    def act(self, own: Mapping[str, Array | None], is_planned: bool) -> Mapping[str, Any]: ...

    def summary(self) -> str: ...


@dataclass(frozen=True)
class PlantSettings:
    make: Callable[[Mapping[str, AgentInfo]], Plant]
    steps: int
    period: float  # seconds from one step to the next
    wait: float = 0.0  # further seconds for which a step waits for its plan


def build_plant(data: dict[str, Any], code: GameCode, algorithm: Algorithm) -> PlantSettings | None:
    if (spec := data.get("plant")) is None:
        return None
    if not algorithm.may_plan or "robots" in data:
        raise ScenarioError(
            "a plant needs mode: async, continuous: true and method: auto, and no `robots`. "
            "To play without it, set plant=null",
            ("plant",),
        )
    make = code.function(spec["name"], ("plant", "name"))
    return PlantSettings(make, int(spec["steps"]), spec["period"], spec.get("wait", 0.0))
