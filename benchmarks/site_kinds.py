"""Small drawn games with sums, as energy sites state them. A step is an hour, and power is in kW.

Each is feasible by construction, but for those of `site_infeasible`: its limits lie between the
peak that the members would choose and one that they can keep to.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from depots import Depots, Device, Phasors, Problem, generator, linear_battery, van
from numpy.random import RandomState
from scipy import sparse
from whole_qp import Array, WholeQP

# The shares of the three phases in a device's power.
PHASE_SHARES = np.array([*np.eye(3), [1 / 3] * 3, [0.45, 0.3, 0.25]])
# Each line's current, from those of loads between phases a and b, b and c, and c and a.
LINES = np.array([[1, 0, -1], [-1, 1, 0], [0, -1, 1]]) * np.exp(1j * np.deg2rad([30, -90, 150]))
_STEEP = 0.2  # a price slope at which the members flatten their load, whatever the tariff


def _wear(draw: RandomState) -> float:
    return draw.choice([0, 1e-3, draw.uniform(0.005, 0.02)])


def car(draw: RandomState, steps: int) -> Problem:
    return {**van(draw, steps), "Q": _wear(draw)}


def load(draw: RandomState, steps: int) -> Problem:
    """It has no choice."""
    power = draw.uniform(2, 12, steps).round(1)
    return {"lower": power, "upper": power}


def solar(draw: RandomState, steps: int) -> Problem:
    sun = np.maximum(-np.cos(2 * np.pi * (np.arange(steps) + 0.5) / steps), 0)
    return {"Q": _wear(draw), "lower": -(draw.uniform(3, 15) * sun).round(2), "upper": 0}


def soft_car(draw: RandomState, steps: int, penalty: float) -> Problem:
    """The last entry of u is the energy not delivered. Some need more than they can take."""
    given = car(draw, steps)
    need = given["b_eq"] * draw.choice([1, 1, 1, 2.5])
    return {
        "Q": np.r_[np.full(steps, given["Q"]), 0],
        "r": np.r_[np.zeros(steps), penalty],
        "lower": 0,
        "upper": np.r_[given["upper"], draw.choice([need, np.inf])],
        "A_eq": np.ones((1, steps + 1)),
        "b_eq": need,
        "matrix": np.eye(steps, steps + 1),
    }


def storage(draw: RandomState, steps: int) -> Problem:
    """u is the charge, the discharge and the energy held. It ends no emptier than it starts."""
    power, efficiency = draw.uniform(3, 15), draw.choice([1, 0.95, 0.85])
    capacity = power * draw.uniform(1, 4)
    start = capacity * draw.choice([0, 0.5, 0.5, 1])
    eye, last = sparse.eye(steps), np.arange(steps) == steps - 1
    balance = [-efficiency * eye, eye / efficiency, eye - sparse.eye(steps, k=-1)]
    return {
        "Q": np.repeat([1, 1, 0], steps) * _wear(draw),
        "r": np.repeat([1, 1, 0], steps) * draw.choice([0, 0.005]),
        "lower": np.r_[np.zeros(2 * steps), start * last],
        "upper": np.repeat([power, power, capacity], steps),
        "A_eq": sparse.hstack(balance, "csr"),
        "b_eq": start * last[::-1],
        "matrix": sparse.hstack([eye, -eye, sparse.csr_matrix((steps, steps))], "csr"),
    }


def heat_pump(draw: RandomState, steps: int, penalty: float = 0.0) -> Problem:
    """u is the power and the room's temperature. With a penalty, it is also how far that is too
    low, and the pump may be too weak."""
    kept, gain = draw.uniform(0.8, 0.97), draw.uniform(0.3, 1)
    outside = draw.uniform(-8, 8) - 4 * np.cos(2 * np.pi * np.arange(steps) / steps)
    holding = (1 - kept) * (21 - outside.min()) / gain
    power = holding * draw.uniform(0.6 if penalty else 1.05, 2)
    eye, none = sparse.eye(steps), sparse.csr_matrix((steps, steps))
    comfort, width = draw.choice([0, 0.02]), (3 if penalty else 2) * steps
    balance = sparse.hstack([-gain * eye, eye - kept * sparse.eye(steps, k=-1), none], "csr")
    problem = {
        "Q": np.repeat([_wear(draw), comfort, 0], steps)[:width],
        "r": np.repeat([0, -21 * comfort, penalty], steps)[:width],
        "lower": np.repeat([0, -np.inf if penalty else 19, 0], steps)[:width],
        "upper": np.repeat([power, 23, np.inf], steps)[:width],
        "A_eq": balance[:, :width],
        "b_eq": (1 - kept) * outside + 21 * kept * (np.arange(steps) == 0),
        "matrix": sparse.eye(steps, width, format="csr"),
    }
    if penalty:
        problem |= {"A_ub": sparse.hstack([none, -eye, -eye], "csr"), "b_ub": np.full(steps, -19.0)}
    return problem


def _penalty(draw: RandomState) -> float:
    return 10.0 ** draw.randint(3, 10)


def _site(draw: RandomState, devices: Sequence[Device], clusters: int = 0) -> Depots:
    """With no limits yet. Its first member is the first device. One in twenty is larger."""
    is_large = draw.uniform() < 0.05
    steps = 48 if is_large else int(draw.choice([4, 6, 8, 12, 24]))
    count = max(draw.randint(12, 31) if is_large else draw.randint(2, 13), clusters)
    clusters = clusters or draw.randint(1, min(count, 3) + 1)
    members: dict[str, dict[str, Problem]] = {f"site{k}": {} for k in range(clusters)}
    for place in range(count):
        device = devices[draw.randint(len(devices)) if place else 0]
        members[f"site{place % clusters}"][f"m{place}"] = device(draw, steps)
    tariff = 0.25 - 0.1 * np.cos(2 * np.pi * (np.arange(steps) / steps - draw.uniform(0, 0.3)))
    tariff = (tariff + draw.normal(0, 0.01, steps)).round(draw.choice([1, 4]))
    return Depots(tariff, draw.choice([0, 0, 1e-3, 0.02 / count]), members)


def _limiter(draw: RandomState, game: Depots) -> Callable[[Array], float]:
    """Draws a limit for the largest of some rows on x, or phasors. All can be met together."""
    answers = [WholeQP(each).solve() for each in (game, replace(game, slope=_STEEP))]

    def limit(rows: Array) -> float:
        values = [rows @ answer[0] for answer in answers]
        free, calm = ((abs(each) if np.iscomplexobj(each) else each).max() for each in values)
        return float(np.ceil(100 * (calm + draw.uniform(0.05, 0.7) * max(free - calm, 0.5))) / 100)

    return limit


def _limited(draw: RandomState, game: Depots, unpenalised: Depots | None = None) -> Depots:
    """As a rule on a feeder, and with a cap on some clusters."""
    limit, steps = _limiter(draw, unpenalised or game), len(game.tariff)
    blocks = np.split(np.eye(steps * len(game.members)), len(game.members))
    for name, rows in zip(game.members, blocks, strict=True):
        if draw.uniform() < 0.3:
            game.limits[name] = {"upper": limit(rows)}
    if draw.uniform() < 0.8:
        game.feeder = np.full(steps, limit(sum(blocks)))
    return game


def _with_penalty(draw: RandomState, devices: Callable[[float], Sequence[Device]]) -> Depots:
    """The limits are drawn for a mild penalty, which Clarabel can take as it is."""
    penalty, seed = _penalty(draw), draw.randint(2**31)
    mild, game = (_site(RandomState(seed), devices(each)) for each in (100.0, penalty))
    return _limited(draw, game, mild)


def _widened(game: Depots, matrix_of: Callable[[], Array], tariff: Array) -> Depots:
    """For a longer block, to which each member adds its power times a matrix."""

    def widened(problem: Problem) -> Problem:
        return {**problem, "matrix": matrix_of() @ problem.get("matrix", np.eye(len(game.tariff)))}

    members = {
        cluster: {name: widened(each) for name, each in some.items()}
        for cluster, some in game.members.items()
    }
    return replace(game, tariff=tariff, members=members)


def _with_meters(draw: RandomState, game: Depots, power: Array) -> Depots:
    """A further entry of each block is the peak of `power @ block`, which a meter sells to it."""
    size = len(game.tariff)
    game = _widened(game, lambda: np.eye(size + 1, size), np.r_[game.tariff, 0])
    rows, rate = np.c_[power, -np.ones(len(power))], draw.choice([0.1, 1, 12])
    for name, some in game.members.items():
        bounds = {
            "lower": draw.choice([0, draw.uniform(0, 20)]),
            "upper": draw.choice([500, np.inf]),
        }
        some[f"{name}_meter"] = {"r": rate, **bounds, "matrix": np.eye(size + 1)[:, -1:]}
        game.limits[name] = {"A_ub": rows, "b_ub": np.zeros(len(power))}
    return game


def penalties(draw: RandomState) -> Depots:
    """Of 1e3 to 1e9 on energy not delivered. Some feeders are so weak that it must be paid."""
    game = _with_penalty(draw, lambda penalty: [partial(soft_car, penalty=penalty)])
    if game.feeder is not None and draw.uniform() < 0.3:
        game.feeder *= draw.uniform(0.3, 0.9)
    return game


def shedding(draw: RandomState) -> Depots:
    """Plants meet each bus's load exactly, and what they cannot meet is shed, with no bound."""
    money, penalty = draw.choice([1, 100]), _penalty(draw)

    def plant(draw: RandomState, steps: int) -> Problem:
        given = {"lower": 0, "upper": draw.uniform(0, 30, draw.choice([1, steps])) * np.ones(steps)}
        return {"Q": _wear(draw), "r": money * round(draw.uniform(0, 0.6), 2), **given}

    game = _site(draw, [plant, plant, plant, storage])
    steps = len(game.tariff)
    for name, some in game.members.items():
        demand = (draw.uniform(2, 20, steps) * len(some)).round(1)
        some[f"{name}_shed"] = {"r": penalty, "lower": 0}
        equal = {"A_eq": np.eye(steps), "b_eq": demand}
        game.limits[name] = [{"lower": demand, "upper": demand}, equal][draw.randint(2)]
    return replace(game, tariff=np.zeros(steps), slope=0.0)


def ties(draw: RandomState) -> Depots:
    """Linear costs, twin members and equal prices, with a tie-breaker of 1e-3 to 1e-12 or none."""
    breaker, early = draw.choice([0, 1e-3, 1e-6, 1e-9, 1e-12, 1e-12]), draw.choice([0, 1])
    is_linear, seed = draw.uniform() < 0.25, draw.randint(2**31)

    def tied(draw: RandomState, steps: int) -> Problem:
        given = van(RandomState(seed) if draw.uniform() < 0.4 else draw, steps)
        r = early * np.arange(steps) / steps + is_linear * breaker * draw.uniform(size=steps)
        return {**given, "Q": 2 * breaker * (not is_linear), "r": r}

    game = _site(draw, [tied, tied, tied, linear_battery])
    tariff = game.tariff.round(1) * draw.choice([0, 1])
    return _limited(draw, replace(game, tariff=tariff, slope=0.0))


def stores(draw: RandomState) -> Depots:
    """Batteries with states and losses. At a negative price, they charge and discharge at once."""
    game = _site(draw, [storage, storage, load, solar, car, generator])
    return _limited(draw, replace(game, tariff=game.tariff - draw.choice([0, 0, 0.2])))


def thermal(draw: RandomState) -> Depots:
    return _with_penalty(
        draw, lambda penalty: [heat_pump, heat_pump, partial(heat_pump, penalty=penalty), load]
    )


def peaks(draw: RandomState) -> Depots:
    game = _site(draw, [car, car, storage, load, solar, heat_pump])
    steps, count = len(game.tariff), len(game.members)
    most = _limiter(draw, game)(np.tile(np.eye(steps), count))
    game = _with_meters(draw, game, np.eye(steps))
    return replace(game, shared={"total": {"upper": [most] * steps + [None]}})


def phases(draw: RandomState) -> Depots:
    """A block has each phase's power. Each phase has a limit, and so has their sum."""
    game = _site(draw, [car, car, car, storage, load, solar])
    steps, count = len(game.tariff), len(game.members)
    eye = np.eye(steps)
    game = _widened(
        game, lambda: np.kron(PHASE_SHARES[draw.randint(5), :, None], eye), np.tile(game.tariff, 3)
    )
    limit, power = _limiter(draw, game), np.tile(eye, 3)
    each, most = limit(np.tile(np.eye(3 * steps), count)), limit(np.tile(power, count))
    upper = [each] * (3 * steps)
    if draw.uniform() < 0.5:
        game, upper = _with_meters(draw, game, power), [*upper, None]
        power = np.c_[power, np.zeros(steps)]
    rows = {"A_ub": np.tile(power, count), "b_ub": np.full(steps, most)}
    return replace(game, shared={"total": {"upper": upper}, **rows})


def line_currents(steps: int, limit: float) -> Phasors:
    rows = np.kron(LINES, np.eye(steps))
    return Phasors(rows.real, rows.imag, np.full(3 * steps, limit))


def phasors(draw: RandomState) -> Depots:
    """Each cluster is a pair of phases, and each line's current is limited."""
    game = _site(draw, [car, car, car, load], clusters=3)
    steps = len(game.tariff)
    limit = _limiter(draw, game)(np.kron(LINES, np.eye(steps)))
    return replace(game, phasors=line_currents(steps, limit))


def watts(draw: RandomState) -> Depots:
    """Each member and cluster counts in W, kW or MW. Some have a plant of megawatts beside them."""
    if draw.uniform() < 0.4:
        game = _site(draw, [car, storage, heat_pump, solar])
        plant = {"Q": 1e-4, "r": -draw.uniform(0.4, 0.6), "lower": 0, "upper": 3000}
        game.members["site0"]["plant"], game.slope = plant, game.slope / 100
        steps = len(game.tariff)
        game.feeder = np.full(steps, draw.uniform(1000, 3000))
    else:
        game = [penalties, stores, thermal][draw.randint(3)](draw)
    names = [*game.members, *game.problems]
    return replace(game, units={name: draw.choice([1e3, 1e3, 1, 1e-3, 1e-3]) for name in names})


def infeasible(draw: RandomState) -> Depots:
    """A limit is below the least that can be drawn, in one step or on average, by 0.01 to 5 kW."""
    game = _site(draw, [load, car, car, storage, heat_pump])
    steps, count = len(game.tariff), len(game.members)
    weights = np.eye(steps)[draw.randint(steps)] if draw.uniform() < 0.5 else np.ones(steps) / steps
    is_shared = draw.uniform() < 0.5
    whole = WholeQP(game)
    cost = np.tile(weights, count if is_shared else 1)
    cost = np.pad(cost, (0, len(whole.r) - len(cost)))
    least = whole.minimise(0 * whole.q, cost, whole.rows, 1e-8).obj_val
    most = np.where(weights > 0, round(least - 10 ** draw.uniform(-2, 0.7), 3), 500.0)
    return (
        replace(game, feeder=most)
        if is_shared
        else replace(game, limits={"site0": {"upper": most}})
    )


SITE_KINDS: dict[str, Callable[[RandomState], Depots]] = {
    "site_penalties": penalties,
    "site_shedding": shedding,
    "site_ties": ties,
    "site_storage": stores,
    "site_thermal": thermal,
    "site_peaks": peaks,
    "site_phases": phases,
    "site_phasors": phasors,
    "site_watts": watts,
    "site_infeasible": infeasible,
}


def draw_site(kind: str, seed: int) -> Depots:
    return SITE_KINDS[kind](RandomState([seed, list(SITE_KINDS).index(kind), 3]))
