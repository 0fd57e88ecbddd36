import importlib.util
import itertools
import os
import sys
from pathlib import Path

import pytest

for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(name, "1")
sys.path += [str(Path(__file__).parent / "support"), str(Path(__file__).parents[1] / "benchmarks")]

from harness import Probe, Processes  # noqa: E402

_DOMAINS = itertools.count(os.getpid())


def pytest_collection_modifyitems(items):
    """Node tests often wait. Put first, they fall to one worker, while the other computes."""
    items.sort(key=lambda item: "domain" not in item.fixturenames)


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros_home"))


@pytest.fixture
def domain(monkeypatch):
    """A domain id of the test's own, on localhost."""
    if importlib.util.find_spec("rclpy") is None:
        pytest.skip("rclpy is not installed: source ROS 2, or install the [ros] extra")
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 4
    monkeypatch.setenv("ROS_DOMAIN_ID", str(10 + 20 * worker + next(_DOMAINS) % 20))
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    if os.environ.get("ROS_DISTRO") == "humble":
        monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")


@pytest.fixture
def start(domain, tmp_path):
    processes = Processes(tmp_path)
    yield processes
    processes.close()


@pytest.fixture
def probe(domain):
    probe = Probe()
    yield probe
    probe.close()


@pytest.fixture
def cli(capsys):
    """Runs `mc-game ... --json` in this process; gives the exit code, the object and stderr."""
    import json

    from mc_game_ros.cli.main import main

    def call(*arguments):
        code = main([*map(str, arguments), "--json"])
        out, err = capsys.readouterr()
        return code, json.loads(out), err

    return call
