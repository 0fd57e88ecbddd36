import os

import pytest
from oracles import ROOT

from mc_game_ros import load_scenario
from mc_game_ros.ros.processes.middleware import MORE_ROOM
from mc_game_ros.ros.processes.plan import make_plan
from mc_game_ros.verify.prepare import prepare


@pytest.fixture
def labels(tmp_path, monkeypatch):
    monkeypatch.delenv("ROS_DISTRO", raising=False)
    monkeypatch.delenv("CYCLONEDDS_URI", raising=False)

    def plan(name, mode="lockstep", **options):
        scenario = prepare(load_scenario(name, {"algorithm.mode": mode})).scenario
        made = make_plan(scenario, tmp_path, scenario.agents, monitor=True, run_id=1, **options)
        assert [agent for p in made.processes for agent in p.agents] == list(scenario.agents)
        return [process.label for process in made.processes]

    return plan


def test_a_lockstep_launch_starts_no_more_processes_than_help(labels, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    assert labels("cournot") == ["monitor", "a1_to_a4", "b1_to_b3", "c1_to_c3"]
    assert labels("cournot", processes=2) == ["monitor", "a1_to_b1", "b2_to_c3"]
    assert len(labels("cournot", processes=10)) == 11
    assert len(labels("cournot", "async")) == len(labels("cournot", forked=True)) == 11


def test_a_large_lockstep_game_has_a_process_for_each_core(labels, monkeypatch):
    large = ROOT / "benchmarks" / "scenarios" / "cournot_30_ring.yaml"
    for cores, processes in ((2, 2), (16, 4)):
        monkeypatch.setattr(os, "cpu_count", lambda cores=cores: cores)
        assert len(labels(large, forked=True)) == len(labels(large)) == 1 + processes
        assert len(labels(large, "async")) == 1 + 4


@pytest.mark.parametrize("name", ["cournot", "fleet"])
def test_humble_leaves_four_of_nine_ports_to_tools(labels, monkeypatch, name):
    monkeypatch.setenv("ROS_DISTRO", "humble")
    assert len(labels(name, "async")) == len(labels(name, "async", forked=True)) == 5


def test_on_humble_the_launches_of_all_clusters_leave_that_room_too(labels, monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_DISTRO", "humble")
    scenario = prepare(load_scenario("cournot", {"algorithm.mode": "async"})).scenario
    plans = [
        make_plan(scenario, tmp_path, cluster.agents, monitor=False, run_id=0)
        for cluster in scenario.game.space.clusters
    ]
    assert [len(plan.processes) for plan in plans] == [1, 1, 1]


def test_a_user_who_has_made_room_gets_a_process_for_each_agent(labels, monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_DISTRO", "humble")
    (tmp_path / "dds.xml").write_text(f"<CycloneDDS><Domain>{MORE_ROOM}</Domain></CycloneDDS>")
    for setting in (MORE_ROOM, f"file://{tmp_path}/dds.xml"):
        monkeypatch.setenv("CYCLONEDDS_URI", setting)
        assert len(labels("cournot", "async")) == 11


def test_a_plant_comes_only_with_the_whole_game(labels, tmp_path):
    assert labels("crossing", "async")[-1] == "plant"
    scenario = prepare(load_scenario("crossing")).scenario
    part = make_plan(scenario, tmp_path, scenario.agents[:3], monitor=False, run_id=0)
    assert {process.role for process in part.processes} == {"agent"}
