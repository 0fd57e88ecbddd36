"""Every problem that a release solved is still solved, and on the whole in fewer rounds."""

import numpy as np
from oracles import ANSWERS, PROBLEMS, assert_near
from release import RELEASES

from mc_game_ros import load_scenario, simulate


def test_the_problems_of_the_benchmarks(install):
    first, last = [], []  # the rounds today and then
    for file in sorted(PROBLEMS.glob("*.yaml")):
        result, answer = simulate(load_scenario(file)), ANSWERS[file.stem]
        if not result.converged:
            assert not any(install(commit).solves(file) for commit in RELEASES), file.stem
            continue
        view = np.array(answer.get("view", np.eye(len(result.x))))
        assert_near(view @ result.x, answer["x"], 1e-4)
        if before := answer.get("released_rounds"):
            assert result.residual <= 1e-6, file.stem
            assert result.rounds <= 2 * before + 20, file.stem
            first.append(result.rounds / before)
        if (before := answer.get("last_rounds")) and file.stem != "slow_tuning_ev":
            assert result.rounds <= 2 * before, file.stem
            last.append(result.rounds - before)
    assert np.exp(np.log(first).mean()) <= 0.7
    assert sum(last) <= 0
