"""Where the files of each release are kept, and the game that most of them are of."""

import numpy as np
from oracles import ROOT

STORED = ROOT / "test" / "compatibility" / "releases"
RELEASES = ["110b37d", "733a210", "76957ae"]  # oldest first
# Stored runs stop early, and so have few rows. Tests run them again at the default tolerance.
LOOSE_TOLERANCE, FULL_TOLERANCE = "algorithm.tolerance=1e-2", "algorithm.tolerance=1e-6"
GAME = """
def cost(x, agent):
    mine = x[agent.block][agent.index]
    return (mine - agent.params["need"]) ** 2 + agent.params["slope"] * mine * x.sum()
"""
SCENARIO = """
version: 1
game: {type: depots.py, params: {slope: 0.1}}
clusters:
  east:
    agents: {van1: {need: 30}, van2: {need: 22}}
    constraints: {lower: 0}
  west:
    agents: {van3: {need: 25}}
shared_constraints: {A_ub: [[1, 1, 1]], b_ub: [45]}
"""
NEEDS = {"van1": 30, "van2": 22, "van3": 25}
# The clusters' first-order conditions and the cap, which binds: x, and then the multiplier.
ANSWER = np.linalg.solve(
    [[2.2, 0.2, 0.1, 1], [0.2, 2.2, 0.1, 1], [0.1, 0.1, 2.2, 1], [1, 1, 1, 0]], [60, 44, 50, 45]
)


def stored_names(pattern):
    """Of what matches in the folder of any release, such as `110b37d/sim/auto_async`."""
    found = [path for release in RELEASES for path in sorted((STORED / release).glob(pattern))]
    assert found, pattern
    return [path.relative_to(STORED).as_posix() for path in found]
