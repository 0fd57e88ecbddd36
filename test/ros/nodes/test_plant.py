"""A plant as a node, in closed loop with stock nodes."""

from pathlib import Path

import short_loops
from short_loops import judge

from mc_game_ros.runs.report.run_log import read_run


def test_robots_on_real_nodes_take_clarabels_plans(start, monkeypatch):
    arguments = short_loops.arguments("crossing", monkeypatch, **{"plant.wait": 60})
    assert start.run("--processes", 2, *arguments).result()["status"] == "completed"
    short_loops.assert_robots_are_right(judge.read_record(Path("record")))
    run = read_run(Path("run"), "")
    assert run.readings["position"]["red1"][:, 0].tolist() == list(range(6))
