"""Finds which parameters a user's function reads, by calling it.

Only these trial calls are recorded. In all others, the function gets a plain dict.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..numerics.arrays import Array, dense
from ..numerics.derivatives.constraints import typical_point
from ..numerics.polytope import Polytope
from .game_type import AgentInfo, GameType

_DECADES = (-2, 6)  # of the steps from a typical point, where no bound tells the size of x
THOROUGH = 256  # points: enough to fall into a branch that spans a factor of 1.5 in x
_MOST_POINTS = 2048  # for many agents together
# What each function has read, by agent. One that builds a model reads only in its first call.
_READ: WeakKeyDictionary[Any, dict[str, set[str]]] = WeakKeyDictionary()


class _Recorder(Mapping[str, Any]):
    """Notes each key that is asked for, even in vain, until all are taken at once."""

    def __init__(self, params: Mapping[str, Any]) -> None:
        self._params = params
        self.asked: set[str] = set()
        self.is_copied = False  # as by `**params`, `dict(params)` and `items()`

    def __getitem__(self, key: str) -> Any:
        if not self.is_copied:
            self.asked.add(key)
        return self._params[key]

    def __iter__(self) -> Iterator[str]:
        self.is_copied = True
        return iter(self._params)

    def __len__(self) -> int:
        return len(self._params)


class Reader:
    """`call(x, params)`, for an x within the bounds of `box`. With no box, it takes no x.

    `keys` grows by what it is seen to read. A function that copies its parameters, or needs a
    real dict, reads a key if another value changes its result.
    """

    def __init__(
        self,
        call: Callable[[Array, Mapping[str, Any]], Any],
        params: Mapping[str, Any],
        box: Polytope | None,
    ) -> None:
        self.params = params
        self.keys: set[str] = set()
        self.has_worked = False
        self._call = call
        self._box = box
        self._needs_values = False
        self._sampled: dict[str, int] = {}  # at how many points each key has been looked for

    def may_read(self, key: str, count: int = THOROUGH) -> bool:
        """One of its parameters. True also where that cannot be told."""
        if key not in self.keys:
            self.sample({key: another_value(self.params[key])}, count)
        return key in self.keys or not self.has_worked

    def sample(self, values: Mapping[str, Any], count: int) -> None:
        """Look for the keys of `values` at up to `count` points, as a branch may hide one."""
        done = self._sampled
        if self.has_worked and not self._needs_values and max(done.values(), default=0) >= count:
            return
        wanted = {key: value for key, value in values.items() if done.get(key, 0) < count}
        for x in _points(self._box, count) if wanted else ():
            self.look(wanted, x)
            if wanted.keys() <= self.keys:
                return
        done |= dict.fromkeys(wanted, count)

    def look(self, values: Mapping[str, Any], x: Array) -> None:
        """At one point. `values` are those to try in place of its own."""
        recorder = _Recorder(self.params)
        try:
            with np.errstate(all="ignore"):
                self._call(x.copy(), recorder)
        except (Exception, SystemExit):
            is_plain = False
        else:
            self.has_worked, is_plain = True, not recorder.is_copied
        self.keys |= recorder.asked
        if is_plain:
            return
        if isinstance(usual := self._result(x, dict(self.params)), type):
            return
        self.has_worked = self._needs_values = True
        if recorder.is_copied:
            self._result(x, again := _Recorder(self.params))
            if not again.is_copied:  # it has kept the first copy, and may read any of that
                self.keys.update(self.params)
        for key in values.keys() - self.keys:
            other = self._result(x, {**self.params, key: values[key]})
            is_unexpected = other is TypeError and key not in self.params  # as a keyword
            if other != usual and not is_unexpected and self._result(x, dict(self.params)) == usual:
                self.keys.add(key)

    def _result(self, x: Array, params: Mapping[str, Any]) -> str | type:
        """Its answer in full, or the kind of its error."""
        try:
            with np.errstate(all="ignore"):
                return repr(_spelt(self._call(x.copy(), params)))
        except (Exception, SystemExit) as error:
            return type(error)


def reader_of(function: Callable[..., Any], agent: AgentInfo, box: Polytope | None) -> Reader:
    """Of `function(x, agent)`, or with no box of `function(agent)`."""

    def call(x: Array, params: Mapping[str, Any]) -> Any:
        info = replace(agent, params=params)
        return function(info) if box is None else function(x, info)

    reader = Reader(call, agent.params, box)
    with contextlib.suppress(TypeError):  # an object that cannot be a key
        reader.keys = _READ.setdefault(function, {}).setdefault(agent.name, reader.keys)
    return reader


def agent_readers(
    game_type: GameType, agent: AgentInfo, of_x: Polytope, is_member: bool, of_u: Polytope | None
) -> list[Reader]:
    """Of all functions that get this agent's parameters."""
    boxes: dict[str, Polytope | None] = {"own_problem": None} if is_member else {}
    boxes |= {"cost": of_x, "gradient": of_x}
    if of_u is not None:
        boxes |= {"own_cost": of_u, "own_gradient": of_u}
    given = game_type.functions
    return [reader_of(given[name], agent, box) for name, box in boxes.items() if name in given]


def points_for(agents: int) -> int:
    """For each of so many."""
    return min(_MOST_POINTS // agents + 1, THOROUGH)


def another_value(value: Any) -> Any:
    """One that changes any result which depends on `value`."""
    if isinstance(value, bool):
        return not value
    if isinstance(value, list):
        return [another_value(item) for item in value]
    return np.full(value.shape, math.nan) if isinstance(value, np.ndarray) else math.nan


def _spelt(answer: Any) -> Any:
    if isinstance(answer, Mapping):
        return {key: _spelt(item) for key, item in answer.items()}
    return dense(answer).tolist()


def _points(box: Polytope | None, count: int) -> Iterable[Array]:
    """A typical point, and then steps of all lengths from it: up, down, and either way."""
    if box is None:
        yield np.zeros(0)
        return
    yield (centre := typical_point(box))
    random = np.random.RandomState(0)
    is_bounded = np.isfinite(box.upper - box.lower)
    for place, decade in enumerate(np.linspace(*_DECADES, count - 1)):
        signs = (1, -1, random.choice((1, -1), box.size))[place % 3]
        x = centre + signs * 10**decade * random.uniform(0.5, 1, box.size)
        if place % 2:
            x[is_bounded] = random.uniform(box.lower[is_bounded], box.upper[is_bounded])
        yield box.clip(x)
