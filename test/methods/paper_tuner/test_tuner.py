import subprocess
import sys

import numpy as np
import pytest
from oracles import assert_near, cournot_equilibrium
from random_games import cournot, random_game

from mc_game_ros import load_scenario, make_scenario, simulate


def rounds_with(sections, **algorithm):
    result = simulate(make_scenario(**sections, algorithm=algorithm))
    return result.rounds if result.converged else np.inf


@pytest.mark.parametrize(("clusters", "members"), [(3, 1), (2, 4)])
def test_the_papers_automatic_step_is_near_the_best_on_a_grid(clusters, members):
    method = "paper"
    sections = cournot(clusters, members, seed=clusters)
    auto = simulate(make_scenario(**sections, algorithm={"method": method}))
    assert auto.converged
    assert_near(auto.x, cournot_equilibrium(sections), 1e-5)
    steps = auto.step_size * 2 ** (np.array([-4, -2, -1, 1, 2, 4]) / 4)
    limit = {"method": method, "max_rounds": auto.rounds}
    assert auto.rounds <= 1.5 * min(rounds_with(sections, step_size=s, **limit) for s in steps)


def test_the_papers_step_is_not_shortened_while_only_the_multipliers_move():
    """x waits on a bound until a multiplier has grown, which trials must not take for a stall."""
    game = random_game(759, constrained=True, condition=5)
    algorithm = {"mode": "async", "method": "paper", "seed": 759, "max_rounds": 10_000}
    result = simulate(game.scenario(algorithm=algorithm, network={"loss": 0.5}))
    assert result.converged
    assert_near(result.x, game.equilibrium(), 1e-5)


def test_another_process_tunes_to_the_same_bytes(cli, tmp_path, monkeypatch):
    cli("split", "cournot", "--set=algorithm.method=paper", "--out", "one")
    monkeypatch.setenv("PYTHONHASHSEED", "7")
    subprocess.run(
        [
            sys.executable,
            "-m",
            "mc_game_ros",
            "split",
            "cournot",
            "--set=algorithm.method=paper",
            "--out",
            "two",
        ],
        check=True,
    )
    for file in (tmp_path / "one").iterdir():
        assert file.read_bytes() == (tmp_path / "two" / file.name).read_bytes()


def test_the_reported_step_repeats_the_run():
    first = simulate(load_scenario("paper", {"algorithm.step_size": "auto"}))
    again = simulate(load_scenario("paper", {"algorithm.step_size": first.step_size}))
    assert (again.rounds, again.x.tolist()) == (first.rounds, first.x.tolist())
