"""How a run ended."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..game.arrays import Array

_METHODS = {
    "auto": "each cluster elects a root; not the paper's method",
    "paper": "the paper's leaderless gradient tracking",
    "central": "one computer that knows every cost",
}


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

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON: arrays become lists, and numbers that are not finite become None."""
        return {member.name: strict(getattr(self, member.name)) for member in fields(self)}


def strict(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else strict(value.tolist())
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def describe(result: dict[str, Any]) -> str:
    """A result, given as by `to_dict`, for people to read."""

    def numbers(values: list[float | None]) -> str:
        shown = " ".join("?" if v is None else f"{round(v, 9) + 0:.7g}" for v in values[:12])
        return shown + (f" ... ({len(values)} entries)" if len(values) > 12 else "")

    rounds = f" after {result['rounds']:,} rounds" if result["step_size"] else ""
    lines = [f"{result['status']}{rounds}", *filter(None, [result["message"]])]
    if result["method"]:
        lines.append(f"Method: {result['method']} ({_METHODS[result['method']]})")
    table = dict(list(result["decisions"].items())[:20])
    if result["multipliers"]:
        table["(multipliers)"] = result["multipliers"]
    if table:
        lines.append("Nash equilibrium:" if result["status"] == "converged" else "Last estimate:")
        lines += [f"  {name:{max(map(len, table))}}  {numbers(row)}" for name, row in table.items()]
    if len(result["decisions"]) > 20:
        lines.append(f"  ... ({len(result['decisions'])} clusters; --json has them all)")
    labels = {
        "nash_gap": "Nash gap",
        "residual": "estimated residual" if result["residual_is_estimate"] else "residual",
        "consensus_error": "consensus error",
        "step_size": "step size",
    }
    if result["method"] != "paper":  # the agents find their own, as they go
        del labels["step_size"]
    lines.append(
        ", ".join(f"{t} {result[k]:.3g}" for k, t in labels.items() if result[k] is not None)
    )
    if result["messages"] and result["time"] is not None:
        lines.append(
            f"{result['messages']:,} messages and {result['bytes']:,} bytes in "
            f"{result['time']:.3g} s of virtual time"
        )
    if result["rounds_per_second"]:
        lines.append(f"{result['rounds_per_second']:,.0f} rounds a second")
    if result["pace"]:
        lines.append(f"The pace was set by {result['pace']}.")
    if result["closest_approach"] is not None:
        lines.append(f"Closest approach of two robots: {result['closest_approach']:.2f} m")
    if result["dropped"]:
        lines.append(f"{result['dropped']:,} foreign or malformed messages were dropped")
    if result["folder"]:
        lines.append(f"Run folder: {result['folder']}")
    return "\n".join(filter(None, lines))
