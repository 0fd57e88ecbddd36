"""What `check` finds before a run."""

import numpy as np
import pytest
from oracles import PROBLEMS, assert_near, bundled, cournot_system


def test_check_gives_the_constants_and_the_rounds(cli):
    code, facts, _ = cli("check", "cournot")
    values = np.linalg.eigvalsh(cournot_system(bundled("cournot"))[0])
    assert code == 0
    assert_near([facts["mu"], facts["L"]], values[[0, -1]], 1e-6)
    assert facts["y_graphs"]["company_a"]["mixing_rate"] == pytest.approx(np.cos(np.pi / 4))
    assert facts["expected_rounds"] == pytest.approx(cli("sim", "cournot")[1]["rounds"], rel=0.3)


@pytest.mark.parametrize("command", ["check", "sim", "solve"])
def test_a_built_in_game_that_is_not_monotone_is_refused(cli, command):
    code, _, err = cli(command, "cournot", "--set", "clusters.company_a.agents.a1.a=-4")
    assert code == 2
    assert "not monotone" in err


def test_a_users_game_that_looks_not_monotone_is_warned_of(cli, tmp_path):
    cli("new", "g")
    (tmp_path / "g.py").write_text(
        "def cost(x, agent):\n    return -x[agent.block] @ x[agent.block]\n"
    )
    code, facts, err = cli("check", "g.yaml", "--set", "clusters.south.constraints.upper=3")
    assert (code, facts["sampled"]) == (0, True)
    assert "does not look monotone" in err


def test_check_finds_a_wrong_gradient(cli, tmp_path):
    cli("new", "g")
    assert cli("check", "g.yaml")[1]["gradient"] == "matches the cost"
    game = tmp_path / "g.py"
    game.write_text(game.read_text().replace('+= 2 * p["weight"]', '+= p["weight"]'))
    code, _, err = cli("check", "g.yaml")
    assert code == 2
    assert "agent n1: its gradient does not match" in err


def test_check_warns_of_a_step_that_is_too_long(cli):
    assert "too long" in cli("check", "paper", "--set", "algorithm.step_size=3")[2]


@pytest.mark.parametrize("name", ["svm_slack", "braess", "zs_rps"])
def test_check_does_not_doubt_a_game_that_is_merely_monotone(name, cli):
    code, facts, _ = cli("check", PROBLEMS / f"{name}.yaml")
    assert (code, facts["warnings"]) == (0, [])
    assert facts["mu"] >= 0
