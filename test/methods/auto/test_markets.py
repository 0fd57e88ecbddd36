"""Linear costs, shared limits and large blocks under `method: auto`, judged with SciPy alone."""

import struct
from dataclasses import replace

import campaign
import market_kinds
import numpy as np
import pytest
from cores import cores_of, deliver, drops, tick
from oracles import ANSWERS, PROBLEMS, assert_near
from verdicts import GOOD, is_right

from mc_game_ros import Simulation, load_scenario, make_scenario, simulate
from mc_game_ros.protocol.codec.methods import codec_for

LIVE = {"mode": "async", "continuous": True}
PRICES = [("p", 1), ("q", 2)]


def assert_is_the_answer(result, name):
    view = np.array(ANSWERS[name].get("view", np.eye(len(result.x))))
    assert result.converged, result.message
    assert_near(view @ result.x, ANSWERS[name]["x"], 1e-4)


@pytest.mark.parametrize("name", ["linear_tariff", "p2p4", "mix5", "two_plants"])
def test_known_markets_take_under_a_thousand_rounds(name):
    scenario = load_scenario(PROBLEMS / f"{name}.yaml", {"algorithm.max_rounds": 1000})
    assert_is_the_answer(simulate(scenario), name)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "kind", ["dispatch24", "prosumers4", "tight_rows5", "low_rank_mix", "linear_tariff11"]
)
def test_so_do_drawn_markets_of_those_kinds(kind, seed):
    assert campaign.play(campaign.Run(kind, seed, "lockstep"), max_rounds=1000).outcome == "right"


@pytest.mark.parametrize("way", [pytest.param("async", marks=pytest.mark.slow), "live"])
@pytest.mark.parametrize("kind", ["dispatch", "prosumers", "linear_tariff", "dependent_rows"])
def test_markets_under_loss_restarts_and_changing_costs(kind, way):
    assert campaign.play(campaign.Run(kind, 4, way)).outcome in GOOD


@pytest.mark.parametrize("name", ["linear_tariff", "p2p4"])
def test_loss_changes_no_point_of_a_search_for_prices(name):
    clean, lossy = (
        simulate(load_scenario(PROBLEMS / f"{name}.yaml", {"network.loss": loss}))
        for loss in (0, 0.3)
    )
    assert clean.rounds == lossy.rounds
    assert_near(lossy.x, clean.x, 1e-9)


def chargers(vans, idle_rows=0, **sections):
    """Two depots of vans that want 2 in each of 4 hours, on a feeder that gives each only 1."""
    feeder = np.tile(np.eye(4), 2 * vans)
    idle = np.random.RandomState(0).uniform(size=(idle_rows, 8 * vans))
    depots = {
        name: {"agents": {name * 2: {"want": 2}}, "dim": 4 * vans, "constraints": {"lower": 0}}
        for name in "pq"
    }
    return make_scenario(
        depots,
        lambda x, agent: ((x[agent.block] - agent.params["want"]) ** 2).sum(),
        lambda x, agent: 2 * (x[agent.block] - agent.params["want"]),
        shared_constraints={
            "A_ub": np.vstack([feeder, idle]),
            "b_ub": [2 * vans] * 4 + [100 * vans] * idle_rows,
        },
        **sections,
    )


@pytest.mark.parametrize("vans", [2, 10], ids=["small blocks", "large blocks"])
def test_idle_rows_add_nothing_to_a_frame(vans):
    few, many = (simulate(chargers(vans, rows, network={"delay": 0.01})) for rows in (0, 200))
    assert_near([*many.x, *many.multipliers], [1] * 8 * vans + [2] * 4 + [0] * 200, 1e-5)
    assert many.bytes / many.messages < 1.05 * few.bytes / few.messages


@pytest.mark.parametrize("vans", [2, 10], ids=["small blocks", "large blocks"])
def test_a_cost_that_keeps_changing_is_followed_along_a_shared_limit(vans):
    world = Simulation(chargers(vans, algorithm=LIVE))
    world.advance(1)
    for step in range(1, 30):
        world.agents["pp"].set_params({"want": 2 + step / 20})
        world.advance(1 / 20)
        # Each hour's two depots pay one price, so they differ by as much as their wants do.
        answer = np.repeat([1 + step / 40, 1 - step / 40], 4 * vans)
        assert_near(world.agents["qq"].estimate, answer, 2.1 / 40)


@pytest.mark.parametrize("mode", ["lockstep", "async"])
def test_a_block_past_the_size_at_which_its_whole_hessian_travels(mode):
    features = {"lockstep": 130, "async": 50}[mode]
    market = replace(market_kinds.lasso(np.random.RandomState(0), features), has_gradient=True)
    algorithm = {"mode": mode, "max_rounds": 2000}
    result = simulate(make_scenario(**market.arguments(), algorithm=algorithm))
    assert result.converged
    assert is_right(market, result)


@pytest.mark.parametrize("mode", ["lockstep", "async"])
def test_a_frame_whose_lengths_do_not_add_up_is_dropped(mode):
    cores = cores_of(chargers(1, algorithm={"mode": mode}))
    edge, frame = tick(cores["pp"])[0]
    p = cores["pp"].runner.agent
    # The first length follows the two versions.
    at = len(frame) - len(codec_for(p.setup, p.name).encode_x(p.outcome.x_message).whole) + 16
    bad = [frame[:at] + struct.pack("<d", length) + frame[at + 8 :] for length in (0, -8, 0.5, 1e9)]
    for junk in [*bad, frame[:-8], frame + bytes(8), frame]:
        deliver(cores, edge, junk)
    assert drops(cores["qq"], edge) == (1, {"wrong size": 6})


@pytest.mark.parametrize("upper", [None, 1e6, 1e20])
def test_a_bound_that_stands_for_none_does_not_set_the_size_of_a_linear_entry(upper):
    limits = {"lower": 0, "upper": upper}
    sellers = {n: {"agents": {n * 2: {"price": p}}, "constraints": limits} for n, p in PRICES}
    scenario = make_scenario(
        sellers,
        lambda x, agent: -agent.params["price"] * x[agent.block][0],
        shared_constraints={"A_ub": [[1, 1], [0, 1]], "b_ub": [3, 2]},
        algorithm={"max_rounds": 100},
    )
    result = simulate(scenario)
    assert result.converged
    assert_near([*result.x, *result.multipliers], [1, 2, 1, 1], 1e-6)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        pytest.param("matrix_game", 35, id="extrapolation in a cycle"),
        pytest.param("matrix_game", 80, id="extrapolation from corner to corner"),
        pytest.param("functions", 31, id="skew coupling, and hardly any curvature"),
        pytest.param("degenerate", 400018, id="extragradients from outside a shared row"),
        pytest.param("dependent_rows", 84, id="opposed rows, of which rounding breaks one"),
        pytest.param("skew", 369, id="a row that ends near 0 makes a narrow box seem vast"),
        pytest.param("rising_price", 8, id="a long way along a face"),
    ],
)
def test_hard_games_of_the_campaign(kind, seed):
    assert campaign.play(campaign.Run(kind, seed, "lockstep"), max_rounds=3000).outcome == "right"


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        pytest.param("absolute", 20, id="when the sure method has reached the answer"),
        pytest.param("dependent_rows", 60, id="when prices that are nearly right leave a bias"),
        pytest.param("mixed_units", 500, id="when absent clusters fill a shared row"),
        pytest.param("rising_price", 1, id="when two swap full hours, and a third has room"),
        *(
            pytest.param(kind, seed, id=f"under full limits: {kind}", marks=pytest.mark.slow)
            for kind, seed in [
                ("mixed_units", 0), ("all_tight", 2), ("skew", 0), ("dispatch", 1), ("absolute", 1),
            ]
        ),
    ],
)  # fmt: skip
def test_agents_settle_on_hard_schedules(kind, seed):
    assert campaign.play(campaign.Run(kind, seed, "live")).outcome == "settled right"


def test_solve_accepts_one_of_many_equilibria_that_noise_leaves_beside_several_bounds():
    assert campaign.play(campaign.Run("mixed_units", 310, "solve")).outcome == "right"
