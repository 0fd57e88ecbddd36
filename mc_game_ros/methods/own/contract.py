"""The class that users subclass, and the `agent` that it is given."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ...numerics.arrays import Array

if TYPE_CHECKING:
    from .adapter import MethodAgent


class Method(ABC):
    """One agent's part in an algorithm. `send` and `step` are called in turn, `send` first.

    The constructor takes the `agent`, and `algorithm.options` by name. It must set `self.x`.
    """

    def __init__(self, agent: MethodAgent | None = None) -> None:
        if agent is not None:
            self.agent, self.x = agent, agent.start

    @property
    def x(self) -> Array:
        """The agent's estimate of all of x."""
        if _X not in vars(self):
            raise AttributeError(f"{type(self).__name__} has not set self.x")
        return vars(self)[_X][0]

    @x.setter
    def x(self, value: Array) -> None:
        caller = sys._getframe(1)
        vars(self)[_X] = value, caller.f_code.co_filename, caller.f_lineno

    @abstractmethod
    def send(self) -> tuple[Any, Any]:
        """The x message and the y message. Each is an array of numbers, or None to send nothing."""

    @abstractmethod
    def step(self, xs: Mapping[str, Array], ys: Mapping[str, Array]) -> None:
        """Takes the messages by sender: this round's, or in async mode those since the last."""


_X = "x and its line"  # no attribute of a subclass can have this name


def where_x_was_set(method: Method) -> tuple[str, int] | None:
    """The file and the line."""
    return vars(method)[_X][1:] if _X in vars(method) else None
