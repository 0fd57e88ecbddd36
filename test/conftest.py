import os
import sys
from pathlib import Path

import pytest

for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(name, "1")
sys.path += [str(Path(__file__).parent), str(Path(__file__).parents[1] / "benchmarks")]


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros_home"))


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    from release import Release

    return Release(tmp_path_factory.mktemp("release"))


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
