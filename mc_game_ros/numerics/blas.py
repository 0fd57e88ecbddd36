"""Holds OpenBLAS to one thread for a while. On matrices this small, more only burn cores.

threadpoolctl would do this, but has no rosdep key.
"""

from __future__ import annotations

import ctypes
import itertools
import os
import sys
import threading
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_LINKED = ("numpy.linalg._umath_linalg", "scipy.linalg._flapack")  # wheels have a library each
_PREFIXES, _SUFFIXES = ("", "scipy_"), ("", "64_")  # which wheels add to the library's names


class Pool(NamedTuple):
    """The threads of one library."""

    size: Callable[[], int]
    resize: Callable[[int], object]


def pools() -> list[Pool]:
    """Of the libraries that have been loaded. None, if the user has set their size."""
    return [pool for name in _LINKED if name in sys.modules and (pool := _pool_of(name))]


@cache
def _pool_of(module: str) -> Pool | None:
    if any(name in os.environ for name in THREAD_VARIABLES):
        return None
    try:
        library = ctypes.CDLL(sys.modules[module].__file__)  # a look-up goes on to what it links
    except (OSError, AttributeError):
        return None
    for prefix, suffix in itertools.product(_PREFIXES, _SUFFIXES):
        names = [f"{prefix}openblas_{verb}_num_threads{suffix}" for verb in ("get", "set")]
        if all(hasattr(library, name) for name in names):
            return Pool(*(getattr(library, name) for name in names))
    return None


class _OneThread:
    """A pool's size holds for the whole process. So the last to leave puts it back."""

    def __init__(self) -> None:
        self._lock = threading.RLock()  # a signal's handler may enter too
        self._entered = 0
        self._before: list[tuple[Pool, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            self._entered += 1
            for pool in pools():
                if (size := pool.size()) > 1:
                    self._before.append((pool, size))
                    pool.resize(1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._entered -= 1
            if not self._entered:
                before, self._before = self._before, []
                for pool, size in before:
                    pool.resize(size)


ONE_BLAS_THREAD = _OneThread()
