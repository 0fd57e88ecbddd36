"""A whole run in virtual time, from a scenario to its result."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import CostError, ScenarioError
from ..numerics.blas import ONE_BLAS_THREAD
from ..runs.metrics_log import Row
from ..runs.monitor import Monitor
from ..runs.result import Result
from ..runs.run_folder import RunFolder
from ..scenario.scenario import Scenario
from ..verify.central.solve import answer
from ..verify.verdict import Status
from .backtest import Backtest
from .open_network import make_network
from .perfect import run_perfect
from .simulation import prepare_to_simulate


def simulate(
    scenario: Scenario,
    *,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[Row], None] | None = None,
    record: str | None = None,
) -> Result:
    """Run the agents in virtual time, under the scenario's `network`, and with its `plant`.

    `out` is a folder for the run's log. `progress` is called with rows of that log, which have
    `round`, `time`, `residual` and `consensus_error`. On Ctrl-C, the KeyboardInterrupt has the
    last estimate as its `result`. `record="all"` logs every round, and "sampled" a selection that
    thins out; the default is the scenario's.
    """
    if record not in (None, "sampled", "all"):
        raise ScenarioError(f'record must be "sampled" or "all", got {record!r}')
    if scenario.plant is not None:
        return Backtest(_recording(scenario, record), out, progress).run()
    scenario = _recording(prepare_to_simulate(scenario), record)
    folder = None if out is None else RunFolder(Path(out), scenario, "sim")
    monitor = Monitor(scenario, folder, progress, reference=partial(answer, scenario))
    with np.errstate(all="ignore"), ONE_BLAS_THREAD:
        try:
            if scenario.algorithm.mode.waits_for_edges and scenario.network.is_perfect:
                run_perfect(monitor)
            else:
                make_network(scenario, monitor).run()
        except CostError as error:
            monitor.fail(error)
        except KeyboardInterrupt as interruption:
            interruption.result = monitor.finish(Status.INTERRUPTED)  # type: ignore[attr-defined]
            raise
    assert monitor.result is not None
    return monitor.result


def _recording(scenario: Scenario, record: str | None) -> Scenario:
    if record is None:
        return scenario
    given = {**scenario.data.get("algorithm", {}), "record": record}
    algorithm = replace(scenario.algorithm, record=record)
    return replace(scenario, algorithm=algorithm, data=scenario.data | {"algorithm": given})
