"""A run folder that cannot be written is reported, and stops nothing."""

import contextlib
import json
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
from oracles import COURNOT, assert_near

from mc_game_ros import load_scenario, simulate
from mc_game_ros.runs.report.run_log import read_run


@contextlib.contextmanager
def file_size_limit():
    """Gives a function that sets it. As on a full disk, a write then takes only what fits."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    try:
        with mock.patch("sys.dont_write_bytecode", True):  # Python would keep half of a .pyc
            yield lambda size: resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("size", [0, 700, 5000])
def test_files_that_cannot_grow_stay_whole(size):
    scenario = load_scenario("cournot")
    with pytest.warns(UserWarning, match="incomplete") as told, file_size_limit() as limit:
        limit(size)
        result = simulate(scenario, out="run")
    assert len(told) == 1
    assert result.converged
    assert_near(result.x, COURNOT, 1e-5)
    assert "is incomplete: File too large" in result.message
    for name, content in contents("run").items():
        assert not name.startswith(".")
        assert content.endswith(b"\n") or not content
    if size == 5000:  # the result fits, and the estimates do not
        assert read_run(Path("run"), "").result["message"] == result.message


@pytest.mark.parametrize("first", [0, 5])
def test_a_log_catches_up_when_there_is_room_again(first):
    scenario = load_scenario("cournot")
    simulate(scenario, out="sound")
    with pytest.warns(UserWarning, match="incomplete"), file_size_limit() as limit:
        limit(10**6 if first else 0)
        sizes = {first: 30, 20: 10**6}
        result = simulate(
            scenario, out="run", progress=lambda row: row.round in sizes and limit(sizes[row.round])
        )
    assert result.message == ""
    unlike = {name for name, text in contents("sound").items() if contents("run")[name] != text}
    assert unlike == {"result.json"}  # which names its folder


@pytest.mark.parametrize("is_reused", [False, True])
def test_a_deleted_folder_stays_deleted_and_its_successor_is_left_alone(is_reused):
    theirs = {}

    def delete(row):
        if row.round == 5:
            shutil.rmtree("run")
            if is_reused:
                simulate(load_scenario("cournot_leader"), out="run")
                theirs.update(contents("run"))

    with pytest.warns(UserWarning, match="deleted"):
        result = simulate(load_scenario("cournot"), out="run", progress=delete)
    assert result.converged
    assert "deleted" in result.message
    assert contents("run") == theirs if is_reused else not (result.folder or Path("run").exists())


def test_a_result_that_cannot_be_written_is_still_given():
    def block(_):
        Path("run/result.json").mkdir(exist_ok=True)

    with pytest.warns(UserWarning, match="incomplete"):
        result = simulate(load_scenario("cournot"), out="run", progress=block)
    assert result.converged
    assert "incomplete" in result.message


@pytest.mark.parametrize("room", ["size=4k", "nr_inodes=2"])
@pytest.mark.parametrize("command", ["sim", "run"])
def test_a_disk_that_is_full_from_the_start(request, command, room):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-m", "true"]).returncode:
        pytest.skip("a disk of the test's own needs root")
    if command == "run":
        request.getfixturevalue("domain")
    script = f"""
        mkdir disk && mount -t tmpfs -o {room} none disk && echo full > disk/other &&
        exec "$0" -m mc_game_ros {command} cournot {"--processes 1" * (command == "run")} \
            --out disk/run --json 2>> disk/other
    """
    shell = ["unshare", "-m", "sh", "-c", script, sys.executable]
    result = json.loads(subprocess.run(shell, capture_output=True, check=True).stdout)
    assert_near(result["x"], COURNOT, 1e-5)
    assert "No space left on device" in result["message"]
