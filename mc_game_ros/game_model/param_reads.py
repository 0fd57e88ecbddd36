"""Finds which parameters a user's function reads, by calling it.

Only these trial calls are recorded. In all others, the function gets a plain dict.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..numerics.derivatives import typical_point
from ..numerics.polytope import Polytope

_DECADES = (-2, 6)  # of the steps from a typical point, where no bound tells the size of x
THOROUGH = 256  # points: enough to fall into a branch that spans a factor of 1.5 in x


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
        self._keeps_a_copy = False  # from its first call, so that no other value reaches it
        self._call = call
        self._box = box
        self._needs_values = False
        self._sampled: dict[str, int] = {}  # at how many points each key has been looked for

    def may_read(self, key: str, count: int = THOROUGH) -> bool:
        """One of its parameters. True also where that cannot be told."""
        if key not in self.keys:
            self.sample({key: another_value(self.params[key])}, count)
        return key in self.keys or self._keeps_a_copy or not self.has_worked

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
            self._keeps_a_copy |= not again.is_copied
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
    return np.asarray(answer.toarray() if hasattr(answer, "toarray") else answer).tolist()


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
