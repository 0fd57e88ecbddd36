"""The settings that the package's own processes give to Fast DDS and Cyclone DDS."""

from __future__ import annotations

import contextlib
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

from ...errors import ScenarioError

_OTHER_HOSTS = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER")
_ONE_PACKET, _LARGEST_DATAGRAM = ">1392<", ">65500<"  # bytes, as in a profile
_CYCLONE = "CYCLONEDDS_URI"
# Without multicast, Cyclone gives each process of a host a port by its index. Humble leaves the
# limit at 9. This one has room for the most processes that a plan has, and for others beside them.
MORE_ROOM = "<Discovery><MaxAutoParticipantIndex>40</MaxAutoParticipantIndex></Discovery>"


def is_humble() -> bool:
    return os.environ.get("ROS_DISTRO") == "humble"


def has_few_ports() -> bool:
    """The user's own tools may then find room only among a host's first nine processes."""
    return is_humble() and not _cyclone_has("MaxAuto")


def stay_on_localhost() -> None:
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    for name in _OTHER_HOSTS:
        os.environ.pop(name, None)
    if is_humble():
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    # Cyclone adds those to the loopback, and refuses to start if one is the loopback again.
    if _cyclone_has("Net|Peer"):
        del os.environ[_CYCLONE]
        warnings.warn(
            f"{_CYCLONE} names interfaces or peers, so this run on localhost goes without it. "
            "--discovery environment keeps it",
            stacklevel=1,
        )


@contextlib.contextmanager
def starting_middleware() -> Iterator[None]:
    """For making a process's nodes, the first of which reads the settings. The user's stand."""
    import rclpy
    from rclpy.impl.implementation_singleton import rclpy_implementation

    with contextlib.ExitStack() as stack:
        if not _has_fastdds_profile():
            _use_fastdds_profile(stack, 3 if hasattr(rclpy, "InitContextManager") else 2)
        if has_few_ports():  # of the settings in this list, the last one holds
            _set(stack, _CYCLONE, f"{MORE_ROOM},{os.environ.get(_CYCLONE, '')}")
        try:
            yield
        except rclpy_implementation.RCLError as error:
            if "creating node" not in str(error):
                raise
            raise ScenarioError(_refusal(rclpy.get_rmw_implementation_identifier())) from error


def _refusal(rmw: str) -> str:
    text = f"the middleware ({rmw}) could not start a node, and gives its reason above. "
    if "cyclone" not in rmw:
        return text + "Check its configuration, and ROS_DOMAIN_ID"
    return text + (
        "With no free participant index, this host has too many ROS processes: end some, give a "
        f"smaller `processes`, or raise Discovery/MaxAutoParticipantIndex in {_CYCLONE}. With an "
        f"interface selected twice, unset ROS_LOCALHOST_ONLY or take `lo` out of {_CYCLONE}"
    )


def _set(stack: contextlib.ExitStack, variable: str, value: str) -> None:
    if variable in os.environ:
        stack.callback(os.environ.update, {variable: os.environ[variable]})
    else:
        stack.callback(os.environ.pop, variable)
    os.environ[variable] = value


def _cyclone_has(tags: str) -> bool:
    """An element that starts so, as Cyclone allows short forms. Its list has files and XML."""
    text = os.environ.get(_CYCLONE, "")
    for source in text.split(","):
        with contextlib.suppress(OSError):
            text += Path(source.strip().removeprefix("file://")).read_text("utf-8", "replace")
    text = re.sub(r"<!--.*?-->", "", os.path.expandvars(text), flags=re.S)
    return re.search(rf"<\s*({tags})", text, re.I) is not None


def _has_fastdds_profile() -> bool:
    return any(
        f"{known}_DEFAULT_PROFILES_FILE" in os.environ
        or Path(f"DEFAULT_{known}_PROFILES.xml").exists()
        for known in ("FASTDDS", "FASTRTPS")
    )


def _use_fastdds_profile(stack: contextlib.ExitStack, version: int) -> None:
    """fastdds_2.xml says what it is for."""
    file = Path(__file__).with_name(f"fastdds_{version}.xml")
    if _is_on_localhost():  # which has no fragments, and long frames go quicker whole
        text = file.read_text("utf-8").replace(_ONE_PACKET, _LARGEST_DATAGRAM)
        with contextlib.suppress(OSError):  # no writable folder
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            (folder / file.name).write_text(text, "utf-8")
            file = folder / file.name
    _set(stack, f"{'FASTRTPS' if version == 2 else 'FASTDDS'}_DEFAULT_PROFILES_FILE", str(file))


def _is_on_localhost() -> bool:
    is_near = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST"
    return is_near and not any(os.environ.get(name) for name in _OTHER_HOSTS)
