"""What can be known of a scenario before it runs."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ...errors import CostError, as_refusal
from ...game.given_gradient import check_gradient
from ...game.graphs.graph import Graph, mixing_rate
from ...game.graphs.weak_points import vital_agents, vital_edges
from ...game.kinks import suspected_kink
from ...methods.start import initial_estimates
from ...numerics.arrays import Array
from ...numerics.derivatives.given_slopes import AROUND, check_jacobians
from ...numerics.qp.projection import Projector
from ...runs.result import Result
from ...scenario.scenario import Scenario
from ...sim.perfect import trial
from ..analysis import Analysis, Monotonicity
from ..prepare import prepare, refuse_wrong_gradients
from ..verdict import Status

_MOST_VERSIONS = 300  # several times what a hard game needs
_SUM_ROUNDS = 40  # for a version: five sweeps of a tree with four levels


def check(scenario: Scenario) -> dict[str, Any]:
    """Facts and warnings. What rules a run out is raised."""
    space = scenario.game.space
    topology = scenario.topology
    algorithm = scenario.algorithm
    # With sums there are no weights, which would be a matrix over all members.
    turns = [] if space.sums else topology.turns or [topology]
    facts: dict[str, Any] = {
        "status": "valid",
        "name": scenario.name,
        "agents": len(space.agents),
        "clusters": len(space.clusters),
        "size": space.size,
        "x_graph": _graph_facts(topology.x, [turn.x.row_weights() for turn in turns]),
        "y_graphs": {
            name: _graph_facts(graph, [turn.y[name].column_weights() for turn in turns])
            for name, graph in topology.y.items()
        },
        "mode": algorithm.mode.name,
        "method": algorithm.method,
    }
    if algorithm.mode.survives_absence:
        facts["vital_agents"] = vital_agents(topology)
        facts["vital_edges"] = vital_edges(topology)
    convex = space.region.convex
    if convex:
        facts["jacobians"] = {
            kind: list(dict.fromkeys(p.name for p in convex.pieces if (p.jacobian is None) == none))
            for kind, none in (("given", False), ("numerical", True))
        }
    analysis = outcome = None
    warnings = []
    refuse_wrong_gradients(scenario)
    if space.sums:
        facts["members"] = _check_members(scenario)
    if scenario.game.is_complete:
        if space.sums:
            outcome = _trial(prepare(scenario).scenario)
            if not outcome.converged:
                warnings.append(f"a trial run ended as {outcome.status}. {outcome.message}")
        with np.errstate(all="ignore"):
            analysis = Analysis(scenario, None if outcome is None else outcome.x)
            points = [] if scenario.game.is_affine else _sample_points(scenario, analysis)
            facts["gradient"] = _check_gradients(scenario, points)
            with as_refusal():
                check_jacobians(convex, analysis.solution(), AROUND)
            found = _monotonicity(scenario, analysis, points)
        facts.update(mu=found.mu, L=found.lipschitz, sampled=not scenario.game.is_affine)
        warnings.append(found.warning(algorithm.method))
        warnings.append(suspected_kink(scenario.game, analysis.solution(), only_joint=False))
    prepared = prepare(scenario, analysis)
    facts["step_size"] = prepared.scenario.require_tuning().step_size
    facts["expected_rounds"] = round(prepared.rounds) if math.isfinite(prepared.rounds) else None
    warnings.append(prepared.step_warning)
    if algorithm.method != "paper":
        if analysis is not None:
            outcome = outcome or _trial(prepared.scenario)
        facts["expected_rounds"] = outcome.rounds if outcome and outcome.converged else None
        if algorithm.own and outcome and Status(outcome.status) is Status.DIVERGED:
            warnings.append(f"a trial run in lockstep diverged; check {algorithm.method}'s options")
    elif algorithm.step_size is not None and analysis is not None:
        free = replace(scenario, algorithm=replace(algorithm, step_size=None), tuning=None)
        advised = prepare(free, analysis)
        step = facts["auto_step_size"] = advised.scenario.require_tuning().step_size
        # The fastest step lies only a little short of the longest stable one.
        if algorithm.step_size > 1.3 * step:
            warnings.append(f"the step may be too long to converge; auto would take {step:g}")
        elif math.isfinite(advised.rounds):
            facts["expected_rounds"] = round(advised.rounds * max(1, step / algorithm.step_size))
    if (facts["expected_rounds"] or 0) > algorithm.max_rounds:
        warnings.append(f"max_rounds ({algorithm.max_rounds:,}) is less than the run should need")
    return {**facts, "warnings": [text for text in warnings if text]}


def _trial(scenario: Scenario) -> Result:
    # No version takes many more rounds than there are agents, or than a sum's sweeps take.
    rounds = _SUM_ROUNDS if scenario.game.space.sums else len(scenario.agents)
    outcome = trial(scenario, max_rounds=_MOST_VERSIONS * rounds)
    if Status(outcome.status) is Status.FAILED and (
        scenario.game.space.sums or scenario.algorithm.own
    ):
        raise CostError(scenario.name, outcome.message, kind="scenario")
    return outcome


def _check_members(scenario: Scenario) -> dict[str, Any]:
    """Of the members of sums, those whose problems the file has."""
    costs = [cost for cost in scenario.game.costs.values() if cost.own is not None]
    return {
        "count": sum(len(cluster.agents) for cluster in scenario.game.space.sums),
        "checked": len(costs),
        "infeasible": [cost.agent.name for cost in costs if cost.is_excluded],
    }


def _graph_facts(graph: Graph, weights: list[Array]) -> dict[str, Any]:
    """`weights` are those of each round in turn."""
    return {
        "edges": len(graph.links),
        "strongly_connected": True,
        "mixing_rate": mixing_rate(weights) if weights else None,
        "depth": max(graph.hops_to(graph.root).values()),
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
    costs = scenario.game.all_terms
    if scenario.game.is_affine:
        return "built in" if costs else "none is needed"
    given = [cost for cost in costs if cost.game_type.gradient is not None]
    with as_refusal():
        for cost, x in product(given, points[:5]):
            check_gradient(cost, x, scenario.algorithm.tolerance)
    return "matches the cost" if len(given) == len(costs) else "numerical"
