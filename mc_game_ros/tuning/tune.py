"""Gives a scenario the settings that its agents need."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..errors import CostError, ScenarioError
from ..game.polytope import row_norms
from ..protocol.setup import Tuning, initial_estimates
from ..scenario.scenario import Scenario
from .analysis import Analysis
from .paper_tuner import tune_paper
from .search import on_grid
from .tree_tuner import tune_tree


@dataclass(frozen=True)
class Tuned:
    scenario: Scenario
    rounds: float = math.nan  # to expect in lockstep, where the tuner chose the step
    warnings: tuple[str, ...] = ()


def tune(scenario: Scenario, analysis: Analysis | None = None) -> Tuned:
    """A scenario that carries its tuning, as split files and run folders do, is left as it is."""
    if scenario.tuning is not None:
        return Tuned(scenario)
    if not scenario.game.is_complete:
        return Tuned(replace(scenario, tuning=_without_costs(scenario)))
    with np.errstate(all="ignore"):
        _try_first_gradients(scenario)
        try:
            return _tune(scenario, analysis or Analysis(scenario))
        except CostError as error:
            raise error.at("before round 1") from error


def _tune(scenario: Scenario, analysis: Analysis) -> Tuned:
    algorithm, space = scenario.algorithm, scenario.game.space
    warnings = []
    if algorithm.method == "paper" and algorithm.step_size and not space.shared.rows:
        tuning, rounds = Tuning(algorithm.step_size), math.nan
    else:
        exact = scenario.game.is_affine and space.feasible.is_free
        goal = 1e-6 if exact else min(max(1e-6, 10 * analysis.solution().residual), 1e-3)
        tuner = tune_paper if algorithm.method == "paper" else tune_tree
        tuning, rounds = tuner(scenario, analysis, goal)
        constants = analysis.curvature()[1]
        warnings.append(constants.warning())
        # x can be residual / mu from the equilibrium, which is far where costs are nearly flat.
        tuning = replace(tuning, tightening=on_grid(min(max(20 * constants.mu, 0.03), 1.0)))
        if algorithm.step_size is not None:
            careful = min(tuning.careful_step, algorithm.step_size)
            tuning = replace(tuning, step_size=algorithm.step_size, careful_step=careful)
            rounds = math.nan
        elif math.isinf(rounds):
            warnings.append("no step size converged in trial runs, so the one chosen is a guess")
    if algorithm.mode == "async":
        costs = scenario.game.costs.items()
        entries = {a: np.flatnonzero(cost.curvatures(analysis.start)).tolist() for a, cost in costs}
        tuning = replace(tuning, entries=entries)
    return Tuned(replace(scenario, tuning=tuning), rounds, tuple(filter(None, warnings)))


def _without_costs(scenario: Scenario) -> Tuning:
    space, step = scenario.game.space, scenario.algorithm.step_size
    if step is None:
        raise ScenarioError(
            f"scenario '{scenario.name}' lacks some agents' costs, so its step cannot be tuned: "
            "give algorithm.step_size a number, or use the files that `mc-game split` writes"
        )
    penalty = [float(0.1 / step / norm**2) for norm in row_norms(space.shared_rows[0])]
    entries = {
        agent: list(range(place * width, (place + 1) * width))
        for cluster in space.clusters
        if not cluster.size % len(cluster.agents)
        for width in [cluster.size // len(cluster.agents)]
        for place, agent in enumerate(cluster.agents)
    }
    dual_step = 0.1 / step / len(space.agents) if penalty else 0.0
    return Tuning(step, penalty=penalty, dual_step=dual_step, entries=entries)


def _try_first_gradients(scenario: Scenario) -> None:
    """So that a cost which fails at once is reported before any process starts."""
    starts = initial_estimates(scenario.game.space, scenario.algorithm, scenario.agents)
    try:
        scenario.game.gradients(starts)
    except CostError as error:
        raise error.at("round 0") from error
