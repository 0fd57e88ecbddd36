"""What a process must settle before it imports NumPy or rclpy."""

from __future__ import annotations

import contextlib
import importlib.util
import os
from collections.abc import Iterator

from ...errors import ScenarioError
from ...numerics.blas import THREAD_VARIABLES

_NEEDED = (
    "rclpy",
    "std_msgs",
    "diagnostic_msgs",
    "geometry_msgs",
    "nav_msgs",
    "sensor_msgs",
    "visualization_msgs",
)


def limit_blas_threads() -> None:
    """For a process of our own: any BLAS then starts no threads. The user's own setting stands."""
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit for libraries that load inside, and not for processes started later."""
    unset = [name for name in THREAD_VARIABLES if name not in os.environ]
    limit_blas_threads()
    try:
        yield
    finally:
        for name in unset:
            os.environ.pop(name, None)


def require_ros() -> None:
    if missing := [name for name in _NEEDED if importlib.util.find_spec(name) is None]:
        raise ScenarioError(
            f"this needs ROS 2, and {missing[0]} cannot be imported. Source a ROS 2 install, or "
            'add the [ros] extra: pip install ".[ros]" in the checkout. `mc-game sim` needs no ROS'
        )


def import_solvers() -> None:
    """Otherwise the first plan that needs them waits 0.4 s for that, while its plant runs on."""
    importlib.import_module("scipy.optimize")
