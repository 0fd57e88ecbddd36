"""A run stays on localhost, has room on Cyclone DDS, and says why if it cannot start."""

import os
from pathlib import Path

import pytest
from oracles import assert_near, cournot_equilibrium

from mc_game_ros import load_scenario
from mc_game_ros.ros.processes.middleware import MORE_ROOM, stay_on_localhost

LOOPBACK = '<General><Interfaces><NetworkInterface name="lo"/></Interfaces></General>'


@pytest.fixture
def cyclone(domain):
    import rclpy

    if "cyclone" not in rclpy.get_rmw_implementation_identifier():
        pytest.skip("the middleware is not Cyclone DDS, which comes only with a ROS 2 install")


@pytest.mark.parametrize(
    "setting",
    [
        LOOPBACK,
        '<Disc><Peers><Peer address="localhost"/></></>',
        "own.xml",
        " file://own.xml,<Gen/>",
    ],
)
def test_a_run_on_localhost_goes_without_interfaces_and_peers(monkeypatch, setting):
    Path("own.xml").write_text(f"<CycloneDDS><Domain>{LOOPBACK}</Domain></CycloneDDS>")
    monkeypatch.setenv("CYCLONEDDS_URI", setting)
    with pytest.warns(UserWarning, match="names interfaces or peers"):
        stay_on_localhost()
    assert "CYCLONEDDS_URI" not in os.environ


@pytest.mark.parametrize("setting", [MORE_ROOM, f"<!--\n{LOOPBACK} --><Internal/>", "missing.xml"])
def test_it_keeps_any_other_setting(monkeypatch, setting):
    monkeypatch.setenv("CYCLONEDDS_URI", setting)
    stay_on_localhost()
    assert os.environ["CYCLONEDDS_URI"] == setting


def test_more_than_nine_processes_run_for_a_user_who_names_the_loopback(cyclone, start):
    run = start.run("cournot", "--processes", 10, env={**os.environ, "CYCLONEDDS_URI": LOOPBACK})
    assert_near(run.result()["x"], cournot_equilibrium(load_scenario("cournot").data), 1e-5)


def test_a_node_with_no_room_says_what_to_do(cyclone, start, probe):
    only_one = MORE_ROOM.replace("40", "1")
    agent = start.node(
        "agent", scenario="small.yaml", agent="n1", env={**os.environ, "CYCLONEDDS_URI": only_one}
    )
    assert "raise Discovery/MaxAutoParticipantIndex" in agent.finish(2).log
