"""The centralised answer."""

from __future__ import annotations

import contextlib
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import CostError, ScenarioError
from ...game.kinks import suspected_kink
from ...methods.setup import Algorithm
from ...numerics.arrays import Array
from ...numerics.blas import ONE_BLAS_THREAD
from ...runs.result import Result, with_decisions
from ...scenario.scenario import Scenario
from ...sim.perfect import trial
from ..analysis import Analysis
from ..evidence import Stage
from ..prepare import prepare, refuse_wrong_gradients
from ..sample import Sample
from ..verdict import Status, Verdict
from ..verifier import Verifier
from ..wording import words

_FINEST = 1e-9  # tolerance: a finer one, or 0, only tells agents to go on
_NOT_FOUND = "No equilibrium found. `mc-game check` may tell why."


def solve(scenario: Scenario) -> Result:
    """Find the equilibrium on one computer that knows every cost: the reference for the agents."""
    scenario.require_costs("solving")
    refuse_wrong_gradients(scenario)
    game = scenario.game
    if game.space.sums:
        return _solve_sums(scenario)
    with np.errstate(all="ignore"), ONE_BLAS_THREAD:
        analysis = Analysis(scenario)
        x = analysis.solution()
        jacobian, constants = analysis.curvature()
        if (text := constants.warning("central")) and not suspected_kink(game, x, only_joint=False):
            warnings.warn(text, stacklevel=2)
        tolerance = max(scenario.algorithm.tolerance, _FINEST)
        verifier = Verifier(game, replace(scenario.algorithm, tolerance=tolerance))
        verifier.error_estimator.set_jacobian(x, jacobian)
        sample = Sample(0, 0.0, [], x[None], np.zeros(0), locally_converged=True)
        errors = verifier.errors(sample)
        verdict = verifier.verdict(sample, errors, Stage.STAGNANT)
        if verdict.status is Status.FAILED:
            raise verdict.facts[0]
        gap = verifier.metrics.nash_gap(x, jacobian)
        if verdict.status is None:
            verdict = verifier.verdict(sample, errors, Stage.GIVEN_UP)
        assert verdict.status is not None
        is_unexplained = verdict == Verdict(Status.MAX_ROUNDS)
        result = Result(
            verdict.status.value,
            _NOT_FOUND if is_unexplained else words(verdict, tolerance),
            multipliers=verifier.multipliers(sample),
            nash_gap=float(np.fmax(gap, verdict.saving)) if verdict.saving else gap,
            residual=errors.residual,
            method="central",
        )
        return with_decisions(result, scenario, game, sample)


def answer(scenario: Scenario) -> Array | None:
    """For a trace. Whatever is wrong with the game, its run has its own words for that."""
    with warnings.catch_warnings(), contextlib.suppress(CostError, ScenarioError):
        warnings.simplefilter("ignore")
        if (result := solve(scenario)).converged:
            return result.x
    return None


def _solve_sums(scenario: Scenario) -> Result:
    """By the agents' own method, which needs no matrix over all members."""
    tolerance = max(scenario.algorithm.tolerance, _FINEST)
    found = trial(prepare(scenario).scenario, tolerance=tolerance, max_rounds=Algorithm.max_rounds)
    if Status(found.status) is Status.FAILED:
        raise CostError(scenario.name, found.message, kind="scenario")
    unknown: dict[str, Any] = dict.fromkeys(
        ["consensus_error", "step_size", "time", "messages", "bytes", "gradient_calls"]
    )
    return replace(found, rounds=0, estimates={}, trace={}, method="central", **unknown)
