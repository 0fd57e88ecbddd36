"""Gives a scenario the settings that its agents need. Only `method: paper` has any to find."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..errors import CostError, ScenarioError
from ..numerics.polytope import row_norms
from ..protocol.setup import Tuning, initial_estimates
from ..scenario.scenario import Scenario
from .analysis import Analysis
from .paper_tuner import tune_paper


@dataclass(frozen=True)
class Tuned:
    scenario: Scenario
    rounds: float = math.nan  # to expect in lockstep, where the tuner chose the step
    warnings: tuple[str, ...] = ()


@lru_cache(maxsize=1)  # agents that share a Scenario tune it once
def tune(scenario: Scenario, analysis: Analysis | None = None) -> Tuned:
    """A scenario that carries its tuning, as split files and run folders do, is left as it is."""
    game = scenario.game
    algorithm = scenario.algorithm
    if scenario.tuning is not None:
        return Tuned(scenario)
    if algorithm.method == "auto":
        if analysis is None and game.is_complete and game.is_affine:
            Analysis(scenario)  # which refuses a game that is certainly not monotone
        return Tuned(replace(scenario, tuning=Tuning(algorithm.step_size or 1.0)))
    if not game.is_complete:
        return Tuned(replace(scenario, tuning=_without_costs(scenario)))
    with np.errstate(all="ignore"):
        _try_first_gradients(scenario)
        try:
            return _tune(scenario, analysis or Analysis(scenario))
        except CostError as error:
            raise error.at("before round 1") from error


def _tune(scenario: Scenario, analysis: Analysis) -> Tuned:
    algorithm = scenario.algorithm
    space = scenario.game.space
    warnings = []
    if algorithm.step_size and not space.shared.rows:
        tuning = Tuning(algorithm.step_size)
        rounds = math.nan
    else:
        tuning, rounds = tune_paper(scenario, analysis)
        warnings.append(analysis.curvature()[1].warning(algorithm.method))
        if algorithm.step_size is not None:
            tuning = replace(tuning, step_size=algorithm.step_size)
            rounds = math.nan
        else:
            tuning = replace(tuning, is_found=True)
        if algorithm.step_size is None and math.isinf(rounds):
            warnings.append("no step size converged in trial runs, so the one chosen is a guess")
    if algorithm.mode == "async":
        entries = {
            name: np.flatnonzero(cost.curvature(analysis.start, dense=False)).tolist()
            for name, cost in scenario.game.costs.items()
        }
        tuning = replace(tuning, entries=entries)
    return Tuned(replace(scenario, tuning=tuning), rounds, tuple(filter(None, warnings)))


def _without_costs(scenario: Scenario) -> Tuning:
    space = scenario.game.space
    step = scenario.algorithm.step_size
    if step is None:
        raise ScenarioError(
            f"scenario '{scenario.name}' lacks some agents' costs, so the step of method: paper "
            "cannot be tuned: give algorithm.step_size a number, use the files that `mc-game "
            "split` writes, or use method: auto"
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
