"""Checks plain data against the JSON Schema, and words the first fault."""

from __future__ import annotations

import itertools
import json
import math
import re
from collections.abc import Collection
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import KeyPath, ScenarioError, suggestion
from ..game.ignored_params import HOME_OF
from ..numerics.arrays import are_numbers
from .constraint_keys import own_constraints

SCHEMA_FILE = Path(__file__).with_name("scenario.schema.json")
VERSION = 1
MAX_AGENTS = 5000  # outside sums, where each brings entries of x as a rule
MAX_MEMBERS = 20_000  # of sums

_BOUNDS = (("constraints", "lower"), ("constraints", "upper"))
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
def _schema() -> dict[str, Any]:
    return dict(json.loads(SCHEMA_FILE.read_text(encoding="utf-8")))


@cache
def _validator(definition: str = "") -> Any:
    import jsonschema  # slow to import, and `mc-game --help` does not need it

    whole = _schema()
    part = {"definitions": whole["definitions"], **whole["definitions"].get(definition, {})}
    usual = jsonschema.Draft7Validator.VALIDATORS

    def items(validator: Any, wanted: Any, given: Any, schema: Any) -> Any:
        if wanted != {"type": "number"} or not are_numbers(given):
            yield from usual["items"](validator, wanted, given, schema)

    def further(validator: Any, wanted: Any, given: Any, schema: Any) -> Any:
        """Any mapping will do for an agent's parameters, and there may be thousands."""
        is_of_agents = wanted == {"$ref": "#/definitions/params"} and isinstance(given, dict)
        if not is_of_agents or set(map(type, given.values())) != {dict}:
            yield from usual["additionalProperties"](validator, wanted, given, schema)

    kind = jsonschema.validators.extend(  # type: ignore[no-untyped-call]
        jsonschema.Draft7Validator, {"items": items, "additionalProperties": further}
    )
    # Where it finds `$schema`, the library goes back to its own class.
    return kind({k: v for k, v in (part if definition else whole).items() if k != "$schema"})


def check(data: Any) -> None:
    if not isinstance(data, dict):
        raise ScenarioError("not a scenario: expected keys such as version, game and clusters")
    version = data.get("version", VERSION)
    if isinstance(version, int) and version > VERSION:
        message = f"this release reads version {VERSION}; upgrade mc_game_ros to read {version}"
        raise ScenarioError(message, ("version",))
    _check_count(data.get("clusters"))
    _check_values(data, ())
    _validate(data, "", ())
    for cluster, spec in data["clusters"].items():
        for agent, given in spec["agents"].items():
            if own := own_constraints(given):
                _validate(own, "constraints", ("clusters", cluster, "agents", agent, "constraints"))


def _validate(data: Any, definition: str, at: KeyPath) -> None:
    if errors := list(itertools.islice(_validator(definition).iter_errors(data), 50)):
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        fault = _explain(min(errors, key=lambda error: error.validator != "additionalProperties"))
        raise ScenarioError(str(fault), (*at, *fault.path))


def _check_count(clusters: Any) -> None:
    specs = list(clusters.values()) if isinstance(clusters, dict) else []
    specs = [s for s in specs if isinstance(s, dict) and isinstance(s.get("agents"), dict)]
    for is_sum, what, most in ((False, "agents", MAX_AGENTS), (True, "members", MAX_MEMBERS)):
        count = sum(len(s["agents"]) for s in specs if (s.get("block") == "sum") == is_sum)
        if count > most:
            raise ScenarioError(f"{count:,} {what} are over the limit of {most:,}", ("clusters",))


def _check_values(value: Any, path: KeyPath) -> None:
    """Refuse what JSON Schema cannot see: NaN, infinity, and the halves of `{a: 1,5}`."""
    if are_numbers(value) and all(-math.inf < item < math.inf for item in value):
        return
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
    elif isinstance(value, np.ndarray) and not np.isfinite(value).all():
        raise ScenarioError(f"expected finite numbers, got {value[~np.isfinite(value)][0]}", path)
    elif isinstance(value, float) and not math.isfinite(value):
        inner = path[4:6] if path[2:3] == ("agents",) else path[2:4]
        is_bound = path[:1] == ("clusters",) and inner in _BOUNDS
        if math.isnan(value) or not is_bound:
            raise ScenarioError(f"expected a finite number, got {value}", path)


def _hint(key: str, known: Collection[str]) -> str:
    """What an unknown key may have been meant for, by the keys that are `known` beside it."""
    if "function" in known and key in ("name", "params", "jacobian"):
        return "write function: {name: ..., params: {...}, jacobian: ...}"
    if "jacobian" in known and not get_close_matches(key, known):
        return "a function has `name`, `params` and `jacobian`, and its numbers go under `params`"
    return f"it belongs under {HOME_OF[key]}" if key in HOME_OF else suggestion(key, known)


def _explain(error: Any) -> ScenarioError:
    path = tuple(error.absolute_path)
    rule = error.validator
    wanted = error.validator_value
    got = "nothing" if error.instance is None else f"{error.instance!r:.60}"
    if rule == "additionalProperties":
        known = error.schema["properties"]
        key = next(key for key in error.instance if key not in known)
        return ScenarioError(f"unknown key '{key}'; {_hint(key, known)}", (*path, key))
    if rule == "required":
        key = next(key for key in wanted if key not in error.instance)
        message = f"the key '{key}' is missing" + (
            f"; add 'version: {VERSION}'" * (key == "version")
        )
    elif wanted in (["auto"], ["random"], ["hold"]):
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
