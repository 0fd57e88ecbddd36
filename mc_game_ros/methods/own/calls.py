"""Calls a user's method, checks what comes of it, and names the line that is at fault."""

from __future__ import annotations

import copy
import sys
import traceback
from collections.abc import Callable, Mapping
from types import FunctionType
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import CostError
from ...game.cost import ON_CALL, RUNAWAY
from ...numerics.arrays import Array, max_norm
from ...source_lines import line_at, line_of_definition, line_of_result
from ..base import LIMIT, DivergedError
from ..setup import OwnMethod
from .contract import Method, where_x_was_set
from .parcel import MOST_BYTES

if TYPE_CHECKING:
    from .adapter import MethodAgent


def as_vector(given: Any, size: int, what: str) -> Array:
    """A copy in doubles. Raises ValueError, or DivergedError."""
    vector = _as_array(given)
    if vector.dtype.kind not in "fiub":
        raise ValueError(f"{what} must be real numbers, and is {given!r:.60}")
    if vector.shape != (size,):
        raise ValueError(f"{what} has the shape {vector.shape}; expected ({size},)")
    vector = vector.astype(float, copy=False)
    if not (largest := max_norm(vector)) < LIMIT:
        raise DivergedError if largest < np.inf else ValueError(f"{what} holds NaN or infinity")
    return vector


def _as_array(given: Any) -> Array:
    try:
        return np.array(given)
    except (TypeError, ValueError):  # it is ragged, or no numbers
        return np.array(None)


class CheckedMethod:
    """It shares no array with the user's object. It raises CostError or DivergedError."""

    def __init__(self, own: OwnMethod, agent: MethodAgent) -> None:
        self._kind = own.kind
        self._name = agent.name
        members = (
            m for each in own.kind.__mro__ if each is not Method for m in vars(each).values()
        )
        self._files = {m.__code__.co_filename for m in members if isinstance(m, FunctionType)}
        self._first_fault = ""  # NumPy's, with its line
        self.x = agent.start
        options = copy.deepcopy(dict(own.options))
        self._method = self._call(own.kind.__init__, lambda: own.kind(agent, **options))
        self._read_x(own.kind.__init__)

    def step(self, xs: Mapping[str, Array], ys: Mapping[str, Array]) -> None:
        self._call(self._kind.step, lambda: self._method.step(xs, ys))
        self._read_x(self._kind.step)

    def send(self) -> tuple[Array | None, Array | None]:
        given = self._call(self._kind.send, self._method.send)
        try:
            if not isinstance(given, (tuple, list)) or len(given) != 2:
                raise ValueError(f"send must return (x message, y message), not {given!r:.60}")
            return _as_message(given[0], "x"), _as_message(given[1], "y")
        except ValueError as error:
            raise self._failure(f"{error} ({line_of_result(self._method.send)})") from None

    def _call(self, function: Callable[..., Any], call: Callable[[], Any]) -> Any:
        ON_CALL.get()()
        try:
            with np.errstate(all="call", under="ignore", call=self._note_fault):
                return call()
        except (CostError, DivergedError):
            raise
        except (Exception, SystemExit) as error:
            # The deepest line of a file that has one of its classes. A wrong signature has none.
            frames = [
                f for f in traceback.extract_tb(error.__traceback__) if f.filename in self._files
            ]
            place = (
                line_at(frames[-1].filename, frames[-1].lineno or 0)
                if frames
                else line_of_definition(function)
            )
            raise self._failure(f"{type(error).__name__}: {error} ({place})") from error

    def _read_x(self, function: Callable[..., Any]) -> None:
        """After a call of that function."""
        try:
            self.x = as_vector(self._method.x, len(self.x), "self.x")
        except (AttributeError, ValueError) as error:
            place = f"after {line_of_definition(function)}"
            if line := where_x_was_set(self._method):
                place += f" It was last set in {line_at(*line)}"
            raise self._failure(f"{error} ({place})") from None

    def _note_fault(self, kind: str, _: int) -> None:
        """NaN may show only some lines, or a round, after the one that made it."""
        if not self._first_fault:
            caller = sys._getframe(1)
            place = line_at(caller.f_code.co_filename, caller.f_lineno)
            self._first_fault = f". Before that, NumPy met '{kind}' ({place})"

    def _failure(self, problem: str) -> CostError:
        problem = f"in {self._kind.__name__}, {problem}{self._first_fault}"
        return CostError(self._name, problem, runaway=max_norm(self.x) >= RUNAWAY)


def _as_message(given: Any, kind: str) -> Array | None:
    if given is None:
        return None
    message = _as_array(given)
    if message.dtype.kind not in "fiubc":
        raise ValueError(f"the {kind} message must be one array of numbers, and is {given!r:.60}")
    if message.nbytes > MOST_BYTES:
        raise ValueError(f"the {kind} message is over the limit of {MOST_BYTES:,} bytes")
    if not np.isfinite(message).all():
        raise ValueError(f"the {kind} message holds NaN or infinity, as {message.dtype}")
    return message
