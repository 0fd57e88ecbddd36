"""What a process must settle before it imports NumPy or rclpy."""

from __future__ import annotations

import contextlib
import importlib.util
import os
from collections.abc import Iterator

from ...errors import ScenarioError

_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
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
    """On matrices this small, more threads only burn cores. The user's own setting stands."""
    if not any(name in os.environ for name in _THREADS):
        os.environ.update(dict.fromkeys(_THREADS, "1"))


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit for libraries that load inside, and not for processes started later."""
    unset = [name for name in _THREADS if name not in os.environ]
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
