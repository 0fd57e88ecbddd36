"""Real processes on real DDS. Each test has a domain id of its own, and stays on localhost."""

import importlib.util
import itertools
import os

import pytest
from harness import Probe, Processes

_DOMAINS = itertools.count(os.getpid())


@pytest.fixture(autouse=True)
def domain(monkeypatch):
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
