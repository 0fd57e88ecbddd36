"""Small drawn games with sums, in lockstep and under random faults, judged by sum_judge.py."""

from __future__ import annotations

import re

import numpy as np
from depots import Depots, varied
from invariants import CheckedSimulation
from numpy.random import RandomState
from site_kinds import draw_site
from sum_judge import Judge
from verdicts import Verdict

from mc_game_ros import Result, Scenario, simulate, solve
from mc_game_ros.verify.prepare import prepare

RATE = 20
_SAYS_INFEASIBLE = re.compile(r"No price|cannot (all )?be met|least excess|[Ii]nfeasible")
_FIGURE = re.compile(r"\b\d+\.?\d*(?:e[-+]?\d+)?")
_PRINTED = 0.01  # of a figure in a message, which has three digits


def judged(judge: Judge, result: Result, needs_excess: bool = True) -> Verdict:
    """A game that cannot be met must end with a message that says so, and gives a least excess."""
    outcome, fault = result.status, ""
    if result.converged:
        fault = judge.fault(result.x, judge.game.decisions(result))
        outcome = "right"
    elif result.infeasible:
        fault = "each member's own constraints can be met"
    elif result.status == "stalled" and _SAYS_INFEASIBLE.search(result.message):
        fault = "the game is feasible" * judge.is_feasible
        outcome = "rightly infeasible"
        if needs_excess and not fault:
            figures = np.array(_FIGURE.findall(result.message), dtype=float)
            if not np.isclose(figures[:, None], judge.least_excess, rtol=_PRINTED).any():
                wanted = f"{judge.least_excess} is not in: {result.message}"
                return Verdict("no least excess", result.rounds, wanted)
    if fault:
        return Verdict("WRONG", result.rounds, f"Judge: {fault}. {result.message}")
    return Verdict(outcome, result.rounds, result.message)


def faults(game: Depots, draw: RandomState) -> tuple[dict, set[str]]:
    """A network, and who has gone at its end."""
    names, events, at = list(game.problems), [], 0.0
    for _ in range(draw.randint(0, 4) if len(names) > 1 else 0):
        at += draw.uniform(0.05, 3)
        kind = draw.choice(["restart", "stop", "leave", "partition"])
        some = [str(a) for a in draw.permutation(names)[: draw.randint(1, len(names))]]
        events.append({"at": at, kind: some})
        if kind != "restart":
            at += draw.uniform(0.1, 8)
            events.append(
                {"at": at, **({"heal": True} if kind == "partition" else {"start": some})}
            )
    gone = {str(draw.choice(names))} if len(names) > 3 and draw.uniform() < 0.4 else set()
    events += [{"at": at + draw.uniform(0.05, 3), "stop": name} for name in gone]
    loss, delay = draw.choice([0, 0.1, 0.3, 0.5]), draw.choice([0, 0.02, 0.1])
    return {"loss": loss, "delay": delay, "jitter": delay / 2, "events": events}, gone


def play(seed: int, way: str, kind: str = "sums", max_rounds: int = 20_000) -> Verdict:
    """Any other `kind` is one of site_kinds.py. `max_rounds` is for a lockstep run."""
    is_site = kind != "sums"
    game, draw = draw_site(kind, seed) if is_site else varied(seed), RandomState([seed, 2])
    network, gone = ({}, set()) if way in ("solve", "lockstep") else faults(game, draw)
    algorithm = {"seed": seed, "max_rounds": max_rounds}
    if network:
        algorithm |= {"mode": "async", "rate": RATE, "max_rounds": 20_000}
    judge = Judge(game, gone)
    algorithm["continuous"] = is_live = way == "live" and judge.is_feasible
    scenario = game.scenario(0 if gone else "hold", algorithm=algorithm, network=network)
    if is_live:
        return play_live(game, prepare(scenario).scenario, gone, draw)
    return judged(judge, solve(scenario) if way == "solve" else simulate(scenario), is_site)


def play_live(game: Depots, scenario: Scenario, gone: set[str], draw: RandomState) -> Verdict:
    """After the faults, and again after one member's cost has changed."""
    clusters = scenario.game.space.clusters
    sizes = [cluster.size for cluster in clusters]
    world = CheckedSimulation(
        scenario, lambda absent: np.repeat([set(c.agents) <= absent for c in clusters], sizes)
    )
    world.advance_to(scenario.network.last_event + 0.5)
    changer = str(draw.choice([name for name in game.problems if name not in gone]))
    for is_changed in (False, True):
        deadline = world.time + 600
        while True:
            agents = {name: each for name, each in world.agents.items() if name not in gone}
            if all(a.settled and world.insides[a.name].absent == gone for a in agents.values()):
                break
            if world.time > deadline:
                return Verdict("never settled", round(world.time * RATE))
            world.advance(1)
        given = {name: agent.own for name, agent in agents.items()}
        if fault := Judge(game, gone).fault(agents[changer].estimate, given):
            return Verdict("WRONG", round(world.time * RATE), f"Judge: {fault}. {is_changed = }")
        problem, extra = game.problems[changer], draw.uniform(-0.3, 0.3)
        agents[changer].set_params({"extra": extra})
        game = game.with_problem(changer, {**problem, "r": problem.get("r", 0) + extra})
    return Verdict("settled right", round(world.time * RATE))
