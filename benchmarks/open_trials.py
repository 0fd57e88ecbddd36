"""Open markets with joins, leaves and updates, amid loss, partitions and restarts.

Factories have one output each, in ordinary clusters or in sums. Such a game has a potential, which
Clarabel minimises. Every `settled` is judged for the members and the update that the agent plays
by. In the end, those must be just the agents that run, with an update if there was any.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import clarabel
import numpy as np
from numpy.random import RandomState
from scipy import sparse
from verdicts import Verdict

from mc_game_ros import Scenario, make_scenario
from mc_game_ros.sim.open_network import OpenNetwork
from mc_game_ros.verify.prepare import prepare

RATE, LEAVE_AFTER, MOST = 20, 5.0, 25.0  # the last is each factory's capacity
ACCURACY = 1e-3  # in outputs of about 10


@dataclass
class Plan:
    is_sum: bool
    clusters: dict[str, list[str]]
    factories: dict[str, tuple[str, float, float]] = field(default_factory=dict)  # cluster, a, b
    events: list[dict[str, Any]] = field(default_factory=list)
    running: set[str] = field(default_factory=set)  # in the end
    caps: dict[float, float] = field(default_factory=dict)  # on the total of sums, by price


def own_problem(agent: Any) -> dict[str, Any]:
    return {"Q": 2 * agent.params["a"], "r": agent.params["b"], "lower": 0, "upper": MOST}


def cluster_cost(x: np.ndarray, cluster: Any) -> float:
    return float(x[cluster.block][0] * (x.sum() - cluster.params["price_intercept"]))


def draw_plan(draw: RandomState) -> Plan:
    sizes = draw.randint(1, 5, draw.randint(2, 4))
    clusters = {f"c{k}": [f"f{k}_{m}" for m in range(size)] for k, size in enumerate(sizes)}
    plan = Plan(draw.uniform() < 0.4, clusters, caps={250.0: draw.uniform(40, 200)})

    def found(name: str, cluster: str) -> dict[str, float]:
        plan.factories[name] = cluster, draw.uniform(0.5, 3), draw.uniform(0, 20)
        plan.running.add(name)
        return dict(zip("ab", plan.factories[name][1:], strict=True))

    for cluster, names in clusters.items():
        for name in names:
            found(name, cluster)
    at = draw.choice([0, 3])
    for number in range(draw.randint(2, 9)):
        at += draw.choice([0, 0.1, 1, 6]) * draw.uniform()
        kind = draw.choice(["join", "join", "update", "leave", "stop", "restart", "partition"])
        some = [str(name) for name in draw.permutation(sorted(plan.running))]
        if kind == "join":
            name, cluster = f"new{number}", str(draw.choice(list(clusters)))
            given = {"agent": name, "cluster": cluster, "params": found(name, cluster)}
            plan.events.append({"at": at, "join": given})
        elif kind == "update":
            plan.caps[price := 251.0 + 10 * number] = draw.uniform(40, 200)
            changes = {"game.params.price_intercept": price}
            changes |= {"shared_constraints.total.upper": plan.caps[price]} if plan.is_sum else {}
            plan.events.append({"at": at, "update": changes})
        elif kind == "partition":
            plan.events.append({"at": at, kind: some[: draw.randint(1, len(some))]})
            plan.events.append({"at": at + draw.uniform(0.1, 2 * LEAVE_AFTER), "heal": True})
        elif kind == "restart":
            plan.events.append({"at": at, kind: some[0]})
        elif len(some) > 4 and len(plan.factories) - len(some) < 2:  # so that most remain
            plan.events.append({"at": at, kind: some[0]})
            plan.running.remove(some[0])
    return plan


def scenario_of(plan: Plan, draw: RandomState, seed: int) -> Scenario:
    graphs = ["ring", "bidirectional_ring", "star", "complete", "random", "tree_ring"]
    own = {"block": "sum"} if plan.is_sum else {"constraints": {"lower": 0, "upper": MOST}}
    clusters = {
        cluster: {
            "agents": {n: dict(zip("ab", plan.factories[n][1:], strict=True)) for n in names},
            "graph": str(draw.choice(graphs)),
            **own,
        }
        for cluster, names in plan.clusters.items()
    }
    game: dict[str, Any] = {"game": {"type": "cournot", "params": {"price_intercept": 250.0}}}
    if plan.is_sum:
        del game["game"]["type"]
        game |= {"own_problem": own_problem, "cluster_cost": cluster_cost}
        game["shared_constraints"] = {"total": {"upper": plan.caps[250.0]}}
    algorithm = {"mode": "async", "continuous": True, "open": True, "rate": RATE, "seed": seed}
    network = {"loss": draw.choice([0, 0.1, 0.3]), "delay": draw.choice([0, 0.02, 0.1])}
    network |= {"jitter": network["delay"] / 2, "events": plan.events}
    links = str(draw.choice(["leaderless", "leader", "complete"]))
    return make_scenario(clusters, **game, links=links, algorithm=algorithm, network=network)


def answer(plan: Plan, names: list[str], price: float, held: Mapping[str, float]) -> np.ndarray:
    everyone = [*names, *held]
    cluster, a, b = map(np.array, zip(*(plan.factories[n] for n in everyone), strict=True))
    slope = np.diag(2 * a) + 1 + (cluster[:, None] == cluster)
    count = len(names)
    offset = b[:count] - price + slope[:count, count:] @ np.array(list(held.values()))
    # A factory that has gone takes its revenue out of its company's cost.
    offset -= (cluster[:count, None] == cluster[count:]) @ np.array(list(held.values()))
    rows = np.vstack([np.eye(count), -np.eye(count), np.ones(count)])
    ends = np.array([*[MOST] * count, *[0] * count, plan.caps[price] if plan.is_sum else 1e4])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-12, 1e-12
    upper = sparse.csc_matrix(np.triu(slope[:count, :count]))
    cone = [clarabel.NonnegativeConeT(len(ends))]
    solver = clarabel.DefaultSolver(upper, offset, sparse.csc_matrix(rows), ends, cone, settings)
    return np.array(solver.solve().x)


def fault(plan: Plan, runner: Any) -> str:
    """Of a settled agent's estimate, and its own decision."""
    agent, price = runner.agent, runner.cost.given["price_intercept"]
    names = [name for name in runner.charter.members if name not in agent.absent]
    labels = agent.setup.space.labels
    found = {
        label[1] or label[0]: x for label, x in zip(labels, agent.outcome.estimate, strict=True)
    }
    held = {} if plan.is_sum else {name: x for name, x in found.items() if name not in names}
    wanted = dict(zip(names, answer(plan, names, price, held), strict=True))
    if plan.is_sum:
        found[runner.name] = agent.outcome.contribution.decision[0]
        totals = {
            c: sum(wanted[n] for n in names if plan.factories[n][0] == c) for c in plan.clusters
        }
        wanted = {**totals, runner.name: wanted[runner.name]}
    is_right = all(abs(found[name] - x) <= ACCURACY for name, x in wanted.items())
    return "" if is_right else f"{runner.name} settled at {found}, not {wanted}"


def play(seed: int) -> Verdict:
    draw = RandomState([seed, 3])
    plan = draw_plan(draw)
    scenario = prepare(scenario_of(plan, draw, seed)).scenario
    world = OpenNetwork(scenario)
    end, checked = scenario.network.last_event, set()
    for now in np.arange(0.1, end + 200, 0.1):
        world.run(until=now)
        settled = {n: core.runner for n, core in world.cores.items() if core.snapshot.is_settled}
        for name, runner in settled.items():
            if (key := (name, runner.charter.rank, runner.agent.absent)) not in checked:
                checked.add(key)
                if problem := fault(plan, runner):
                    return Verdict("WRONG", round(now * RATE), f"At {now:g} s, {problem}")
        charters = {runner.charter for runner in settled.values()}
        if now > end and settled.keys() == plan.running and len(charters) == 1:
            (charter,) = charters
            is_updated = len(plan.caps) == 1 or charter.serial > 0
            if charter.members.keys() == plan.running and is_updated and not world.updates_due:
                return Verdict("settled right", round(now * RATE))
    troubles = {name: core.snapshot.standing.reason for name, core in world.cores.items()}
    return Verdict("never settled", round(now * RATE), str(troubles))
