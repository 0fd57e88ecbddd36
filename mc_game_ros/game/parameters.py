"""Which new values a parameter of a cost may take."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import ScenarioError
from ..numerics.arrays import as_lists

_NOT_FINITE = "a value that is not finite"


def conform(key: str, value: Any, current: Any, any_length: bool) -> Any:
    """`value` as an array if `current` is one, and as a list if that is a list."""
    are_sequences = all(isinstance(each, (list, np.ndarray)) for each in (value, current))
    if any_length and are_sequences and len(value) != len(current):
        forms = {_form(item) for item in as_lists(value)} - {_form(i) for i in as_lists(current)}
        fits = not forms if len(current) else _NOT_FINITE not in forms
    else:
        fits = _form(value) == _form(current)
    if not fits:
        wanted = _form(current)
        if any_length and isinstance(current, (list, np.ndarray)):
            wanted = f"a list, each {_form(current[0])}" if len(current) else "a finite list"
        raise ScenarioError(f"{key}: expected {wanted}, got {value!r:.80}")
    if not isinstance(current, np.ndarray):
        return as_lists(value) if isinstance(value, np.ndarray) else value
    try:
        array = np.array(value, dtype=float).reshape(len(value), *current.shape[1:])
    except (TypeError, ValueError) as error:
        raise ScenarioError(
            f"{key}: expected numbers in rows of shape {current.shape[1:]}"
        ) from error
    same = array.astype(current.dtype)  # whole numbers may serve as indices
    return same if np.array_equal(same, array) else array


def _form(value: Any) -> str:
    """Words for the kind and shape of a parameter."""
    if isinstance(value, (bool, str, Mapping)):
        return {bool: "true or false", str: "text"}.get(type(value), "a mapping")
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return "a list"
    if not np.isfinite(numbers).all():
        return _NOT_FINITE
    return " x ".join(map(str, numbers.shape)) + " numbers" if numbers.ndim else "a number"
