"""Plants in closed loop, in virtual time. Clarabel judges the bundled ones."""

import csv
from pathlib import Path

import numpy as np
import pytest
import short_loops
from short_loops import judge

from mc_game_ros import ScenarioError, load_scenario, simulate
from mc_game_ros.runs.report.run_log import read_run

TANKS = """
def cost(x, agent):
    return (agent.params["level"] + x[agent.block][0] - 8) ** 2 + x[agent.block][0] ** 2


class Tanks:
    def __init__(self, agents):
        self.levels = {name: agent.params["level"] for name, agent in agents.items()}

    def request(self):
        return {"agents": {name: {"params": {"level": h}} for name, h in self.levels.items()}}

    def act(self, own, is_planned):
        self.levels = {name: h + is_planned * own[name][0] for name, h in self.levels.items()}
        return {"=Level": self.levels}

    def summary(self):
        return "Filled."
"""
FILE = """
version: 1
game: {type: tanks.py}
clusters: {a: {agents: {a1: {level: 0.0}}}, b: {agents: {b1: {level: 16.0}}}}
algorithm: {mode: async, continuous: true, rate: 20, stall_after: 3, leave_after: 1}
plant: {name: Tanks, steps: 3, period: 0.5}
"""


def tanks(old="", new="", **changes):
    assert old in TANKS
    Path("tanks.py").write_text(TANKS.replace(old, new))
    Path("tanks.yaml").write_text(FILE)
    return load_scenario("tanks.yaml", changes)


def test_the_robots_pass_each_other_by_clarabels_plans(cli, monkeypatch):
    code, result, _ = cli("sim", *short_loops.arguments("crossing", monkeypatch))
    assert (code, result["status"]) == (0, "completed")
    steps = judge.read_record(Path("record"))
    short_loops.assert_robots_are_right(steps)
    assert cli("report", "run", "--figures", "svg")[0] == 0
    assert "nearest pair: 0.60" in Path("run/report_paths.svg").read_text()
    track = read_run(Path("run"), "").readings["position"]["red1"][:, 1:]
    assert track == pytest.approx(np.array([step["public"]["state"][3][:2] for step in steps]))


def test_robots_with_no_new_plan_stay_apart_by_the_last(cli, monkeypatch):
    events = [{"at": 0.5, "partition": ["red"]}]
    changes = {"network.events": events, "plant.steps": 14, "plant.wait": 0, "algorithm.rate": 10}
    assert cli("sim", *short_loops.arguments("crossing", monkeypatch, **changes))[0] == 0
    steps = judge.read_record(Path("record"))
    assert steps[0]["is_planned"] and not any(step["is_planned"] for step in steps[3:])
    assert 0.6 - 1e-4 < judge.approaches(steps)["rivals at the steps"] < 0.65
    assert np.array(steps[-1]["public"]["state"])[:, 2:] == pytest.approx(0, abs=1e-4)


def test_the_site_follows_a_lowered_limit_by_clarabels_plans(cli, monkeypatch):
    assert cli("sim", *short_loops.arguments("site_day", monkeypatch))[0] == 0
    steps = judge.read_record(Path("record"))
    assert [step["is_planned"] for step in steps] == [True] * 3
    assert max(judge.error("site_day", step) for step in steps) < 1e-2
    loads = read_run(Path("run"), "").readings["Load (kW)"]
    assert loads["limit"][:, 1].tolist() == [60, 4, 60]
    assert loads["total"][:, 1] == pytest.approx(list(map(judge.site_load, steps)), abs=1e-4)
    assert loads["total"][1, 1] == pytest.approx(4, abs=1e-4)


def test_a_plant_of_ones_own_halves_its_distance_at_each_step():
    result = simulate(tanks(), out="run")
    assert result.status == "completed"
    assert result.message.startswith("Filled.\n3 of 3 steps had their plan")
    with open("run/plant.csv") as file:
        rows = list(csv.DictReader(file))
    assert {row["quantity"] for row in rows} == {"'=Level"}
    assert [float(row["value"]) for row in rows] == pytest.approx([4, 12, 6, 10, 7, 9], abs=1e-5)
    assert simulate(load_scenario("run/scenario_as_run.yaml")).message == result.message


@pytest.mark.parametrize(("wait", "planned"), [(0, 1), (20, 3)])
def test_a_step_waits_for_a_slow_plan_only_if_it_may(wait, planned):
    slow = {"network.delay": 0.1, "plant.period": 0.1, "plant.wait": wait}
    assert f"{planned} of 3 steps had their plan" in simulate(tanks(**slow)).message


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("is_planned * own[name][0]", "own['c1']", "step 0: KeyError: 'c1' ("),
        ('{"=Level": self.levels}', "None", "act must return numbers by quantity and name"),
        ('{"level": h}', '{"height": h}', "height"),
        ('{"agents": {name:', '{"agent": {name:', "did you mean 'agents'?"),
    ],
)
def test_a_plants_fault_ends_the_run_and_is_named(old, new, words):
    result = simulate(tanks(old, new))
    assert result.status == "failed"
    assert words in result.message


def test_a_plant_that_gets_no_plans_stalls_and_names_who_lacks_them():
    changes = {"network.events": [{"at": 0.7, "stop": "b1"}], "plant.steps": 100}
    result = simulate(tanks("is_planned * own[name][0]", "0", **changes))
    assert result.status == "stalled"
    assert "b1" in result.message


def test_a_plant_needs_a_live_game_and_can_be_left_out():
    with pytest.raises(ScenarioError, match="set plant=null"):
        tanks(**{"algorithm.continuous": False})
    with pytest.raises(ScenarioError, match="Tank'"):
        tanks(**{"plant.name": "Tank"})
    assert simulate(tanks(algorithm={}, plant=None)).x == pytest.approx([4, -4], abs=1e-5)
