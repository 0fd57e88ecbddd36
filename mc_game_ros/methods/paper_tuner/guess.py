"""The settings of the paper's method for a file that lacks some agents' costs."""

from __future__ import annotations

from ...errors import ScenarioError
from ...game.space import Space
from ...numerics.polytope import row_norms
from ..setup import Tuning
from .whole_game import WholeGame


def guess_tuning(scenario: WholeGame) -> Tuning:
    space = scenario.game.space
    step = scenario.algorithm.step_size
    if step is None:
        raise ScenarioError(
            f"scenario '{scenario.name}' lacks some agents' costs, so the step of method: paper "
            "cannot be tuned: give algorithm.step_size a number, use the files that `mc-game "
            "split` writes, or use method: auto"
        )
    curvature = 0.1 / step  # a guess: a step that works is about a tenth of its inverse
    penalty = [float(curvature / norm**2) for norm in row_norms(space.shared_rows[0])]
    dual_step = curvature / len(space.agents) if penalty else 0.0
    return Tuning(step, penalty=penalty, dual_step=dual_step, entries=equal_shares(space))


def equal_shares(space: Space) -> dict[str, list[int]]:
    """As `Tuning.entries`."""
    return {
        agent: list(range(share.start, share.stop))
        for cluster in space.clusters
        for agent, share in cluster.shares().items()
    }
