"""A constraint's own parameters and Jacobian, its sparsity, and its noise."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracles import assert_near
from scipy.optimize import brentq
from scipy.sparse import csr_matrix
from scipy.special import logsumexp, softmax

from mc_game_ros import ScenarioError, load_scenario, make_scenario, simulate, solve
from mc_game_ros.numerics.convex import ConstraintFunction, ConvexConstraints
from mc_game_ros.numerics.polytope import Polytope
from mc_game_ros.verify.central.check import check

BOTH = pytest.mark.parametrize("how", [solve, simulate])
WANT = np.array([6.0, 8.0])

GAME = """
import numpy as np

def cost(x, agent):
    return float(((x[agent.block].reshape(-1, 2)[agent.index] - [6, 8]) ** 2).sum())

def disc(pq, params):
    return pq @ pq - params["radius"] ** 2

def disc_slope(pq, params):
    return 2 * pq

def cap(x, params):
    return params["rates"] @ x - params["most"]

def cap_slope(x, params):
    return params["rates"]
"""
FILE = """
version: 1
game: {type: game.py, params: {radius: 5, most: 5}}
clusters:
  a:
    dim: 4
    agents:
      big: {constraints: {function: disc}}
      small:
        constraints: {function: {name: disc, params: {radius: 2}, jacobian: disc_slope}}
  b:
    dim: 2
    agents: {c: {}}
    constraints: {function: [disc, {name: disc, params: {radius: 1}}]}
  d: {dim: 2, agents: {e: {}}}
shared_constraints:
  function:
  - {name: cap, params: {rates: !file rates.csv}, jacobian: cap_slope}
"""
ANSWER = [3, 4, 1.2, 1.6, 0.6, 0.8, 1.5, 3.5]


@pytest.fixture
def file(tmp_path):
    (tmp_path / "game.py").write_text(GAME)
    (tmp_path / "rates.csv").write_text("0\n" * 6 + "1\n" * 2)
    (tmp_path / "s.yaml").write_text(FILE)
    return tmp_path / "s.yaml"


def disc(block, params):
    return block @ block - params["radius"] ** 2


def disc_slope(block, params):
    return 2 * block


def pull(x, agent):
    return ((x - agent.params.get("want", WANT)) ** 2).sum()


def alone(function, own=None, public=None, cost=pull, gradient=None, **limits):
    agent = {**(own or {}), "constraints": {"function": function, **limits}}
    return make_scenario(
        {"team": {"agents": {"unit": agent}, "dim": 2}}, cost, gradient,
        game={"params": public or {}}, algorithm={"max_rounds": 300},
    )  # fmt: skip


def test_own_params_survive_run_folders_and_split_files(file, cli):
    original = load_scenario(file)
    facts = cli("check", file)[1]
    assert facts["jacobians"] == {"given": ["disc", "cap"], "numerical": ["disc"]}
    assert_near(cli("sim", file, "--out", "run")[1]["x"], ANSWER, 1e-5)
    assert cli("split", file, "--out", "parts")[0] == 0
    file.with_name("rates.csv").unlink()
    assert_near(solve(load_scenario("run/scenario_as_run.yaml")).x, ANSWER, 1e-5)
    for part in map(load_scenario, Path("parts").glob("*.yaml")):
        assert (part.digest, part.public_parts) == (original.digest, original.public_parts)


@pytest.mark.parametrize(
    ("key", "value", "differs"),
    [
        ("clusters.a.agents.small.constraints.function.params.radius", 2.0, None),
        ("clusters.a.agents.big.constraints.function", {"name": "disc", "params": {}}, None),
        ("clusters.a.agents.big.constraints.function.params.radius", 3, "a.constraints.*params"),
        ("clusters.b.constraints.function.1.params.radius", 3, "b.constraints.*params"),
        ("clusters.b.constraints.function.0.jacobian", "disc_slope", "b.constraints.*jacobian"),
        ("shared_constraints.function.0.params.rates", np.ones(8), "shared_constraints.*params"),
    ],
)
def test_what_counts_in_the_digest(file, key, value, differs):
    old, new = load_scenario(file), load_scenario(file, {key: value})
    changed = {place for place, _ in old.public_parts.items() ^ new.public_parts.items()}
    assert (old.digest != new.digest) == bool(differs)
    expected = [differs.replace("*", "function.")] if differs else []
    assert [place.removeprefix("clusters.") for place in changed] == expected


@BOTH
def test_python_callables_and_a_sparse_jacobian(how):
    """The rows are x0 <= 1 and x0 + x1 <= 9. On the first, the disc leaves x1 the root of 3."""
    rows = {
        "name": lambda x, params: params["A_ub"] @ x - [1, 9],
        "params": {"A_ub": np.array([[1, 0], [1, 1]])},
        "jacobian": lambda x, params: csr_matrix(params["A_ub"]),
    }
    ball = {"name": disc, "params": {"radius": 2}, "jacobian": disc_slope}
    result = how(alone([rows, ball], public={"radius": 7}))
    assert result.converged
    assert_near(result.x, [1, 3**0.5], 1e-5)


@pytest.mark.parametrize(
    ("function", "more", "words"),
    [
        ({"params": {}}, {}, "'name' is missing"),
        ({"name": disc, "radius": 2}, {}, "numbers go under `params`"),
        ({"name": disc, "jacobain": "a"}, {}, "did you mean 'jacobian'"),
        (disc, {"params": {"radius": 2}}, "write function: {name: "),
        ({"name": disc, "params": [2]}, {}, "function.params: expected a mapping"),
        ({"name": disc, "params": {"radius": np.nan}}, {}, "finite"),
        ({"name": disc, "params": {"radius": disc}}, {}, "got function"),
        ([disc, 3], {}, r"function\[1\]: expected text or a mapping"),
        ({"name": disc, "jacobian": "disk"}, {}, "jacobian: .* no function 'disk'"),
        ({"name": disc, "jacobian": lambda x, p: np.eye(2)}, {}, r"expected \(1, 2\)"),
        ({"name": disc, "jacobian": lambda x, p: None}, {}, "in its jacobian .* returned None"),
        (lambda x, p: x - p["top"], {}, "never an agent's.*params: {top: "),
    ],
)
def test_bad_entries_are_refused(function, more, words):
    with pytest.raises(ScenarioError, match=words):
        alone(function, public={"radius": 1}, **more)


def single(function):
    return lambda x, params: function(x.astype(np.float32), params)


@pytest.mark.parametrize("wrap", [lambda function: function, single], ids=["double", "single"])
@pytest.mark.parametrize("factors", [(2, 2), (2, 2.02), (2, 0), (-2, -2)])
def test_check_compares_a_jacobian(wrap, factors):
    slope = wrap(lambda x, params: x * np.array(factors, dtype=x.dtype))
    entry = {"name": wrap(disc), "params": {"radius": 2}, "jacobian": slope}
    if factors == (2, 2):
        assert check(alone(entry))["jacobians"]["given"]
        return
    with pytest.raises(ScenarioError, match=r"its jacobian .* does not match it"):
        check(alone(entry))


@pytest.mark.parametrize("digits", [2, 4])
def test_check_allows_for_a_coarse_cost_and_still_sees_a_wrong_gradient(digits):
    def with_gradient(factor):
        return alone(
            disc, public={"radius": 20}, cost=lambda x, agent: round(pull(x, agent), digits),
            gradient=lambda x, agent: np.round(factor * (x - WANT), digits),
        )  # fmt: skip

    assert check(with_gradient(2))["gradient"] == "matches the cost"
    with pytest.raises(ScenarioError, match="does not match its cost"):
        check(with_gradient(2.5))


class Counted:
    def __init__(self, function, size, lower=-np.inf, upper=np.inf):
        self.calls, self._function = 0, function
        self._box = box = replace(
            Polytope.free(size), lower=np.full(size, lower), upper=np.full(size, upper)
        )
        count = len(self(box.clip(np.ones(size))))
        self.convex = ConvexConstraints([ConstraintFunction("g", self, slice(0, size), count)], box)

    def __call__(self, x):
        self.calls += 1
        assert np.array_equal(self._box.clip(x), x)
        return np.atleast_1d(self._function(x))


def test_the_calls_do_not_grow_with_a_sparse_function():
    """Each value is the square of a difference of neighbours."""
    chain = Counted(lambda x: np.diff(x) ** 2 - 1, 100)
    steps = np.diff(np.eye(100), axis=0)
    for x in np.random.RandomState(0).randn(2, 100):
        chain.calls = 0
        slopes, hessian = chain.convex.jacobian(x), chain.convex.hessian(x, np.ones(99))
        assert slopes == pytest.approx(2 * np.diff(x)[:, None] * steps, abs=1e-9)
        assert hessian == pytest.approx(2 * steps.T @ steps, abs=1e-4)
    assert chain.calls < 30


CURVES = {
    "ball": (lambda x: x @ x - 1, lambda x: 2 * x),
    "norm": (lambda x: np.linalg.norm(x) - 1, lambda x: x / np.linalg.norm(x)),
    "softmax": (lambda x: logsumexp(9 * x) - 1, lambda x: 9 * softmax(9 * x)),
    "inverse": (lambda x: (1 / (x + 3.001)).sum() - 0.5, lambda x: -1 / (x + 3.001) ** 2),
}


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-6] * 3, [1e8] * 3, [1e-5, 1, 1e6]])
@pytest.mark.parametrize("name", CURVES)
def test_slopes_in_any_units_and_on_bounds(name, units):
    (function, slope), units = CURVES[name], np.array(units)
    convex = Counted(lambda x: function(x / units), 3, lower=-3 * units).convex
    for x in np.array([[0.5, -0.7, 0.9], [0, 1, 1e-9], [-3, 0, 2], [40, 1, 0]]):
        rows, errors, noise = convex.tangents(x * units)
        miss = np.abs(rows[0] * units - slope(x))
        assert miss.max() < 1e-7 * np.abs(slope(x)).max() and not noise.any()
        assert (miss <= 10 * errors[0] * units + 1e-8).all()


def test_a_derivative_does_not_depend_on_those_before_it():
    points = np.random.RandomState(0).randn(12, 3)
    used, fresh = (Counted(CURVES["norm"][0], 3).convex for _ in range(2))
    for x in points:
        found = used.jacobian(x), used.hessian(x, np.ones(1))
    assert np.array_equal(found[0], fresh.jacobian(x))
    assert np.array_equal(found[1], fresh.hessian(x, np.ones(1)))


@BOTH
@pytest.mark.parametrize("power", [1, 2])
def test_a_hinge_that_no_sample_opens(how, power):
    """x1 counts only beyond 1000. At (-1, 1001), the pull is along the normal (1, power)."""

    def hinge(x, params):
        return [x[0] + max(0.0, x[1] - 1000) ** power, -x[1] - 5]

    result = how(alone(hinge, {"want": np.array([2, 1001 + 3 * power])}))
    assert result.converged
    assert result.x == pytest.approx([-1, 1001], abs=1e-3)


def test_functions_that_never_fall_below_zero():
    assert_near(solve(alone(lambda x, p: np.maximum(0, x - 1) ** 2)).x, [1, 1], 1e-6)
    result = solve(alone(lambda x, p: max(0, x @ x - 4) ** 2))
    assert not result.converged or np.allclose(result.x, [1.2, 1.6], rtol=0, atol=1e-4)


def by_bisection(x, params):
    """The length of x, from an inner solver."""
    return brentq(lambda r: r**3 + r - (x @ x) ** 1.5 - (x @ x) ** 0.5, 0, 1e4, xtol=1e-4) - 2


COARSE = {
    "float32 line": (single(lambda x, p: x @ np.float32([0.6, 0.8]) - 2), 1e-4),
    "float32 disc": (single(lambda x, p: x @ x - 4), 1e-4),
    "float32 norm": (single(lambda x, p: np.linalg.norm(x) - 2), 1e-3),
    "rounded result": (lambda x, p: round(x @ x - 4, 3), 1e-2),
    "rounded inputs": (lambda x, p: (np.round(x, 4) ** 2).sum() - 4, 1e-2),
    "inner solver": (by_bisection, 1e-2),
}


@BOTH
@pytest.mark.parametrize("name", COARSE)
def test_coarse_functions_are_solved_as_far_as_they_allow(name, how):
    function, within = COARSE[name]
    result = how(alone(function, lower=-50, upper=50))
    assert result.converged, result.message
    assert_near(result.x, [1.2, 1.6], within)
    if "float32" not in name:
        claimed = re.search(r"noise in the constraint .* within (\S+),", result.message)
        assert np.abs(result.x - [1.2, 1.6]).max() <= float(claimed[1])


def test_a_coarse_shared_function_ends_the_run():
    clusters = {name: {"agents": {name: {}}} for name in "ab"}
    shared = {"function": COARSE["rounded result"][0]}
    result = simulate(
        make_scenario(clusters, pull, shared_constraints=shared, algorithm={"max_rounds": 300})
    )
    assert result.converged and "noise in the constraint" in result.message
    assert_near(result.x, [1.2, 1.6], 1e-2)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (single(lambda x, p: 1 - x @ x), "not convex"),
        (single(lambda x, p: x[0] - x[1] ** 2 / 1000), "not convex"),
        (lambda x, p: round(x[0] * x[1] - 1, 2), "not convex"),
        (lambda x, p: np.sin(np.round(x, 3)).sum(), "not convex"),
        (single(lambda x, p: x @ x + 0.01), "is empty"),
    ],
)
def test_noise_excuses_no_real_fault(function, words):
    with pytest.raises(ScenarioError, match=words):
        alone(function)
