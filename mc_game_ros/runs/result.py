"""How a run ended."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ..game.accuracy import function_multipliers
from ..game.game import Game
from ..game.ownership import by_agent
from ..numerics.arrays import Array
from ..scenario.scenario import Scenario
from ..verify.sample import Sample
from ..verify.verdict import Status


@dataclass(frozen=True, eq=False)
class Result:
    """docs/commands.md describes the fields. One that could not be measured is None."""

    status: str
    message: str = ""
    rounds: int = 0
    x: Array = field(default_factory=lambda: np.zeros(0))
    decisions: dict[str, Array] = field(default_factory=dict, repr=False)
    estimates: dict[str, Array] = field(default_factory=dict, repr=False)
    multipliers: Array = field(default_factory=lambda: np.zeros(0), repr=False)
    nash_gap: float | None = None
    residual: float | None = None
    residual_is_estimate: bool = field(default=False, repr=False)
    consensus_error: float | None = None
    step_size: float | None = None
    absent: tuple[str, ...] = field(default=(), repr=False)
    dropped: int = field(default=0, repr=False)
    time: float | None = field(default=None, repr=False)
    rounds_per_second: float | None = field(default=None, repr=False)
    messages: int | None = field(default=None, repr=False)
    bytes: int | None = field(default=None, repr=False)
    folder: str | None = field(default=None, repr=False)
    method: str | None = None
    pace: str = field(default="", repr=False)
    closest_approach: float | None = field(default=None, repr=False)
    by_agent: dict[str, dict[str, Array]] = field(default_factory=dict, repr=False)
    cluster_multipliers: dict[str, Array] = field(default_factory=dict, repr=False)
    prices: dict[str, Array] = field(default_factory=dict, repr=False)
    infeasible: tuple[str, ...] = field(default=(), repr=False)
    gradient_calls: int | None = field(default=None, repr=False)
    trace: Mapping[str, Array] = field(default_factory=dict, repr=False)

    @property
    def converged(self) -> bool:
        return self.status == Status.CONVERGED.value

    def to_dict(self) -> dict[str, Any]:
        """All but the trace, as strict JSON: arrays are lists, and what is not finite is None."""
        names = [member.name for member in fields(self) if member.name != "trace"]
        return {name: strict(getattr(self, name)) for name in names}


def with_decisions(result: Result, scenario: Scenario, game: Game, sample: Sample) -> Result:
    """Fills in x, and all that follows from it."""
    x = sample.mean
    decisions = {name: x[block] for name, block in scenario.blocks.items()}
    may_call = Status(result.status) in (Status.CONVERGED, Status.MAX_ROUNDS, Status.STALLED)
    shares = by_agent(game if may_call else game.without(game.costs), x, scenario.shares_are_stated)
    for cluster in game.space.sums:
        known = filter(sample.members.__contains__, cluster.agents)
        shares[cluster.name] = {name: sample.members[name].decision for name in known}
    shares = {name: shares[name] for name in decisions if name in shares}
    result = replace(result, x=x, decisions=decisions, by_agent=shares)
    if result.converged and game.space.local_region.convex and not result.absent:
        value = game.mapping(x) if sample.mapping is None else sample.mapping.copy()
        for name, price in result.prices.items():
            value[game.space.blocks[name]] -= price
        result = replace(result, cluster_multipliers=function_multipliers(game.space, x, value))
    return result


def strict(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else strict(value.tolist())
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
