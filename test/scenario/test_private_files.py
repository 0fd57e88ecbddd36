"""Files that hold the parameters of one owner's agents."""

from pathlib import Path

import pytest
from release import GAME, SCENARIO

from mc_game_ros import ScenarioError, load_scenario

EAST = SCENARIO.replace("{need: 25}", "{}")


def load(text):
    Path("depots.py").write_text(GAME)
    Path("own.yaml").write_text(text)
    return load_scenario("own.yaml")


@pytest.mark.parametrize("only", ["east", "[van2, van1]", "[east, van1]"])
def test_only_takes_a_cluster_or_a_list(only):
    scenario = load(f"{EAST}only: {only}")
    assert list(scenario.game.costs) == ["van1", "van2"]
    assert scenario.digest == load(SCENARIO).digest
    with pytest.raises(ScenarioError, match="is the file of van1, van2"):
        scenario.own_cost("van3")


def test_names_under_only_stay_text():
    assert load(EAST.replace("van1", "1") + "only: [1]").own_agents == ("1",)


@pytest.mark.parametrize(
    ("only", "cause"), [("[van1, eastt]", "did you mean 'east'"), ("[]", "only")]
)
def test_a_bad_owner_is_refused(only, cause):
    with pytest.raises(ScenarioError, match=cause):
        load(f"{EAST}only: {only}")


def test_a_private_file_that_lacks_only_is_told_so(cli):
    load(EAST)
    code, answer, _ = cli("check", "own.yaml")
    assert code == 1
    assert "no parameter 'need'" in answer["message"]
    assert "`only`" in answer["message"]


def test_check_advises_no_more_edges_where_there_can_be_none(capsys):
    from mc_game_ros.cli.main import main

    load(SCENARIO + "algorithm: {mode: async}\nlinks: complete")
    assert main(["check", "own.yaml"]) == 0
    assert "no other way for y" in capsys.readouterr().out
    assert main(["check", "cournot", "--set", "algorithm.mode=async"]) == 0
    assert "add edges" in capsys.readouterr().out
