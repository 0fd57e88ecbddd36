"""Checks the parameters of a built-in game."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import ScenarioError, suggestion
from ..game_type import AgentInfo

Spec = Mapping[str, tuple[tuple[int, ...], Any]]  # name -> shape, and default or None


def read(agent: AgentInfo, spec: Spec) -> dict[str, Any]:
    """The agent's parameters as floats and arrays. An error's path is the parameter's name."""
    for key in agent.params:
        if key not in spec:
            raise ScenarioError(f"unknown parameter '{key}'; {suggestion(key, spec)}", (key,))
    params: dict[str, Any] = {}
    for key, (shape, default) in spec.items():
        if key not in agent.params:
            if default is None:
                raise ScenarioError(f"agent {agent.name} needs the parameter '{key}'")
            params[key] = np.full(shape, float(default)) if shape else float(default)
            continue
        try:
            numbers = np.asarray(agent.params[key])
        except ValueError:
            numbers = np.asarray(None)
        if isinstance(agent.params[key], np.ndarray) and numbers.size == 1 == math.prod(shape):
            numbers = numbers.reshape(shape)  # from a file of one cell
        usable = numbers.dtype.kind in "fiu" and np.isfinite(numbers).all()
        if not usable or numbers.shape != shape:
            wanted = " x ".join(map(str, shape)) + " numbers" if shape else "a number"
            raise ScenarioError(f"expected {wanted}, got {agent.params[key]!r:.60}", (key,))
        params[key] = numbers.astype(float) if shape else float(numbers)
    return params
