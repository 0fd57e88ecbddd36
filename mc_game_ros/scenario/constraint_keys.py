"""Tells constraints from the parameters that stand beside them or within them."""

from __future__ import annotations

from typing import Any

from ..errors import KeyPath

KEY = "constraints"


def own_constraints(given: dict[str, Any] | None) -> dict[str, Any]:
    """Only a mapping counts; anything else under that name is data for the cost."""
    spec = (given or {}).get(KEY)
    return spec if isinstance(spec, dict) else {}


def own_parameters(given: dict[str, Any] | None) -> dict[str, Any]:
    return {k: v for k, v in (given or {}).items() if k != KEY or not isinstance(v, dict)}


def within_function(path: KeyPath) -> KeyPath | None:
    """The rest of a path that leads to a constraint's function, alone or in a list."""
    if path[:1] == ("clusters",):
        path = path[4:] if path[2:3] == ("agents",) else path[2:]
        if path[:2] != (KEY, "function"):
            return None
    elif path[:2] != ("shared_constraints", "function"):
        return None
    return path[3:] if path[2:] and str(path[2]).isdigit() else path[2:]
