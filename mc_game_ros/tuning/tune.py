"""Gives a scenario the settings that its agents need. Only `method: paper` has any to find."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import CostError, ScenarioError
from ..numerics.polytope import row_norms
from ..protocol.setup import Tuning
from ..protocol.start import initial_estimates
from ..scenario.scenario import Scenario
from .analysis import Analysis
from .paper_tuner import tune_paper


@dataclass(frozen=True)
class Tuned:
    scenario: Scenario
    rounds: float = math.nan  # to expect in lockstep, where the tuner chose the step
    warnings: tuple[str, ...] = ()


# Agents that share a Scenario tune it once, also if one process holds several games.
_TUNED: WeakKeyDictionary[Scenario, Tuned] = WeakKeyDictionary()


def tune(scenario: Scenario, analysis: Analysis | None = None) -> Tuned:
    """A scenario that carries its tuning, as split files and run folders do, is left as it is."""
    if scenario.tuning is not None:
        return Tuned(scenario)
    if scenario not in _TUNED:
        _TUNED[scenario] = _tune(scenario, analysis)
    return _TUNED[scenario]


def _tune(scenario: Scenario, analysis: Analysis | None) -> Tuned:
    game = scenario.game
    algorithm = scenario.algorithm
    if algorithm.method == "auto":
        if analysis is None and game.is_complete and game.is_affine:
            Analysis(scenario)  # which refuses a game that is certainly not monotone
        return Tuned(replace(scenario, tuning=Tuning(algorithm.step_size or 1.0)))
    if not game.is_complete:
        return Tuned(replace(scenario, tuning=_without_costs(scenario)))
    with np.errstate(all="ignore"):
        _try_first_gradients(scenario)
        try:
            return _tune_with_costs(scenario, analysis or Analysis(scenario))
        except CostError as error:
            raise error.at("before round 1") from error


def _tune_with_costs(scenario: Scenario, analysis: Analysis) -> Tuned:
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
            name: np.flatnonzero(cost.curvature(analysis.start)).tolist()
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
    curvature = 0.1 / step  # a guess: a step that works is about a tenth of its inverse
    penalty = [float(curvature / norm**2) for norm in row_norms(space.shared_rows[0])]
    entries = {
        agent: list(range(share.start, share.stop))
        for cluster in space.clusters
        for agent, share in cluster.shares().items()
    }
    dual_step = curvature / len(space.agents) if penalty else 0.0
    return Tuning(step, penalty=penalty, dual_step=dual_step, entries=entries)


def _try_first_gradients(scenario: Scenario) -> None:
    """So that a cost which fails at once is reported before any process starts."""
    starts = initial_estimates(scenario.game.space, scenario.algorithm, scenario.agents)
    try:
        scenario.game.gradients(starts)
    except CostError as error:
        raise error.at("round 0") from error
