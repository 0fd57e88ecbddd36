"""Before any run: refuses a game that cannot work, and gives `method: paper` its step."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import CostError, as_refusal
from ..game.given_gradient import check_start
from ..methods.paper_tuner.guess import equal_shares, guess_tuning
from ..methods.paper_tuner.tuner import find_tuning
from ..methods.setup import Tuning
from ..methods.start import initial_estimates
from ..numerics.blas import ONE_BLAS_THREAD
from ..scenario.scenario import Scenario
from .analysis import Analysis


@dataclass(frozen=True)
class Prepared:
    scenario: Scenario
    rounds: float = math.nan  # to expect in lockstep, where the tuner chose the step
    game_warning: str = ""
    step_warning: str = ""

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.game_warning, self.step_warning)))


# Agents that share a Scenario prepare it once, also if one process holds several games.
_PREPARED: WeakKeyDictionary[Scenario, Prepared] = WeakKeyDictionary()


def prepare(scenario: Scenario, analysis: Analysis | None = None) -> Prepared:
    """A scenario that carries its tuning, as split files and run folders do, is left as it is."""
    if scenario.tuning is not None:
        return Prepared(scenario)
    if scenario not in _PREPARED:
        with ONE_BLAS_THREAD:
            _PREPARED[scenario] = _prepare(scenario, analysis)
    return _PREPARED[scenario]


def refuse_wrong_gradients(scenario: Scenario) -> None:
    """Each agent does this for itself before its first step, but this is quicker to tell."""
    game, algorithm = scenario.game, scenario.algorithm
    start = initial_estimates(game.space, algorithm, scenario.agents[:1])[0]
    with as_refusal():
        check_start(game.costs.values(), start, algorithm.tolerance)


def _prepare(scenario: Scenario, analysis: Analysis | None) -> Prepared:
    game = scenario.game
    algorithm = scenario.algorithm
    if algorithm.method != "paper":
        if analysis is None and game.is_complete and game.is_affine and game.all_terms:
            Analysis(scenario)  # which refuses a game that is certainly not monotone
        is_shared_out = algorithm.own is not None and scenario.shares_are_stated
        entries = equal_shares(game.space) if is_shared_out else {}
        tuning = Tuning(algorithm.step_size or 1.0, entries=entries)
        return Prepared(replace(scenario, tuning=tuning))
    if not game.is_complete:
        return Prepared(replace(scenario, tuning=guess_tuning(scenario)))
    with np.errstate(all="ignore"):
        _try_first_gradients(scenario)
        try:
            return _for_paper(scenario, analysis or Analysis(scenario))
        except CostError as error:
            raise error.at("before round 1") from error


def _for_paper(scenario: Scenario, analysis: Analysis) -> Prepared:
    algorithm = scenario.algorithm
    space = scenario.game.space
    game_warning = step_warning = ""
    if algorithm.step_size and not space.shared.rows:
        tuning = Tuning(algorithm.step_size)
        rounds = math.nan
    else:
        found = analysis.curvature()[1]
        tuning, rounds = find_tuning(scenario, analysis.solution(), found.mu, found.lipschitz)
        game_warning = found.warning(algorithm.method)
        if algorithm.step_size is not None:
            tuning = replace(tuning, step_size=algorithm.step_size)
            rounds = math.nan
        else:
            tuning = replace(tuning, is_found=True)
        if algorithm.step_size is None and math.isinf(rounds):
            step_warning = "no step size converged in trial runs, so the one chosen is a guess"
    if algorithm.mode.survives_absence:
        entries = {
            name: np.flatnonzero(cost.curvature(analysis.start)).tolist()
            for name, cost in scenario.game.costs.items()
        }
        tuning = replace(tuning, entries=entries)
    return Prepared(replace(scenario, tuning=tuning), rounds, game_warning, step_warning)


def _try_first_gradients(scenario: Scenario) -> None:
    """So that a cost which fails at once is reported before any process starts."""
    starts = initial_estimates(scenario.game.space, scenario.algorithm, scenario.agents)
    try:
        scenario.game.gradients(starts)
    except CostError as error:
        raise error.at("round 0") from error
