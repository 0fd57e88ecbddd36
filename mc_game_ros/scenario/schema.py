"""Checks plain data against the JSON Schema, and words the first fault."""

from __future__ import annotations

import json
import math
import re
from functools import cache
from pathlib import Path
from typing import Any

from ..errors import KeyPath, ScenarioError, suggestion

SCHEMA_FILE = Path(__file__).with_name("scenario.schema.json")
VERSION = 1
MAX_AGENTS = 5000

_KINDS = {
    "object": "a mapping",
    "array": "a list",
    "string": "text",
    "number": "a number",
    "integer": "a whole number",
    "boolean": "true or false",
    "null": "nothing",
}
_LIMITS = {
    "minimum": "at least",
    "maximum": "at most",
    "exclusiveMinimum": "above",
    "exclusiveMaximum": "below",
}


@cache
def _validator() -> Any:
    import jsonschema  # slow to import, and `mc-game --help` does not need it

    return jsonschema.Draft7Validator(json.loads(SCHEMA_FILE.read_text(encoding="utf-8")))


def check(data: Any) -> None:
    if not isinstance(data, dict):
        raise ScenarioError("not a scenario: expected keys such as version, game and clusters")
    version = data.get("version", VERSION)
    if isinstance(version, int) and version > VERSION:
        message = f"this release reads version {VERSION}; upgrade mc_game_ros to read {version}"
        raise ScenarioError(message, ("version",))
    _check_count(data.get("clusters"))
    _check_values(data, ())
    faults = [
        _explain(error) for _, error in zip(range(50), _validator().iter_errors(data), strict=False)
    ]
    if faults:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        raise min(faults, key=lambda fault: not str(fault).startswith("unknown key"))


def _check_count(clusters: Any) -> None:
    specs = clusters.values() if isinstance(clusters, dict) else ()
    members = [spec.get("agents") for spec in specs if isinstance(spec, dict)]
    count = sum(len(agents) for agents in members if isinstance(agents, dict))
    if count > MAX_AGENTS:
        raise ScenarioError(f"{count:,} agents are over the limit of {MAX_AGENTS:,}", ("clusters",))


def _check_values(value: Any, path: KeyPath) -> None:
    """Refuse what JSON Schema cannot see: NaN, infinity, and the halves of `{a: 1,5}`."""
    if isinstance(value, (dict, list)):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if (
                item is None
                and str(key).isdigit()
                and isinstance(key, str)
                and path[-1:] != ("agents",)
            ):
                raise ScenarioError(f"stray '{key}'; write decimals with a point, as 1.5", path)
            _check_values(item, (*path, key))
    elif isinstance(value, float) and not math.isfinite(value):
        is_bound = (
            path[:1] == ("clusters",)
            and path[2:3] == ("constraints",)
            and path[3:4] in (("lower",), ("upper",))
        )
        if math.isnan(value) or not is_bound:
            raise ScenarioError(f"expected a finite number, got {value}", path)


def _explain(error: Any) -> ScenarioError:
    path, rule, wanted = tuple(error.absolute_path), error.validator, error.validator_value
    got = "nothing" if error.instance is None else f"{error.instance!r:.60}"
    if rule == "additionalProperties":
        known = error.schema["properties"]
        key = next(key for key in error.instance if key not in known)
        return ScenarioError(f"unknown key '{key}'; {suggestion(key, known)}", (*path, key))
    if rule == "required":
        key = next(key for key in wanted if key not in error.instance)
        message = f"the key '{key}' is missing" + (
            f"; add 'version: {VERSION}'" * (key == "version")
        )
    elif wanted == ["auto"] or wanted == ["random"]:
        message = f"expected a number or '{wanted[0]}', got {got}"
    elif rule == "enum":
        message = f"{got} is not valid; {suggestion(error.instance, map(str, wanted))}"
    elif rule == "type":
        kinds = [wanted] if isinstance(wanted, str) else wanted
        message = f"expected {' or '.join(_KINDS[kind] for kind in kinds)}, got {got}"
    elif rule in _LIMITS:
        message = f"must be {_LIMITS[rule]} {wanted}, got {got}"
    elif rule in ("minItems", "maxItems") and wanted == 2:
        message = f"an edge is [from, to], got {got}"
    else:
        message = f"expected {wanted}, got {got}" if rule == "const" else "must not be empty"
    if isinstance(error.instance, str) and re.fullmatch(r"[-+]?\d[\d.,e+-]*%?", error.instance):
        message += "; write a plain number, with a decimal point and no quotes"
    return ScenarioError(message, path)
