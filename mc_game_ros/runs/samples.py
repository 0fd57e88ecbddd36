"""One report from each agent, put together as a sample."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..game.error_bound import ErrorBound
from ..numerics.arrays import Array
from ..protocol.reports import Report
from ..scenario.scenario import Scenario
from ..verify.sample import Sample, Spent


def sample_of(
    reports: Sequence[Report],
    scenario: Scenario,
    time: float,
    spent: Spent,
    absent: frozenset[str],
    *,
    may_end: bool,
    knows_costs: bool,
) -> Sample:
    """Unless the monitor `knows_costs`, the sample has the agents' own gradients."""
    space = scenario.game.space
    mapping = None
    if not knows_costs:
        mapping = np.zeros(space.size)
        for report in reports:
            mapping[space.cluster_of[report.agent].block] += report.gradient
    held = space.held(absent, scenario.require_tuning().entries) if absent else None
    for report in reports if held is not None else ():
        held[space.cluster_of[report.agent].block] |= report.held  # type: ignore[index]
    loads: dict[str, Array] = {}
    for report in (report for report in reports if len(report.load)):
        name = space.cluster_of[report.agent].name
        loads[name] = report.load + loads.get(name, 0)
    return Sample(
        max(report.round for report in reports),
        time,
        [report.agent for report in reports],
        np.array([report.estimates[-1] for report in reports]),
        np.mean([report.multipliers for report in reports], axis=0),
        absent,
        may_end and all(report.may_end for report in reports),
        mapping,
        held,
        all(report.locally_converged for report in reports),
        all(report.at_precision_limit for report in reports),
        ErrorBound(*np.max([report.error_bound for report in reports], axis=0).tolist()),
        {r.agent: r.contribution for r in reports if r.contribution is not None},
        all(report.is_confirmed for report in reports),
        spent,
        {
            space.cluster_of[r.agent].name: r.cluster_multipliers
            for r in reports
            if len(r.cluster_multipliers)
        },
        [report.agent for report in reports if report.is_excluded],
        loads,
        max(report.flatness for report in reports),
    )
