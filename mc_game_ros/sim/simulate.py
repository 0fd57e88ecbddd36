"""The two answers that need no ROS: the simulated agents', and the centralised one."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..errors import CostError
from ..game.equilibrium import shared_multipliers
from ..game.metrics import Metrics
from ..monitor.judge import Judge, Row
from ..monitor.result import Result
from ..monitor.run_folder import RunFolder
from ..scenario.scenario import Scenario
from ..tuning.analysis import Analysis
from ..tuning.tune import tune
from .perfect import run_perfect
from .virtual import VirtualNetwork


def simulate(
    scenario: Scenario,
    *,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[Row], None] | None = None,
) -> Result:
    """Run the agents in virtual time, under the scenario's `network` section.

    `out` is a folder for the run's log. `progress` is called with rows of that log, which have
    `round`, `time`, `residual` and `consensus_error`.
    """
    scenario.require_costs("a simulation")
    tuned = tune(scenario)
    for text in tuned.warnings:
        warnings.warn(text, stacklevel=2)
    scenario = tuned.scenario
    judge = Judge(
        scenario, None if out is None else RunFolder(Path(out), scenario, "sim"), progress
    )
    with np.errstate(all="ignore"):
        try:
            if scenario.algorithm.mode == "lockstep" and scenario.network.is_perfect:
                run_perfect(judge)
            else:
                VirtualNetwork(judge).run()
        except CostError as error:
            judge.fail(error)
        except KeyboardInterrupt:
            judge.finish("interrupted")
            raise
    assert judge.result is not None
    return judge.result


def solve(scenario: Scenario) -> Result:
    """Find the equilibrium on one computer that knows every cost: the reference for the agents."""
    scenario.require_costs("solving")
    game = scenario.game
    with np.errstate(all="ignore"):
        analysis = Analysis(scenario)
        solution = analysis.solution()
        x, constants = solution.x, analysis.curvature()[1]
        if text := constants.warning():
            warnings.warn(text, stacklevel=2)
        found = solution.residual <= max(scenario.algorithm.tolerance, 1e-9)
        return Result(
            "converged" if found else "max_rounds",
            "" if found else "No point met the tolerance. `mc-game check` may tell why.",
            x=x,
            decisions={name: x[block] for name, block in scenario.blocks.items()},
            multipliers=shared_multipliers(game.space, x, game.mapping(x)),
            nash_gap=Metrics(game).nash_gap(x),
            residual=solution.residual,
            method="central",
        )
