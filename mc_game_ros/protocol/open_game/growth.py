"""Adds those who joined to the clusters of a public part."""

from __future__ import annotations

import copy
from typing import Any

from ...errors import ScenarioError
from .charter import Charter, Newcomer

_LISTS = (("constraints", "lower"), ("constraints", "upper"), ("abs_cost", "weight"),
          ("abs_cost", "centre"), ("", "when_absent"))  # fmt: skip


def grown(charter: Charter, width: int | None, spans_x: bool) -> dict[str, Any]:
    """`width` is the game's own for each agent. Its parameters may be what `spans_x`."""
    public = copy.deepcopy(charter.public)
    for cluster, spec in public["clusters"].items():
        if newcomers := [each for each in charter.joined if each.cluster == cluster]:
            if reason := _grow(public, spec, len(newcomers), width, spans_x):
                raise _refusal(newcomers[-1], reason)
            for name, _, constraints, _ in newcomers:
                spec["agents"][name] = {"constraints": constraints} if constraints else {}
    return public


def _grow(
    public: dict[str, Any], spec: dict[str, Any], count: int, width: int | None, spans_x: bool
) -> str:
    """By so many agents' shares. Returns what makes that ambiguous, if anything does."""
    if isinstance(spec.get("graph"), list) or isinstance(public.get("x_graph"), list):
        return "a graph is a list of edges"
    agents = len(spec["agents"])
    width, rest = divmod(int(spec.get("dim", (width or 1) * agents)), agents)
    if spec.get("block") == "sum" or rest:  # no entry is any one agent's
        return ""
    if spans_x:
        return "the game's parameters are matrices over all of x"
    for where, rows in (
        ("shared", public.get("shared_constraints")),
        ("its", spec.get("constraints")),
    ):
        if {"A_ub", "A_eq", "total"} & set(rows or ()):
            return f"{where} constraints have a coefficient for each entry"
    for section, key in _LISTS:
        home = spec.get(section, {}) if section else spec
        if isinstance(values := home.get(key), list):
            if values != values[:width] * agents:
                return f"its list `{key}` differs from one agent to the next"
            home[key] = values[:width] * (agents + count)
    if "dim" in spec:
        spec["dim"] = width * (agents + count)
    return ""


def _refusal(newcomer: Newcomer, reason: str) -> ScenarioError:
    return ScenarioError(
        f"cluster '{newcomer.cluster}' cannot grow by '{newcomer.name}', as {reason}. List that "
        "agent in the scenario, and give the game that with `mc-game update`"
    )
