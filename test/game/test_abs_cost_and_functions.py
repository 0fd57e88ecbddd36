"""Absolute values and curved constraints, against closed forms and SciPy's SLSQP."""

import json
import shutil

import numpy as np
import pytest
import yaml
from oracles import ANSWERS, PROBLEMS, assert_near
from scipy.optimize import minimize

from mc_game_ros import ScenarioError, load_scenario, make_scenario, simulate, solve

ASYNC = {"algorithm": {"mode": "async"}, "network": {"loss": 0.3}}
WAYS = {
    "solve": lambda make: solve(make()),
    "lockstep": lambda make: simulate(make()),
    "async": lambda make: simulate(make(**ASYNC)),
}
EACH_WAY = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)


def assert_solved(result, answer, within=1e-5):
    assert result.converged, result.message
    assert_near(result.x, answer, within)
    assert 0 <= result.nash_gap < 1e-5 and result.residual <= 1e-6


def restated(name, folder):
    """The problem with its absolute values moved into `abs_cost`."""
    shutil.copy(PROBLEMS / f"{name}.py", folder)
    data = yaml.safe_load((PROBLEMS / f"{name}.yaml").read_text())
    for cluster in data["clusters"].values():
        key, agents = "b" if name == "microgrid_abs" else "wear", cluster["agents"].values()
        weights = np.repeat([agent[key] for agent in agents], cluster.get("dim", 1) // len(agents))
        cluster["abs_cost"] = {"weight": weights.tolist()}
        for agent in agents:
            agent[key] = 0
    (folder / "restated.yaml").write_text(yaml.safe_dump(data, sort_keys=False))
    return lambda **sections: load_scenario("restated.yaml", sections)


@EACH_WAY
@pytest.mark.parametrize("name", ["kink", "kink_gradient", "microgrid_abs"])
def test_problems_with_absolute_values(name, way, tmp_path):
    result, answer = way(restated(name, tmp_path)), ANSWERS[name]
    assert result.converged, result.message
    assert_near(np.array(answer.get("view", np.eye(len(result.x)))) @ result.x, answer["x"], 1e-3)
    assert result.nash_gap < 1e-4


@pytest.mark.parametrize("command", ["sim", "solve"])
@pytest.mark.parametrize(
    "name", ["kink", "kink_gradient", pytest.param("microgrid_abs", marks=pytest.mark.slow)]
)
def test_a_kink_in_a_users_function_is_named(name, command, cli):
    code, result, _ = cli(command, PROBLEMS / f"{name}.yaml")
    assert (code, "abs_cost" in result["message"]) == (1, True)
    assert name == "microgrid_abs" or "cluster p1 has a kink in entry 0" in result["message"]


@pytest.mark.parametrize("how", [simulate, solve])
def test_a_kink_that_entries_share_does_not_pass_for_the_answer(how):
    """Central differences give each of three tied entries half the peak charge, not a third."""

    def cost(x, agent):
        return ((x - 5) ** 2).sum() + 6 * x.max()

    team = {"team": {"agents": {"a": {}}, "dim": 3}}
    result = how(make_scenario(team, cost, algorithm={"initial": 3.5}))
    assert not result.converged or np.allclose(result.x, 4)
    assert "kink" in result.message


class PotentialGame:
    """Two clusters whose gradients are those of one convex quadratic, which SLSQP can minimise."""

    def __init__(self, seed):
        self.draw = draw = np.random.RandomState(seed)
        self.sizes = draw.randint(2, 5, 2)
        self.size = size = self.sizes.sum()
        root = draw.normal(size=(size, size))
        self.matrix, self.pull = (
            root @ root.T / size + 0.3 * np.eye(size),
            3 * draw.normal(size=size),
        )
        self.blocks = slice(0, self.sizes[0]), slice(self.sizes[0], size)

    def make(self, extras, unit=1.0, **sections):
        half = {"Q": self.matrix / 2 / unit**2, "r": self.pull / 2 / unit}
        clusters = {
            f"c{k}": {"agents": {f"a{k}": half, f"b{k}": half}, "dim": size, **extras[k]}
            for k, size in enumerate(self.sizes)
        }
        return make_scenario(clusters, game={"type": "quadratic"}, **sections)

    def least(self, constraints, weight=0.0, centre=0.0, bounds=(None, None)):
        n = self.size

        def objective(z):
            return z[:n] @ self.matrix @ z[:n] / 2 + self.pull @ z[:n] + np.sum(weight * z[n:])

        rows = [lambda z, g=g: -np.atleast_1d(g(z[:n])) for g in constraints]
        rows += [lambda z, sign=sign: z[n:] - sign * (z[:n] - centre) for sign in (1, -1)]
        found = minimize(
            objective, np.zeros(2 * n), method="SLSQP", bounds=[bounds] * n + [(0, 100)] * n,
            constraints=[{"type": "ineq", "fun": row} for row in rows],
            options={"ftol": 1e-14, "maxiter": 1000},
        )  # fmt: skip
        return found.x[:n]


def random_case(seed, unit=1.0):
    """Some of: absolute values, a norm, a vector of functions, a linear row and a shared cap."""
    game = PotentialGame(seed)
    draw, (first, second) = game.draw, game.blocks
    weight = draw.uniform(0, 4, game.size) * (draw.uniform(size=game.size) < 0.7) * (seed % 2)
    centre, rates = draw.normal(size=game.size) * (seed % 4 == 1), draw.uniform(0.2, 2, game.size)
    extras = [
        {
            "abs_cost": {"weight": weight[block] / unit, "centre": centre[block] * unit},
            "constraints": {"lower": -4 * unit, "upper": 4 * unit},
        }
        for block in game.blocks
    ]
    extras[1]["constraints"] |= {"A_ub": [np.ones(game.sizes[1])], "b_ub": [unit]}
    constraints, shared = [lambda x: x[second].sum() - 1], {}

    def speed(block, params):
        return np.linalg.norm(block / unit) - 1.5

    def growth(block, params):
        return [np.exp(block[0] / unit) + block[1] / unit - 2, (block[1] / unit) ** 4 - 3]

    def emissions(x, params):
        return rates @ (x / unit) ** 2 - 3

    if seed % 3:
        extras[0]["constraints"]["function"], extras[1]["constraints"]["function"] = speed, growth
        constraints += [
            lambda x: speed(x[first] * unit, {}),
            lambda x: growth(x[second] * unit, {}),
        ]
    if seed % 3 != 1:
        shared = {"function": emissions}
        constraints.append(lambda x: emissions(x * unit, {}))
    answer = game.least(constraints, weight, centre, (-4, 4))
    return lambda **more: game.make(extras, unit, shared_constraints=shared, **more), answer


@EACH_WAY
@pytest.mark.parametrize("seed", range(6))
def test_random_games_against_slsqp(seed, way):
    make, answer = random_case(seed)
    assert_solved(way(make), answer, 2e-5)


@pytest.mark.parametrize("unit", [1e-5, 1e6])
@pytest.mark.parametrize("seed", [3, 5])
def test_units_do_not_matter(seed, unit):
    make, answer = random_case(seed, unit)
    for result in (simulate(make()), solve(make())):
        assert result.converged, result.message
        assert_near(result.x / unit, answer, 1e-4)


def disc(block, params):
    return block @ block - params["radius"] ** 2


def linear(x, agent):
    return -np.dot(agent.params["price"], x[agent.block])


def pair(cost=linear, constraints=None, **sections):
    clusters = {
        name: {"agents": {name.lower(): {"price": [price]}}, "constraints": constraints or {}}
        for name, price in (("A", 3), ("B", 4))
    }
    return make_scenario(clusters, cost, game={"params": {"radius": 2}}, **sections)


@EACH_WAY
def test_linear_costs_under_a_shared_quadratic_cap(way):
    """x is 2 (3, 4) / 5, and (3, 4) = 2 x times the multiplier."""
    result = way(lambda **more: pair(shared_constraints={"function": disc}, **more))
    assert_solved(result, [1.2, 1.6])
    assert_near(result.multipliers, [1.25], 1e-5)


@EACH_WAY
def test_the_multipliers_of_a_clusters_own_function(way):
    result = way(lambda **more: pair(constraints={"function": disc}, **more))
    assert_solved(result, [2, 2])
    assert_near(np.ravel(list(result.cluster_multipliers.values())), [0.75, 1.0], 1e-5)


def test_the_gap_and_the_residual_away_from_the_answer():
    """At 0.5, (x - 3)^2 + 2|x| is 7.25. It is least at the limit of 1.5, with 5.25."""
    from mc_game_ros.game.metrics import Metrics

    team = {"agents": {"a": {}}, "abs_cost": {"weight": 2}, "constraints": {"function": disc}}
    game = make_scenario(
        {"team": team}, lambda x, agent: (x[0] - 3) ** 2, game={"params": {"radius": 1.5}}
    ).game
    assert Metrics(game).nash_gap(np.array([0.5])) == pytest.approx(2.0)
    assert Metrics(game).residual(np.array([0.5])) == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("function", "more", "words"),
    [
        (lambda b, p: b @ b + 1, {}, "is empty"),
        (lambda b, p: b @ b - 1, {"lower": 2}, "is empty"),
        (lambda b, p: [np.linalg.norm(b - 3) - 1, np.linalg.norm(b + 3) - 1], {}, "is empty"),
        (lambda b, p: 1 - b @ b, {}, "not convex"),
        (lambda b, p: 0.3 - np.linalg.norm(b - [3, 1]), {"lower": -5, "upper": 5}, "not convex"),
        (lambda b, p: b[0] * b[1] - 1, {"lower": 0}, "not convex"),
        (lambda b, p: b @ b <= 1, {}, "at most 0 where"),
        (lambda b, p: p["radius"], {}, "KeyError"),
        ("disk", {}, "no function 'disk'"),
    ],
)
def test_useless_functions_are_refused(function, more, words):
    team = {"agents": {"a": {}}, "dim": 2, "constraints": {"function": function, **more}}
    with pytest.raises(ScenarioError, match=words):
        make_scenario({"team": team}, lambda x, agent: x @ x)


def test_a_hyperbola_in_the_convex_form_that_the_message_advises():
    limits = {"function": lambda b, p: 1 / b[0] - b[1], "lower": 0.01}
    team = {"agents": {"a": {}}, "dim": 2, "constraints": limits}
    scenario = make_scenario({"team": team}, lambda x, a: x @ x, algorithm={"max_rounds": 200})
    assert_solved(simulate(scenario), [1, 1])


@pytest.mark.parametrize(
    "extra", [{"abs_cost": {"weight": 1}}, {"constraints": {"function": disc}}]
)
def test_the_papers_method_says_what_it_cannot_take(extra):
    with pytest.raises(ScenarioError, match="method: paper cannot take"):
        make_scenario(
            {"team": {"agents": {"a": {}}, **extra}}, linear,
            game={"params": {"radius": 1}}, algorithm={"method": "paper"},
        )  # fmt: skip


RADIO = """
import numpy as np

def in_range(x, params):
    return np.linalg.norm(x[:2] - x[2:]) - 2
"""


def test_a_built_in_game_takes_its_functions_from_its_files(cli, tmp_path):
    (tmp_path / "radio.py").write_text(RADIO)
    data = {
        "version": 1,
        "game": {"type": "fleet", "files": ["radio.py"]},
        "clusters": {n: {"agents": {n: {"target": [x, 0]}}} for n, x in (("a", -3), ("b", 3))},
        "shared_constraints": {"function": "in_range"},
    }
    (tmp_path / "s.yaml").write_text(json.dumps(data))
    assert cli("check", "s.yaml")[1]["warnings"] == []
    assert (
        cli("sim", "s.yaml", "--out", "run")[0] == cli("split", "s.yaml", "--out", "parts")[0] == 0
    )
    (tmp_path / "radio.py").unlink()
    assert cli("check", "parts/a.yaml")[0] == 0
    result = cli("sim", "run/scenario_as_run.yaml")[1]
    assert_near(result["x"] + result["multipliers"], [-1, 0, 1, 0, 4], 1e-5)
