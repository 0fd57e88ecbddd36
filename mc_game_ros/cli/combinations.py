"""The combinations that a sweep runs. A method gets only those of the options that it takes."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..digest import canonical
from ..errors import ScenarioError
from ..methods.setup import BUILT_IN_METHODS
from ..numerics.arrays import as_lists
from ..scenario.load import load_scenario, read_scenario
from ..scenario.overrides import parse_value

MOST_RUNS = 1_000_000
_METHOD, _OPTIONS, _STEP = "algorithm.method", "algorithm.options", "algorithm.step_size"


class Combination(NamedTuple):
    values: dict[str, Any]  # of the varied keys that apply to its method
    changes: dict[str, Any]  # to the scenario
    first_seed: int


def read_lists(assignments: list[str]) -> dict[str, list[Any]]:
    varied = {}
    for assignment in assignments:
        key, _, text = assignment.partition("=")
        values = parse_value(f"--vary {key}", f"[{text}]")
        if not key or not values or key in varied:
            raise ScenarioError(f"--vary needs a new KEY=A,B,C each time, got '{assignment}'")
        varied[key] = values
    return varied


def combinations(
    source: str, fixed: Mapping[str, Any], varied: Mapping[str, list[Any]], seeds: int
) -> list[Combination]:
    """Each is loaded, so that a bad value fails before any run."""
    if seeds * math.prod(map(len, varied.values())) > MOST_RUNS:
        raise ScenarioError(f"the sweep is over the limit of {MOST_RUNS:,} runs")
    of_file = {}
    if isinstance(data := read_scenario(source).data, dict):
        of_file = _flat({"algorithm": data.get("algorithm")})
    found: dict[bytes, Combination] = {}
    refusals: dict[str, ScenarioError] = {}
    taken: set[str] = set()
    for row in itertools.product(*varied.values()):
        values = dict(zip(varied, row, strict=True))
        changes = {key: value for key, value in of_file.items() if _is_option(key)}
        changes |= _flat(fixed) | _flat(values)
        is_built_in = changes.get(_METHOD, of_file.get(_METHOD, "auto")) in BUILT_IN_METHODS
        # Options that are written beside their method are meant for it.
        meant = _flat({"algorithm": values.get("algorithm")})
        for key in [key for key in changes if _is_option(key) and is_built_in]:
            refusals.setdefault(key, ScenarioError(f"{key}: no method of the sweep takes options"))
            del changes[key]
        seed = None
        while seed is None:
            try:
                seed = load_scenario(source, _with_options(changes)).algorithm.seed
            except ScenarioError as error:
                key = ".".join(map(str, error.path))
                if key not in changes or key in meant or not _is_option(key):
                    raise
                refusals[key] = error
                del changes[key]
        taken |= changes.keys()
        lacking = {key for key in values if _is_option(key) and key not in changes}
        lacking |= set() if is_built_in else {_STEP}
        values = {key: value for key, value in values.items() if key not in lacking}
        found.setdefault(canonical(values), Combination(values, _with_options(changes), seed))
    for key in refusals.keys() - taken - of_file.keys():
        raise refusals[key]
    return list(found.values())


def names(values: Mapping[str, Any], everyone: list[Combination]) -> tuple[str, str]:
    """In few words, its method with the options, and the rest."""
    flats = [_flat(each.values) for each in everyone]
    keys = {key for flat in flats for key in flat}
    methods = {str(flat[_METHOD]) for flat in flats if _METHOD in flat}
    method: list[str] = []
    rest: list[str] = []
    for key, value in _flat(values).items():
        if key == _METHOD:
            method.insert(0, _shortest(str(value), methods, ":"))
        else:
            part = method if key == _STEP or _is_option(key) else rest
            part.append(f"{_shortest(key, keys, '.')} = {cell(value)}")
    return ", ".join(method), ", ".join(rest)


def cell(value: Any) -> Any:
    value = as_lists(value)
    return json.dumps(value, ensure_ascii=False) if isinstance(value, (list, dict)) else value


def _shortest(name: str, among: set[str], separator: str) -> str:
    """As few of its last parts as tell it from the others."""
    parts = name.split(separator)
    ends = (separator.join(parts[-count:]) for count in range(1, len(parts)))
    others = [separator + other for other in among - {name}]
    return next((e for e in ends if not any(o.endswith(separator + e) for o in others)), name)


def _is_option(key: str) -> bool:
    return key.startswith(f"{_OPTIONS}.") and key.count(".") == 2


def _flat(changes: Mapping[str, Any]) -> dict[str, Any]:
    """With a key for each setting of the algorithm, and for each option."""
    flat: dict[str, Any] = {}
    for key, value in changes.items():
        if key in ("algorithm", _OPTIONS) and isinstance(value, dict | None):
            flat |= _flat({f"{key}.{name}": item for name, item in (value or {}).items()})
        else:
            flat[key] = value
    return flat


def _with_options(changes: Mapping[str, Any]) -> dict[str, Any]:
    """They replace the file's."""
    options = {key.rpartition(".")[2]: value for key, value in changes.items() if _is_option(key)}
    return {_OPTIONS: options, **{k: v for k, v in changes.items() if not _is_option(k)}}
