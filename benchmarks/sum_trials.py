"""Small drawn games with sums, in lockstep and under random faults, judged against Clarabel.

Where the equilibria are many, a result is right if it is feasible and its potential is the least.
"""

from __future__ import annotations

import numpy as np
from depots import Depots, WholeQP, varied
from invariants import CheckedSimulation
from numpy.random import RandomState
from verdicts import Verdict

from mc_game_ros import Scenario, simulate
from mc_game_ros.verify.prepare import prepare

RATE = 20


def is_right(game: Depots, x: np.ndarray, given: dict[str, np.ndarray], absent: set[str]) -> bool:
    whole = WholeQP(game, absent)
    if (answer := whole.solve(1e-11)) is None or set(given) != set(answer[1]):
        return False
    size = max(1.0, *np.abs(answer[0]))
    is_unique = game.slope > 0
    if is_unique and np.abs(x - answer[0]).max() > 1e-5 * size:
        return False
    violation, potential = whole.measure(x, given)
    return violation <= 1e-5 * size and potential <= whole.measure(*answer)[1] + 1e-5 * size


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


def play(seed: int, way: str) -> Verdict:
    game, draw = varied(seed), RandomState([seed, 2])
    network, gone = ({}, set()) if way == "lockstep" else faults(game, draw)
    algorithm = {"seed": seed, "max_rounds": 20_000}
    if network:
        algorithm |= {"mode": "async", "rate": RATE, "continuous": way == "live"}
    scenario = game.scenario(algorithm=algorithm, network=network)
    is_feasible = WholeQP(game, gone).solve() is not None
    if way == "live" and is_feasible:
        return play_live(game, prepare(scenario).scenario, gone, draw)
    scenario = game.scenario(algorithm=algorithm | {"continuous": False}, network=network)
    result = simulate(scenario)
    outcome = result.status
    if result.converged:
        given = {name: u for some in result.by_agent.values() for name, u in some.items()}
        outcome = "right" if is_right(game, result.x, given, gone) else "WRONG"
    elif not is_feasible and "No price" in result.message:
        outcome = "rightly infeasible"
    return Verdict(outcome, result.rounds, result.message)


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
        if not is_right(game, agents[changer].estimate, given, gone):
            return Verdict("WRONG", round(world.time * RATE), f"{is_changed = }")
        problem, extra = game.problems[changer], draw.uniform(-0.3, 0.3)
        agents[changer].set_params({"extra": extra})
        game = game.with_problem(changer, {**problem, "r": problem.get("r", 0) + extra})
    return Verdict("settled right", round(world.time * RATE))
