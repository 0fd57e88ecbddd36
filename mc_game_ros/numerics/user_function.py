"""A constraint's function or Jacobian as the user wrote it, checked on every call."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import CostError
from ..source_lines import line_of_error, line_of_result
from .arrays import Array, dense, shorten


@dataclass(frozen=True, eq=False)
class UserFunction:
    """`function(values, params)`, which gives a number or a vector."""

    name: str
    function: Callable[[Array, Mapping[str, Any]], Any]
    params: Mapping[str, Any]

    def __call__(self, values: Array) -> Array:
        return self._answer(values).ravel()

    def _answer(self, values: Array) -> Array:
        try:
            given = self.function(values.copy(), self.params)
            answer = dense(given)
        except (Exception, SystemExit) as error:
            place = line_of_error(self.function, error)
            raise self._failure(f"{type(error).__name__}: {error} ({place})") from error
        if answer.dtype.kind in "fiu" and np.count_nonzero(np.isfinite(answer)) == answer.size:
            return answer.astype(float)
        point = shorten(values)
        place = line_of_result(self.function, values.copy(), self.params)
        problem = f"it returned {answer.tolist()!r:.60} at {point} ({place})"
        if answer.dtype.kind == "b":
            problem += "; return a number that is at most 0 where the constraint holds"
        raise self._failure(problem)

    def _failure(self, problem: str) -> CostError:
        return CostError(self.name, problem, is_constraint=True)


@dataclass(frozen=True, eq=False)
class UserJacobian(UserFunction):
    """Gives a row for each of `count` values. A single row or column may be a plain vector."""

    own_name: str
    count: int

    def __call__(self, values: Array) -> Array:
        answer = self._answer(values)
        shape = self.count, len(values)
        is_vector = answer.ndim < 2 and 1 in shape and answer.size == max(shape)
        if answer.shape != shape and not is_vector:
            raise self._failure(
                f"it returned the shape {answer.shape}; expected {shape}, which is a row for each "
                f"value of {self.name} and a column for each entry"
            )
        return answer.reshape(shape)

    def _failure(self, problem: str) -> CostError:
        return super()._failure(f"in its jacobian {self.own_name}, {problem}")
