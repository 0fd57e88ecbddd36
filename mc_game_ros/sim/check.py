"""What can be known of a scenario before it runs."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import CostError, ScenarioError
from ..game_model.cost import Cost
from ..game_model.kinks import suspected_kink
from ..monitor.monitor import Monitor
from ..numerics.arrays import Array, max_norm, shorten
from ..numerics.derivatives import typical_point
from ..numerics.projection import Projector
from ..protocol.start import initial_estimates
from ..scenario.build_functions import check_jacobians
from ..scenario.scenario import Scenario
from ..topology.graph import Graph, mixing_rate
from ..topology.weak_points import vital_agents, vital_edges
from ..tuning.analysis import Analysis, Monotonicity
from ..tuning.tune import tune
from .perfect import run_perfect

_MOST_VERSIONS = 300  # several times what a hard game needs
_ERROR_MARGIN = 4  # times the errors from a coarse cost's noise, which may be half out


def check(scenario: Scenario) -> dict[str, Any]:
    """Facts and warnings. What rules a run out is raised."""
    space = scenario.game.space
    topology = scenario.topology
    algorithm = scenario.algorithm
    facts: dict[str, Any] = {
        "status": "valid",
        "name": scenario.name,
        "agents": len(space.agents),
        "clusters": len(space.clusters),
        "size": space.size,
        "x_graph": _graph_facts(topology.x, topology.x.row_weights()),
        "y_graphs": {n: _graph_facts(g, g.column_weights()) for n, g in topology.y.items()},
        "mode": algorithm.mode,
        "method": algorithm.method,
    }
    if algorithm.mode == "async":
        facts["vital_agents"] = vital_agents(topology)
        facts["vital_edges"] = vital_edges(topology)
    convex = space.region.convex
    if convex:
        check_jacobians(convex, typical_point(space.local))
        facts["jacobians"] = {
            kind: list(dict.fromkeys(p.name for p in convex.pieces if (p.jacobian is None) == none))
            for kind, none in (("given", False), ("numerical", True))
        }
    analysis = None
    warnings = []
    if scenario.game.is_complete:
        with np.errstate(all="ignore"):
            analysis = Analysis(scenario)
            points = [] if scenario.game.is_affine else _sample_points(scenario, analysis)
            if convex:
                check_jacobians(convex, analysis.solution())
            facts["gradient"] = _check_gradients(scenario, points)
            found = _monotonicity(scenario, analysis, points)
        facts.update(mu=found.mu, L=found.lipschitz, sampled=not scenario.game.is_affine)
        warnings.append(found.warning(algorithm.method))
        warnings.append(suspected_kink(scenario.game, analysis.solution(), only_joint=False))
    tuned = tune(scenario, analysis)
    facts["step_size"] = tuned.scenario.require_tuning().step_size
    facts["expected_rounds"] = round(tuned.rounds) if math.isfinite(tuned.rounds) else None
    warnings += [text for text in tuned.warnings if "monotone" not in text]
    if algorithm.method == "auto":
        facts["expected_rounds"] = None if analysis is None else _rounds(tuned.scenario)
    elif algorithm.step_size is not None and analysis is not None:
        free = replace(scenario, algorithm=replace(algorithm, step_size=None), tuning=None)
        advised = tune(free, analysis)
        step = facts["auto_step_size"] = advised.scenario.require_tuning().step_size
        # The fastest step lies only a little short of the longest stable one.
        if algorithm.step_size > 1.3 * step:
            warnings.append(f"the step may be too long to converge; auto would take {step:g}")
        elif math.isfinite(advised.rounds):
            facts["expected_rounds"] = round(advised.rounds * max(1, step / algorithm.step_size))
    if (facts["expected_rounds"] or 0) > algorithm.max_rounds:
        warnings.append(f"max_rounds ({algorithm.max_rounds:,}) is less than the run should need")
    return {**facts, "warnings": [text for text in warnings if text]}


def _rounds(scenario: Scenario) -> int | None:
    """Of a trial in lockstep, on a perfect network."""
    most = _MOST_VERSIONS * len(scenario.agents)  # no version takes many more rounds than agents
    algorithm = replace(scenario.algorithm, mode="lockstep", continuous=False, max_rounds=most)
    monitor = Monitor(replace(scenario, algorithm=algorithm))
    with np.errstate(all="ignore"):
        run_perfect(monitor)
    return monitor.result.rounds if monitor.result and monitor.result.converged else None


def _graph_facts(graph: Graph, weights: Array) -> dict[str, Any]:
    return {
        "edges": len(graph.links),
        "strongly_connected": True,
        "mixing_rate": mixing_rate(weights),
    }


def _sample_points(scenario: Scenario, analysis: Analysis) -> list[Array]:
    """Feasible points round the start and the equilibrium, and between the two."""
    space = scenario.game.space
    project = Projector(space.feasible)
    draw = np.random.RandomState(0)
    centre = analysis.solution()
    start = initial_estimates(space, scenario.algorithm, scenario.agents[-1:])[0]
    spread = np.maximum(np.abs(centre - start), 1.0)
    count = 12 if space.size <= 30 else 2  # each costs a Jacobian
    around = [project(centre + spread * draw.uniform(-1, 1, space.size)) for _ in range(count)]
    # A tenth of the way to the start takes a point off the bounds, where a cost may fail.
    return [analysis.start, *(0.9 * point + 0.1 * analysis.start for point in around)]


def _monotonicity(scenario: Scenario, analysis: Analysis, points: list[Array]) -> Monotonicity:
    samples = [analysis.curvature()[1]]
    for point in points:
        try:
            samples.append(Monotonicity.of(scenario.game.jacobian(point), scenario.game))
        except CostError:  # the agents may never come here
            continue
    worst = min(samples, key=lambda sample: sample.ratio)
    return replace(
        worst, mu=min(s.mu for s in samples), lipschitz=max(s.lipschitz for s in samples)
    )


def _check_gradients(scenario: Scenario, points: list[Array]) -> str:
    costs = list(scenario.game.costs.values())
    if scenario.game.is_affine:
        return "built in"
    if costs[0].game_type.gradient is None:
        return "numerical"
    local = scenario.game.space.local
    for cost in costs:
        # Differences are poor right at a bound, where costs may bend sharply.
        faults = [
            _mismatch(cost, x, np.minimum(x - local.lower, local.upper - x) > 1e-2)
            for x in points[:5]
        ]
        if sum(map(bool, faults)) > 1:
            raise ScenarioError(next(filter(None, faults)))
    return "matches the cost"


def _mismatch(cost: Cost, x: Array, inside: Array) -> str:
    try:
        (given, its_error), (measured, error) = cost.measure(x), cost.numerical_gradient(x)
        # Far above the error of differences, and far below that of a wrong term.
        noise = 1e-9 * abs(cost.value(x)) + 1e-4 * max(max_norm(given), max_norm(measured)) + 1e-8
    except CostError:
        return ""
    wrong = (np.abs(given - measured) - _ERROR_MARGIN * (its_error + error)) * inside[
        cost.agent.block
    ]
    place = int(np.argmax(wrong))
    if wrong[place] <= noise:
        return ""
    point = shorten(x)
    return (
        f"the gradient of agent {cost.agent.name} does not match its cost: at x = {point}, entry "
        f"{place} is {given[place]:.6g}, and the cost's slope is {measured[place]:.6g}"
    )
