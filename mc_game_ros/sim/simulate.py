"""The two answers that need no ROS: the simulated agents', and the centralised one."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import CostError
from ..game_model.kinks import explain_kink, suspected_kink
from ..monitor.convergence import Convergence, Sample
from ..monitor.metrics_log import Row
from ..monitor.monitor import Monitor
from ..monitor.noise_limit import explain_noise
from ..monitor.result import Result, with_decisions
from ..monitor.run_folder import RunFolder
from ..protocol.setup import Algorithm
from ..scenario.scenario import Scenario
from ..tuning.analysis import Analysis
from ..tuning.tune import tune
from .open_network import OpenNetwork
from .perfect import run_perfect, trial
from .virtual import VirtualNetwork


def simulate(
    scenario: Scenario,
    *,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[Row], None] | None = None,
) -> Result:
    """Run the agents in virtual time, under the scenario's `network` section.

    `out` is a folder for the run's log. `progress` is called with rows of that log, which have
    `round`, `time`, `residual` and `consensus_error`. On Ctrl-C, the KeyboardInterrupt has the
    last estimate as its `result`.
    """
    scenario.require_costs("a simulation")
    tuned = tune(scenario)
    for text in tuned.warnings:
        warnings.warn(text, stacklevel=2)
    scenario = tuned.scenario
    monitor = Monitor(
        scenario, None if out is None else RunFolder(Path(out), scenario, "sim"), progress
    )
    with np.errstate(all="ignore"):
        try:
            if scenario.algorithm.mode == "lockstep" and scenario.network.is_perfect:
                run_perfect(monitor)
            else:
                (OpenNetwork if scenario.algorithm.open else VirtualNetwork)(monitor).run()
        except CostError as error:
            monitor.fail(error)
        except KeyboardInterrupt as interruption:
            interruption.result = monitor.finish("interrupted")  # type: ignore[attr-defined]
            raise
    assert monitor.result is not None
    return monitor.result


def solve(scenario: Scenario) -> Result:
    """Find the equilibrium on one computer that knows every cost: the reference for the agents."""
    scenario.require_costs("solving")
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
        found = convergence.assess(sample, stagnant=True)
        failure = "No equilibrium found. `mc-game check` may tell why."
        result = Result(
            found.status or "max_rounds",
            found.note
            if found.status
            else explain_kink(game, x) or explain_noise(game, x) or failure,
            multipliers=convergence.multipliers(sample),
            nash_gap=convergence.metrics.nash_gap(x, jacobian),
            residual=found.residual,
            method="central",
        )
        return with_decisions(result, scenario, game, sample)


def _solve_sums(scenario: Scenario) -> Result:
    """Newton's method would need a matrix over all members. The price search needs none."""
    tolerance = max(scenario.algorithm.tolerance, 1e-9)
    found = trial(tune(scenario).scenario, tolerance=tolerance, max_rounds=Algorithm.max_rounds)
    if found.status == "failed":
        raise CostError(scenario.name, found.message, kind="scenario")
    unknown: dict[str, Any] = dict.fromkeys(
        ["consensus_error", "step_size", "time", "messages", "bytes"]
    )
    return replace(found, rounds=0, estimates={}, method="central", **unknown)
