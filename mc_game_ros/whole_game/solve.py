"""The centralised answer."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import CostError
from ..game_model.kinks import explain_kink, suspected_kink
from ..methods.setup import Algorithm
from ..monitor.convergence import Convergence, Sample
from ..monitor.noise_limit import explain_noise
from ..monitor.result import Result, with_decisions
from ..scenario.scenario import Scenario
from .analysis import Analysis
from .perfect import trial
from .prepare import prepare, refuse_wrong_gradients


def solve(scenario: Scenario) -> Result:
    """Find the equilibrium on one computer that knows every cost: the reference for the agents."""
    scenario.require_costs("solving")
    refuse_wrong_gradients(scenario)
    game = scenario.game
    if game.space.sums:
        return _solve_sums(scenario)
    with np.errstate(all="ignore"):
        analysis = Analysis(scenario)
        x = analysis.solution()
        jacobian, constants = analysis.curvature()
        if (text := constants.warning("central")) and not suspected_kink(game, x, only_joint=False):
            warnings.warn(text, stacklevel=2)
        tolerance = max(scenario.algorithm.tolerance, 1e-9)
        convergence = Convergence(game, replace(scenario.algorithm, tolerance=tolerance))
        convergence.error_estimator.set_jacobian(x, jacobian)
        sample = Sample(0, 0.0, [], x[None], np.zeros(0), locally_converged=True)
        found = convergence.confirm(sample, convergence.assess(sample, stagnant=True))
        gap = convergence.metrics.nash_gap(x, jacobian)
        failure = "No equilibrium found. `mc-game check` may tell why."
        result = Result(
            found.status or "max_rounds",
            found.note
            if found.status
            else explain_kink(game, x) or explain_noise(game, x) or failure,
            multipliers=convergence.multipliers(sample),
            nash_gap=float(np.fmax(gap, found.saving)) if found.saving else gap,
            residual=found.residual,
            method="central",
        )
        return with_decisions(result, scenario, game, sample)


def _solve_sums(scenario: Scenario) -> Result:
    """Newton's method would need a matrix over all members. The price search needs none."""
    tolerance = max(scenario.algorithm.tolerance, 1e-9)
    found = trial(prepare(scenario).scenario, tolerance=tolerance, max_rounds=Algorithm.max_rounds)
    if found.status == "failed":
        raise CostError(scenario.name, found.message, kind="scenario")
    unknown: dict[str, Any] = dict.fromkeys(
        ["consensus_error", "step_size", "time", "messages", "bytes"]
    )
    return replace(found, rounds=0, estimates={}, method="central", **unknown)
