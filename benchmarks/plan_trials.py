"""The campaign's games, solved plan by plan under its fault schedules.

Plans are asked for throughout the faults. After those, one agent's cost changes with each of a few
more, and an independent judge checks each.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import schedules
import sum_trials
from depots import varied
from market_kinds import draw_market
from numpy.random import RandomState
from site_kinds import draw_site
from sum_judge import Judge
from verdicts import Verdict

from mc_game_ros import Scenario, ScenarioError, Simulation

_JUDGED, _PERIOD, _PATIENCE = 3, 2.0, 600.0  # plans; seconds between those before; for each
# The agent that changes, its new parameters, and whether an x and the agents' `own` are right.
Change = tuple[str, dict[str, Any], Callable[[np.ndarray, dict[str, np.ndarray]], bool]]


def play(kind: str, seed: int, has_sums: bool) -> Verdict:
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = (_of_sums if has_sums else _of_market)(kind, seed, RandomState([seed, 3]))
        return Verdict("rightly infeasible") if found is None else _play(*found)


def _of_market(kind: str, seed: int, draw: RandomState) -> tuple[Scenario, Iterator[Change]]:
    trial = schedules.market_trial(draw_market(kind, seed), seed)
    events = trial.network["events"]
    events[:] = [
        e for e in events if not isinstance(e.get("stop", e.get("leave")), str)
    ]  # a leaver's
    scenario = trial.scenario(continuous=True, leave_after=4 * schedules.LEAVE_AFTER)
    name = str(draw.choice(trial.answers.agents))

    def changes() -> Iterator[Change]:
        for _ in range(_JUDGED):
            game, shift = trial.answers.changed(name, draw)
            values = np.array(scenario.game.costs[name].given["r"]) + shift
            yield name, {"r": values}, lambda x, _, game=game: game.may_settle_at(x, ())

    return scenario, changes()


def _of_sums(kind: str, seed: int, draw: RandomState) -> tuple[Scenario, Iterator[Change]] | None:
    game = varied(seed) if kind == "sums" else draw_site(kind, seed)
    if not Judge(game).is_feasible:
        return None
    network, gone = sum_trials.faults(game, draw)
    del network["events"][len(network["events"]) - len(gone) :]
    algorithm = {"seed": seed, "mode": "async", "continuous": True, "rate": sum_trials.RATE}
    name = str(draw.choice(list(game.problems)))
    problem = game.problems[name]

    def changes() -> Iterator[Change]:
        for extra in draw.uniform(-0.3, 0.3, _JUDGED):
            judge = Judge(game.with_problem(name, {**problem, "r": problem.get("r", 0) + extra}))
            yield name, {"extra": extra}, lambda x, owns, judge=judge: not judge.fault(x, owns)

    return game.scenario(algorithm=algorithm, network=network), changes()


def _play(scenario: Scenario, changes: Iterator[Change]) -> Verdict:
    world, step = Simulation(scenario), 0
    agents, rate = world.agents, scenario.algorithm.rate
    while world.time < scenario.network.last_event:
        for agent in agents.values():
            with contextlib.suppress(ScenarioError):  # it has stopped
                agent.replan(step)
        world.advance(_PERIOD)
        step += 1
    world.advance(2 * _PERIOD * bool(step))
    for changer, params, is_right in changes:
        step += 1
        for name, agent in agents.items():
            agent.replan(step, params if name == changer else None)
        deadline = world.time + _PATIENCE
        while not all(agent.plan and agent.plan.step == step for agent in agents.values()):
            troubles = {agent.trouble for agent in agents.values()}
            if world.time > deadline or any(f"no plan {step}:" in each for each in troubles):
                return Verdict("no plan", round(world.time * rate), " ".join(sorted(troubles)))
            world.advance(1 / rate)
        plans = {name: agent.plan for name, agent in agents.items() if agent.plan}
        blocks = [plans[cluster.agents[0]].decision for cluster in scenario.game.space.clusters]
        owns = {name: plan.own for name, plan in plans.items()}
        if changer not in plans[changer].late and not is_right(np.concatenate(blocks), owns):
            return Verdict("WRONG", round(world.time * rate), f"plan {step}")
    return Verdict("right", round(world.time * rate))
