"""Every problem that a release solved is still solved, and on the whole in fewer rounds."""

import numpy as np
from oracles import ANSWERS, PROBLEMS

from mc_game_ros import load_scenario, simulate

# They hide an absolute value in a function, and no release has solved them.
UNSOLVED = ["kink", "kink_gradient", "microgrid_abs"]


def is_right(x, answer):
    view = np.array(answer.get("view", np.eye(len(x))))
    return np.allclose(view @ x, answer["x"], rtol=0, atol=1e-5 * np.abs(answer["x"]).max())


def test_the_problems_of_the_benchmarks():
    first, last = [], []  # the rounds today and then
    for file in sorted(PROBLEMS.glob("*.yaml")):
        if file.stem in UNSOLVED:
            continue
        result, answer = simulate(load_scenario(file)), ANSWERS[file.stem]
        assert result.converged, file.stem
        assert is_right(result.x, answer), file.stem
        if before := answer.get("released_rounds"):
            assert result.residual <= 1e-6, file.stem
            assert result.rounds <= 2 * before + 20, file.stem
            first.append(result.rounds / before)
        if (before := answer.get("last_rounds")) and file.stem != "slow_tuning_ev":
            assert result.rounds <= 2 * before, file.stem
            last.append(result.rounds - before)
    assert np.exp(np.log(first).mean()) <= 0.7
    assert sum(last) <= 0
