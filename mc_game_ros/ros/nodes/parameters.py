"""The parameters that say which game a node plays, as text. Launch arguments share their meaning.

Launch files import this before they limit BLAS threads, so it must not import NumPy at the top.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ...errors import ScenarioError
from ...scenario.document import Document

# Keys of `algorithm` that are launch arguments and node parameters in their own right.
SHORTHANDS = ("step_size", "tolerance", "max_rounds", "method", "mode", "continuous", "record")


def overrides_from(given: Mapping[str, str]) -> dict[str, Any]:
    """Changes to a scenario, from launch arguments or node parameters that are not empty."""
    from ...scenario.overrides import parse_assignments, parse_value, split_assignments

    texts = {f"algorithm.{name}": given[name] for name in SHORTHANDS if given.get(name)}
    changes = {key: parse_value(key, text) for key, text in texts.items()}
    return {**changes, **parse_assignments(split_assignments(given.get("set", "")))}


def whole_number(name: str, text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,15}", text):  # frames hold a run id in a double
        raise ScenarioError(f"{name} must be a whole number of up to 15 digits, got '{text}'")
    return int(text)


def truth(name: str, text: str) -> bool:
    value = Document(text, f"the value of {name}", (name,)).data
    if value not in (True, False):
        raise ScenarioError(f"{name} must be true or false, got '{text}'")
    return bool(value)
