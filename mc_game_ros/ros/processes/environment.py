"""What a process must settle before it imports NumPy or rclpy."""

from __future__ import annotations

import contextlib
import importlib.util
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ...errors import ScenarioError

_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_OTHER_HOSTS = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER")
_ONE_PACKET, _LARGEST_DATAGRAM = ">1392<", ">65500<"  # bytes, as in a profile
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


@contextlib.contextmanager
def own_fastdds_profile(version: int) -> Iterator[None]:
    """For making the first node. fastdds_2.xml says what it is for. A user's profile stands."""
    if any(
        f"{known}_DEFAULT_PROFILES_FILE" in os.environ
        or Path(f"DEFAULT_{known}_PROFILES.xml").exists()
        for known in ("FASTDDS", "FASTRTPS")
    ):
        yield
        return
    variable = f"{'FASTRTPS' if version == 2 else 'FASTDDS'}_DEFAULT_PROFILES_FILE"
    file = Path(__file__).with_name(f"fastdds_{version}.xml")
    with contextlib.ExitStack() as stack:
        if _is_on_localhost():  # which has no fragments, and long frames go quicker whole
            text = file.read_text("utf-8").replace(_ONE_PACKET, _LARGEST_DATAGRAM)
            with contextlib.suppress(OSError):  # no writable folder
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                (folder / file.name).write_text(text, "utf-8")
                file = folder / file.name
        os.environ[variable] = str(file)
        stack.callback(os.environ.pop, variable)
        yield


def _is_on_localhost() -> bool:
    is_near = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST"
    return is_near and not any(os.environ.get(name) for name in _OTHER_HOSTS)


def require_ros() -> None:
    if missing := [name for name in _NEEDED if importlib.util.find_spec(name) is None]:
        raise ScenarioError(
            f"this needs ROS 2, and {missing[0]} cannot be imported. Source a ROS 2 install, or "
            'add the [ros] extra: pip install ".[ros]" in the checkout. `mc-game sim` needs no ROS'
        )


def stay_on_localhost() -> None:
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    for name in _OTHER_HOSTS:
        os.environ.pop(name, None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
