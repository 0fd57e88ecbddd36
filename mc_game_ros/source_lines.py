"""Finds the line of a user's function that raised, or produced an unusable result."""

from __future__ import annotations

import contextlib
import linecache
import sys
import traceback
from collections.abc import Callable
from types import FrameType
from typing import Any

import numpy as np


def line_of_error(function: Callable[..., Any], error: BaseException) -> str:
    """The deepest line of the user's own file in the traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    own = getattr(getattr(function, "__code__", None), "co_filename", None)
    frame = next((f for f in reversed(frames) if f.filename == own), frames[-1])
    return f"{frame.filename}, line {frame.lineno}: {frame.line}"


def line_of_result(function: Callable[..., Any], *arguments: Any) -> str:
    """Call again, and name the first line at which NumPy meets NaN, or else the `return`."""
    code = getattr(function, "__code__", None)
    if code is None:
        return repr(function)
    lines = [code.co_firstlineno]

    def follow(frame: FrameType, event: str, _: Any) -> Any:
        if frame.f_code.co_filename != code.co_filename:
            return None
        if event == "line":
            lines[0] = frame.f_lineno
        return follow

    previous = sys.gettrace()
    sys.settrace(follow)
    try:
        with contextlib.suppress(Exception), np.errstate(all="raise", under="ignore"):
            function(*arguments)
    finally:
        sys.settrace(previous)
    return line_at(code.co_filename, lines[0])


def line_of_definition(function: Callable[..., Any]) -> str:
    code = getattr(function, "__code__", None)
    return repr(function) if code is None else line_at(code.co_filename, code.co_firstlineno)


def line_at(file: str, line: int) -> str:
    return f"{file}, line {line}: {linecache.getline(file, line).strip()}"
