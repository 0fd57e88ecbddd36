"""Saved state on a disk."""

import errno
import json
import os
import stat
from pathlib import Path

import pytest
from saving import Saving

from mc_game_ros import ScenarioError, make_scenario
from mc_game_ros.live.state_file import RANDOM_RUNS, state_path

PATH = Path("state/game/n1.json")


def plant(upper=30, b=10, price=250, is_open=False):
    return make_scenario(
        {"north": {"agents": {"n1": {"a": 1, "b": b}}, "constraints": {"upper": upper}}},
        game={"type": "cournot", "params": {"price_intercept": price}},
        algorithm={"mode": "async", "continuous": True, "open": is_open},
    )


def in_force(scenario, **options):
    agent = Saving(scenario, PATH, **options).agent
    return agent.limits["upper"][0], agent.params["b"], agent.params["price_intercept"]


def changed(is_open=False):
    driver = Saving(plant(is_open=is_open), PATH)
    driver.agent.set_limits({"upper": 12})
    driver.agent.set_params({"b": 20})
    return driver


@pytest.mark.parametrize("is_open", [False, True])
def test_it_resumes_but_for_what_has_been_edited_and_unless_it_is_fresh(is_open):
    changed(is_open)
    assert in_force(plant(is_open=is_open)) == (12, 20, 250)
    assert in_force(plant(b=11, price=260, is_open=is_open)) == (12, 11, 260)
    assert in_force(plant(35, is_open=is_open)) == (35, 10, 250)
    changed(is_open)
    assert in_force(plant(is_open=is_open), fresh=True) == (30, 10, 250)
    assert os.listdir("state") == []


def test_an_edit_beats_an_update_unless_an_update_has_brought_it():
    driver = Saving(plant(is_open=True), PATH)
    for upper in (35, 18):
        driver.agent.update(plant(upper, price=300, is_open=True))
        driver.run(0.2)
    assert in_force(plant(35, is_open=True)) == (18, 10, 300)
    assert in_force(plant(35, price=200, is_open=True)) == (18, 10, 200)
    assert in_force(plant(25, price=200, is_open=True)) == (25, 10, 200)


def test_only_news_is_written_and_only_its_user_can_read_it(monkeypatch):
    driver = Saving(plant(), PATH)
    assert not Path("state").exists()
    writes, replace = [], Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: writes.append(replace(*paths)))
    for _ in range(3):
        driver.agent.set_limits({"upper": 12})
        driver.file.memory.put("part", {"granted": (1, 2)})
        driver.run(1)
    assert len(writes) == 2
    assert [stat.S_IMODE(p.stat().st_mode) for p in (PATH, PATH.parent)] == [0o600, 0o700]
    for reading in range(100):
        driver.agent.set_params({"b": reading})
    assert len(writes) < 15
    driver.run(1.5)
    resumed = Saving(plant(), PATH)
    assert (resumed.agent.params["b"], resumed.file.memory.saved("part")) == (
        99,
        {"granted": [1, 2]},
    )


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[:50], "is damaged"),
        (lambda text: "", "is damaged"),
        (lambda text: "[1]", "is damaged"),
        (lambda text: text.replace("12.0", "92.0"), "checksum"),
        (lambda text: json.dumps({"version": 2}), "has version 2"),
    ],
)
def test_state_that_cannot_be_used_is_an_error_and_is_left_alone(spoil, words):
    changed()
    PATH.write_text(text := spoil(PATH.read_text()))
    with pytest.raises(ScenarioError, match=words):
        Saving(plant(), PATH)
    assert PATH.read_text() == text


def test_on_a_full_disk_a_limit_holds_and_a_restart_does_not_go_back(monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    driver = changed()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        driver.file.memory.put("part", 1)
        assert [driver.file.sync(driver.now) for _ in range(2)] == [False, True]
        assert driver.file.memory.has_failed
        driver.agent.set_limits({"upper": 5})
        driver.run(2)
        assert "No space left" in driver.file.fault
        assert (driver.agent.own[0], driver.file.memory.saved("part")) == (pytest.approx(5), None)
        with pytest.raises(ScenarioError, match="older limits"):
            Saving(plant(), PATH)
    driver.run(2)
    assert (driver.file.fault, driver.file.memory.saved("part")) == ("", 1)
    assert in_force(plant())[0] == 5
    assert not driver.file.memory.has_failed


def test_a_place_that_cannot_be_written_is_reported_from_the_start():
    Path("state").touch()
    driver = Saving(plant(), PATH)
    assert "no folder that can be written to" in driver.file.fault
    driver.agent.set_limits({"upper": 5})
    assert "Cannot save" in driver.file.fault
    assert driver.agent.limits["upper"] == 5


def test_games_namespaces_and_runs_are_apart_but_for_random_run_ids():
    def path(scenario, namespace="/", run=0):
        return state_path(Path("state"), scenario, namespace, run, "n1")

    assert path(plant()) == path(plant(35, 11, 260)) == path(plant(), run=RANDOM_RUNS[5])
    assert len({path(plant()), path(plant(), "/other"), path(plant(), run=1)}) == 3
