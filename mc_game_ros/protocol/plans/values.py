"""The public values of a request: from a user's arguments, and into those that are in force."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...digest import checksum, digest
from ...errors import ScenarioError, suggestion
from ...game.cost import Cost
from ...game.limits import SHARED
from ...game.parameters import conform
from ...methods.setup import Setup
from ...numerics.arrays import Array
from ...scenario.limit_changes import read_changes
from ..events import Replan
from .messages import Request, Value
from .requests import Asked
from .terms import KINDS, PUBLIC, Terms, pack_matrix, pack_value, stated_rows

START = "start"
_ENDS = "ends."  # before a key whose values have become live limits: only their step is kept
_SHARED_KEYS = ("A_ub", "b_ub", "A_eq", "b_eq", "total")
_LARGEST = 1e100  # as for limits


class InForce(NamedTuple):
    values: tuple[Value, ...]
    ends: dict[int, float]  # new live limits, by place

    @property
    def terms(self) -> Terms:
        return terms_of(self.values)


def terms_of(values: Iterable[Value]) -> Terms:
    return Terms({value.key: value.data for value in values})


def read_request(command: Replan, setup: Setup, cost: Cost, is_admitted: bool) -> Asked:
    """Raises ScenarioError. A newcomer does not know the size of x before it `is_admitted`."""
    found, name = {}, cost.agent.name
    cost.changed_params(command.params)
    for key, value in command.public.items():
        if key not in setup.public:
            hint = suggestion(key, setup.public) if setup.public else "the scenario has none"
            raise ScenarioError(f"public: '{key}' is not in game.params; {hint}")
        found[PUBLIC + key] = pack_value(conform(key, value, setup.public[key], any_length=True))
    if command.shared and not is_admitted:
        raise ScenarioError(f"shared: agent {name} has not been admitted to the game yet")
    found |= _read_shared(command.shared, setup.space.size)
    if (start := command.start) is not None and is_admitted:
        cluster = setup.space.cluster_of[name]
        size = cost.own.size if cost.own else len(range(cluster.size)[cluster.share(name)])
        if start.shape != (size,):
            raise ScenarioError(f"start: expected {size} numbers, as in `own`; got {start.size}")
        if not cluster.is_sum:  # whose u is private, and whose method starts afresh
            found[START] = start.astype("<f8").tobytes()
    values = tuple(Value(key, data, command.step) for key, data in found.items())
    return Asked(Request(command.step, 0, values), command.params)


def _read_shared(shared: Mapping[str, Any], size: int) -> Iterator[tuple[str, bytes]]:
    for key, given in sorted(shared.items()):  # rows come before their ends
        if key not in _SHARED_KEYS:
            raise ScenarioError(f"shared: unknown key '{key}'; {suggestion(key, _SHARED_KEYS)}")
        if not key.startswith("A_"):
            yield key, pack_value(given)
            continue
        if (ends := key.replace("A_", "b_")) not in shared:
            raise ScenarioError(f"shared: {key} needs {ends} beside it")
        matrix = finite_numbers(f"shared: {key}", given)
        if len(np.atleast_1d(matrix)) and (matrix.ndim != 2 or matrix.shape[1] != size):
            message = f"expected rows of {size} numbers, one for each entry of x"
            raise ScenarioError(f"shared: {key}: {message}; got the shape {matrix.shape}")
        yield key, pack_matrix(matrix.reshape(-1, size))


def finite_numbers(name: str, given: Any) -> Array:
    try:
        numbers = np.asarray(given)
    except ValueError:
        raise ScenarioError(f"{name}: its rows differ in length") from None
    if numbers.dtype.kind not in "fiub" or not (np.abs(numbers) < _LARGEST).all():
        raise ScenarioError(f"{name}: expected finite numbers, got {given!r:.60}")
    return numbers.astype(float)


class Stated:
    """What the scenario states, which values replace."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    @cached_property
    def _digests(self) -> dict[str, int]:
        setup = self._setup
        found = {PUBLIC + key: digest(value) for key, value in setup.public.items()}
        for kind in KINDS:
            rows = checksum(pack_matrix(stated_rows(setup.space, kind)))
            found |= {f"A_{kind}": rows, f"b_{kind}": rows}
        return found | {_ENDS + key: 0 for key in ("b_ub", "b_eq", "total")}

    def after(self, old: Iterable[Value], new: Iterable[Value]) -> InForce:
        """The last of the `new` ones holds, unless an `old` one is for a later step.

        An old one is dropped if the scenario has since changed there. Raises ScenarioError.
        """
        digests, ends = self._digests, dict[int, float]()
        values = {value.key: value for value in old if digests.get(value.key) == value.stated}
        for value in new:
            key, kind = value.key, value.key[2:]
            if key == START or value.step < values.get(key, value).step:
                continue
            if key.startswith("A_") and checksum(value.data) == digests.get(key):
                values = {k: v for k, v in values.items() if k not in (key, f"b_{kind}")}
            elif key == "total" or (key.startswith("b_") and f"A_{kind}" not in values):
                given, mark = json.loads(value.data), _ENDS + key
                if given != [] and value.step >= values.get(mark, value).step:
                    values[mark] = Value(mark, b"", value.step)
                    ends |= read_changes({key: given}, self._setup.space, SHARED)
            elif key in digests:
                if key.startswith("b_"):
                    finite_numbers(f"shared: {key}", json.loads(value.data))
                values[key] = value._replace(stated=digests[key])
        return InForce(tuple(values.values()), ends)
