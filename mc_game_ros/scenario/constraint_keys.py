"""Tells an agent's own `constraints` from the parameters of its cost, which stand beside them."""

from __future__ import annotations

from typing import Any

KEY = "constraints"


def own_constraints(given: dict[str, Any] | None) -> dict[str, Any]:
    """Only a mapping counts; anything else under that name is data for the cost."""
    spec = (given or {}).get(KEY)
    return spec if isinstance(spec, dict) else {}


def own_parameters(given: dict[str, Any] | None) -> dict[str, Any]:
    return {k: v for k, v in (given or {}).items() if k != KEY or not isinstance(v, dict)}
