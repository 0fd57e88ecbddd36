"""Seeded generators of small monotone games that are not well curved, one for each kind.

Each takes a random state, and draws its own size unless it is given one. `KINDS` names them, and
`draw_market(kind, seed)` makes one. Every game has an equilibrium, and many have more than one.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from market import Array, Balls, Function, Market, Row, Term
from numpy.random import RandomState
from scipy.linalg import block_diag


def _teams(draw: RandomState, clusters: int) -> list[int]:
    """Half the games have one agent in each cluster."""
    return draw.randint(1, draw.choice([2, 4]), clusters).tolist()


def _dims(draw: RandomState) -> list[int]:
    return draw.randint(1, 5, draw.randint(2, 5)).tolist()


def _skew(draw: RandomState, dims: Sequence[int]) -> Array:
    owner = np.repeat(np.arange(len(dims)), dims)
    twist = draw.normal(size=(len(owner), len(owner))) * (owner[:, None] != owner)
    return twist - twist.T


def _gram(draw: RandomState, size: int, rank: int) -> Array:
    factor = draw.normal(size=(size, rank))
    return factor @ factor.T


def _boxed(draw: RandomState, dims: Sequence[int], slope: Array) -> tuple[Market, Array]:
    """A game in a box with a few shared rows, and a point that is inside all of them."""
    size = sum(dims)
    lower, upper = -draw.uniform(0.5, 3, size), draw.uniform(0.5, 3, size)
    inside = lower + draw.uniform(0.3, 0.7, size) * (upper - lower)
    market = Market(dims, _teams(draw, len(dims)), slope, 2 * draw.normal(size=size), lower, upper)
    for normal in draw.normal(size=(draw.randint(0, 4), size)):
        market.rows.append(Row(normal, normal @ inside + draw.uniform(0.05, 1)))
    if draw.uniform() < 0.3:
        normal = draw.normal(size=size)
        market.rows.append(Row(normal, normal @ inside, is_equality=True))
    for cluster, block in enumerate(market.blocks):
        if dims[cluster] > 1 and draw.uniform() < 0.3:
            normal = draw.normal(size=dims[cluster])
            market.rows.append(Row(normal, normal @ inside[block], cluster, draw.uniform() < 0.5))
    return market, inside


def _any_slope(draw: RandomState, dims: Sequence[int]) -> Array:
    """No curvature, some or full, with or without skew coupling."""
    size = sum(dims)
    curvature = _gram(draw, size, draw.choice([0, 1, size // 2, size + 2])) / 2
    return curvature + draw.choice([0, 1]) * _skew(draw, dims)


def linear(draw: RandomState) -> Market:
    """A linear program."""
    dims = _dims(draw)
    return _boxed(draw, dims, np.zeros((sum(dims), sum(dims))))[0]


def partly_linear(draw: RandomState) -> Market:
    """About half the entries have no curvature, and that of the rest is spread widely."""
    dims = _dims(draw)
    size = sum(dims)
    curved = (draw.uniform(size=size) < 0.5) * 10 ** draw.uniform(-1.5, 0.5, size)
    return _boxed(draw, dims, _gram(draw, size, size) * np.outer(curved, curved) / size)[0]


def skew(draw: RandomState) -> Market:
    """Zero-sum coupling between clusters, and no curvature."""
    dims = _dims(draw)
    return _boxed(draw, dims, _skew(draw, dims))[0]


def matrix_game(draw: RandomState) -> Market:
    """Mixed strategies in a zero-sum table of small integers, so that ties are common."""
    dims = draw.randint(2, 6, 2).tolist()
    table = draw.randint(-3, 4, dims)
    slope = np.block([[np.zeros((dims[0],) * 2), table], [-table.T, np.zeros((dims[1],) * 2)]])
    rows = [Row(np.ones(dim), 1, cluster, True) for cluster, dim in enumerate(dims)]
    return Market(dims, _teams(draw, 2), slope, 0, 0, np.inf, rows)


def degenerate(draw: RandomState) -> Market:
    """More rows meet at an equilibrium than it has entries, and many have no price."""
    dims = _dims(draw)
    size = sum(dims)
    slope, answer = _any_slope(draw, dims), draw.randint(0, 3, size).astype(float)
    normals = draw.randint(-2, 3, (size + draw.randint(0, 4), size)).astype(float)
    normals = normals[normals.any(axis=1)]
    prices = draw.randint(0, 3, len(normals)) * (draw.uniform(size=len(normals)) < 0.5)
    on_bounds = draw.randint(0, 2, size) * (answer - 1)
    offset = -slope @ answer - prices @ normals - on_bounds
    rows = [Row(normal, normal @ answer) for normal in normals]
    return Market(dims, _teams(draw, len(dims)), slope, offset, 0, 2, rows)


def dependent_rows(draw: RandomState) -> Market:
    """Shared rows that repeat, scale, sum or oppose others, so the multipliers are not unique."""
    dims = _dims(draw)
    market, inside = _boxed(draw, dims, _any_slope(draw, dims))
    first, second, third = draw.normal(size=(3, market.size))
    normals = [first, second, first, 3 * second, first + second, first / 2 + 2 * second]
    normals += [-first] * (draw.uniform() < 0.3)
    market.rows += [Row(normal, normal @ inside) for normal in normals]
    if draw.uniform() < 0.5:
        market.rows += [Row(k * third, k * third @ inside, is_equality=True) for k in (1, -2)]
    market.offset = market.offset - 2 * (first + second)  # so that the rows bind
    return market


def all_tight(draw: RandomState) -> Market:
    """Demand equals capacity, so every feasible point meets every row exactly."""
    clusters, hours = draw.randint(2, 5), draw.randint(2, 5)
    plan = draw.randint(1, 5, (clusters, hours)) / 4
    size = clusters * hours
    rows = [Row(-np.ones(hours), -need, k) for k, need in enumerate(plan.sum(axis=1))]
    rows += map(Row, np.tile(np.eye(hours), clusters), plan.sum(axis=0))
    slope = np.diag(draw.uniform(0, 1, size) * (draw.uniform(size=size) < draw.choice([0, 0.5, 1])))
    return Market(
        [hours] * clusters, _teams(draw, clusters), slope, draw.uniform(1, 3, size), 0, 1, rows
    )


def linear_tariff(draw: RandomState, size: tuple[int, int] | None = None) -> Market:
    """Chargers with linear tariffs on one feeder. `size` is the chargers and the hours."""
    clusters, hours = size or (draw.randint(2, 5), draw.randint(3, 9))
    tariffs = np.outer(draw.uniform(0.7, 1.3, clusters), draw.uniform(1, 3, hours))
    needs = draw.uniform(0.25, 0.55, clusters) * hours
    rows = [Row(-np.ones(hours), -need, k) for k, need in enumerate(needs)]
    feeder = draw.uniform(1.1, 1.5) * needs.sum() / hours
    rows += [Row(hour, feeder) for hour in np.tile(np.eye(hours), clusters)]
    slope = np.zeros((tariffs.size, tariffs.size))
    members = [1] * clusters if size else _teams(draw, clusters)
    return Market([hours] * clusters, members, slope, tariffs.ravel(), 0, 1, rows)


def rising_price(draw: RandomState) -> Market:
    """Chargers whose price rises with the total, with little or no other curvature.

    In half the games they take the price as given, and then only the totals are unique.
    """
    market = linear_tariff(draw)
    clusters, hours = len(market.dims), market.dims[0]
    pull = np.ones((clusters, clusters)) + draw.choice([0, 1]) * np.eye(clusters)
    slope = np.kron(pull, 10 ** draw.uniform(-2, 0) * np.eye(hours))
    return replace(market, slope=slope + draw.choice([0, 1e-3]) * np.eye(market.size))


def two_plants(draw: RandomState, size: tuple[int, int, int] | None = None) -> Market:
    """Firms whose plants cost the same. `size` is the firms, the plants of each and the towns."""
    firms, plants, towns = size or (draw.randint(2, 4), draw.randint(2, 4), draw.randint(1, 4))
    pull = np.kron(np.ones((firms, firms)) + np.eye(firms), np.ones((plants, plants)))
    slope = np.kron(pull, np.diag(draw.uniform(0.05, 0.2, towns)))
    margins = draw.uniform(8, 16, (firms, 1)) - np.tile(draw.uniform(35, 70, towns), plants)
    rows = [
        Row(plant, 10.0 * draw.randint(4, 16), firm)
        for firm in range(firms)
        for plant in np.kron(np.eye(plants), np.ones(towns))
    ]
    dims, members = [plants * towns] * firms, [plants] * firms
    return Market(dims, members, slope, margins.ravel(), 0, np.inf, rows, owns_entries=True)


def dispatch(draw: RandomState, size: tuple[int, int, int] | None = None) -> Market:
    """DC dispatch by three firms on a drawn network. `size` is the buses, lines and units.

    A third of the units have linear costs, some are twins, and most line limits are idle.
    """
    buses = size[0] if size else draw.randint(4, 9)
    _, lines, units = size or (buses, buses + draw.randint(0, 4), draw.randint(4, 10))
    ends = [(bus, draw.randint(max(0, bus - 4), bus)) for bus in range(1, buses)]
    ends += [tuple(draw.permutation(buses)[:2]) for _ in range(lines - len(ends))]
    incidence = np.array([np.eye(buses)[a] - np.eye(buses)[b] for a, b in ends])
    weighted = incidence[:, 1:] / draw.uniform(0.02, 0.2, (lines, 1))
    flows = np.pad(weighted @ np.linalg.inv(incidence[:, 1:].T @ weighted), ((0, 0), (1, 0)))
    flows[np.abs(flows) < 1e-12] = 0  # a line that is the only way to a bus carries nothing else
    model = np.cumsum(draw.uniform(size=units) < 0.55)  # neighbours of one model are twins
    place, largest = draw.randint(0, buses, units + 1), 12 * 33 ** draw.uniform(size=units + 1)
    curvature = 10 ** draw.uniform(-3.4, -0.2, units + 1) * (draw.uniform(size=units + 1) > 1 / 3)
    price = draw.choice([0.001, 4, 12, 16, 45, 55, 130], units + 1) * draw.uniform(
        1, 1.2, units + 1
    )
    upper = largest[model]
    lower = upper * draw.choice([0, 0.2, 0.35], units + 1)[model]
    plan = lower + draw.uniform(0.5, 0.9, units) * (upper - lower)
    base = -flows @ (plan.sum() * draw.dirichlet(np.full(buses, 3.0)))
    normals = flows[:, place[model]]
    used = np.abs(normals @ plan + base)
    limits = np.maximum(1.05 * used, used.max() * draw.choice([0.3, 0.8, 1.5], lines))
    rows = [*map(Row, normals, limits - base), *map(Row, -normals, limits + base)]
    rows.append(Row(np.ones(units), plan.sum(), is_equality=True))
    dims = [len(firm) for firm in np.array_split(np.arange(units), 3)]
    slope = np.diag(curvature[model])
    return Market(dims, dims, slope, price[model], lower, upper, rows, owns_entries=True)


def prosumers(draw: RandomState, size: int | None = None) -> Market:
    """Homes that generate, import at a rising price, and trade with each other for a fee."""
    homes = size or draw.randint(2, 5)
    dim = homes + 1  # generation, import, and a trade with each peer
    curvature, offset, weight = np.zeros((3, homes, dim))
    curvature[:, 0], offset[:, 0] = draw.uniform(0.04, 0.4, homes), draw.uniform(2, 8, homes)
    curvature[:, 1], offset[:, 1] = 0.1, 5
    weight[:, 2:] = draw.uniform(0.1, 0.5, (homes, homes - 1))
    lower, upper = np.full((homes, dim), -10.0), np.full((homes, dim), 10.0)
    lower[:, :2], upper[:, 0], upper[:, 1] = 0, draw.uniform(10, 40, homes), 100
    imports = np.tile(np.eye(dim)[1], homes)
    slope = np.diag(curvature.ravel()) + 0.1 * np.outer(imports, imports)
    rows = [Row(np.ones(dim), draw.uniform(5, 30), home, True) for home in range(homes)]
    for one, other in combinations(range(homes), 2):
        normal = np.zeros((homes, dim))
        normal[one, other + 1] = normal[other, one + 2] = 1
        rows.append(Row(normal.ravel(), 0, is_equality=True))
    arrays = slope, offset.ravel(), lower.ravel(), upper.ravel()
    return Market([dim] * homes, [1] * homes, *arrays, rows, abs_weight=weight.ravel())


def tight_rows(draw: RandomState, size: int | None = None) -> Market:
    """A barely monotone quadratic game with ten shared rows and half an equality for each of
    `size` players, who have five entries each. The rows leave little room."""
    players = size or draw.randint(2, 4)
    dims, entries = [5] * players, 5 * players
    slope = block_diag(*(_gram(draw, 5, 25) for _ in dims)) + _gram(draw, entries, entries) / 2
    slope = slope - np.linalg.eigvalsh(slope)[0] * np.eye(entries) + 2.5 * _skew(draw, dims)
    lower, upper = -draw.uniform(0.1, 5, entries), draw.uniform(0.1, 5, entries)
    inside = lower + draw.uniform(0, draw.choice([0.1, 1]), entries) * (upper - lower)
    normals = draw.normal(size=(10 * players, entries))
    rows = [*map(Row, normals, normals @ inside + draw.uniform(0.1, 0.5, len(normals)))]
    equal = draw.normal(size=(players // 2, entries))
    rows += [Row(normal, normal @ inside, is_equality=True) for normal in equal]
    return Market(dims, [1] * players, slope, 5 * draw.normal(size=entries), lower, upper, rows)


def absolute(draw: RandomState) -> Market:
    """`abs_cost` on about two thirds of the entries, with any curvature."""
    dims = _dims(draw)
    market = _boxed(draw, dims, _any_slope(draw, dims))[0]
    weight = draw.uniform(0.2, 3, market.size) * (draw.uniform(size=market.size) < 0.7)
    return replace(market, abs_weight=weight, abs_centre=draw.choice([0, 0.4], market.size))


def functions(draw: RandomState) -> Market:
    """Balls on clusters' blocks, or an ellipsoid on all of x, with any curvature."""
    dims = _dims(draw)
    market, inside = _boxed(draw, dims, _any_slope(draw, dims))
    for cluster in draw.permutation([None, *range(len(dims))])[: draw.randint(1, 3)]:
        centre = inside[market.part(cluster)]
        matrix = np.diag(draw.uniform(0.5, 1.5, len(centre)))[None]
        ball = Balls(matrix, -matrix @ centre, draw.uniform(0.5, 1.5), cluster)
        market.balls.append(ball._replace(is_squared=draw.uniform() < 0.7))
    return market


def low_rank_mix(draw: RandomState) -> Market:
    """Curvature of low rank, `abs_cost`, a disc, and a shared row that is the sum of two others."""
    first, second = draw.normal(size=(2, 6)).round(1)
    rows = [Row(first, 0.5), Row(second, 0.5), Row(first + second, 1)]
    rows.append(Row(np.ones(6), 0, is_equality=True))
    disc = Balls(np.eye(2)[None], np.zeros((1, 2)), 2, cluster=2, member=0)
    arrays = _gram(draw, 6, draw.randint(1, 4)), 2.5 * draw.normal(size=6), -3, 3
    weight, centre = draw.uniform(0.3, 3, 6) * [1, 1, 0, 0, 1, 1], np.array([1, 1, 0, 0, 0, 0])
    return Market([2] * 3, [1] * 3, *arrays, rows, [disc], abs_weight=weight, abs_centre=centre)


def robots(draw: RandomState, size: int | None = None) -> Market:
    """Two teams of two plan `size` steps, with fuel, thrust discs and a radio range."""
    steps = size or 2
    period = 4 / steps
    sums = np.tril(np.ones((steps, steps))) * period
    path = np.kron(sums @ sums, np.eye(2))
    starts = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]])
    goals = np.array([[6.0, 0], [5, 3], [-2, 5], [0, 6]]) + draw.normal(size=(4, 2))
    slope = np.kron(np.eye(4), 2 * period * (path.T @ path + 0.1 * np.eye(2 * steps)))
    offset = 2 * period * np.tile(starts - goals, steps) @ path
    thrust = Balls(np.eye(2 * steps).reshape(steps, 2, -1), np.zeros((steps, 2)), 1)
    balls = [thrust._replace(cluster=k // 2, member=k % 2) for k in range(4)]
    apart = np.kron([1, 0, -1, 0], path).reshape(steps, 2, -1)
    balls.append(Balls(apart, np.tile(starts[0] - starts[2], (steps, 1)), draw.uniform(2.5, 4)))
    arrays = slope, offset.ravel(), -np.inf, np.inf
    return Market([4 * steps] * 2, [2, 2], *arrays, [], balls, abs_weight=0.4, owns_entries=True)


def lasso(draw: RandomState, size: int | None = None) -> Market:
    """Two silos of two fit a sparse logistic model of `size` features, and are drawn together."""
    features = size or draw.randint(4, 13)
    truth = draw.normal(size=features) * (draw.uniform(size=features) < 0.3)
    slope = np.kron([[1.0, -1], [-1, 1]], np.eye(features))
    market = Market([features] * 2, [2, 2], slope, 0, -np.inf, np.inf, abs_weight=2)
    for silo, member in np.ndindex(2, 2):
        samples = max(8, 2 * features // 5)
        data = 1.5 * draw.normal(size=(samples, features)) + draw.normal(size=(samples, 1))
        signed = data * np.sign(data @ truth + draw.normal(size=samples))[:, None]
        market.terms[silo, member] = _logistic_loss(signed, market.blocks[silo])
    return market


def _logistic_loss(signed: Array, block: slice) -> Term:
    return Term(
        lambda x: np.logaddexp(0, -signed @ x[block]).sum(),
        lambda x: (np.tanh(signed @ x[block] / 2) - 1) @ signed / 2,
    )


def oligopoly(draw: RandomState, size: int | None = None) -> Market:
    """Firms with the costs and demand of Murphy, Sherali and Soyster, under a cap on the total."""
    firms = size or draw.randint(3, 6)
    cap = Row(np.ones(firms), firms * draw.uniform(15, 50))
    arrays = np.zeros((firms, firms)), draw.uniform(2, 10, firms), 1, 150
    market = Market([1] * firms, [1] * firms, *arrays, [cap])
    market.terms = {(k, 0): _producer(k, draw.uniform(0.8, 1.2)) for k in range(firms)}
    return market


def _producer(firm: int, beta: float) -> Term:
    def price(x: Array) -> float:
        return (5000 / x.sum()) ** (1 / 1.1)

    return Term(
        lambda x: x[firm] * (beta / (beta + 1) * (x[firm] / 5) ** (1 / beta) - price(x)),
        lambda x: (x[firm] / 5) ** (1 / beta) - price(x) * (1 - x[firm] / x.sum() / 1.1),
    )


def float32(draw: RandomState, size: int | None = None) -> Market:
    """An oligopoly in single precision, as JAX and PyTorch compute by default."""
    return replace(oligopoly(draw, size), coarsen=_in_single_precision)


def coarse(draw: RandomState) -> Market:
    """A curved game whose costs lose digits in one of four ways."""
    dims = _dims(draw)
    size = sum(dims)
    slope = _gram(draw, size, size) / size + np.eye(size) + _skew(draw, dims) / 2
    ways = _in_single_precision, _with_rounded_result, _with_rounded_input, _with_inner_solver
    return replace(_boxed(draw, dims, slope)[0], coarsen=ways[draw.randint(len(ways))])


def _in_single_precision(function: Function, x: Array) -> Any:
    return np.float32(function(x.astype(np.float32)))


def _with_rounded_result(function: Function, x: Array) -> Any:
    return np.round(function(x), 6)


def _with_rounded_input(function: Function, x: Array) -> Any:
    return function(x.round(6))


def _with_inner_solver(function: Function, x: Array) -> Any:
    """An error of up to 1e-7 that has no pattern, but is the same for the same x."""
    return function(x) + 2e-7 * (zlib.crc32(x.tobytes()) / 2**32 - 0.5)


def mixed_units(draw: RandomState) -> Market:
    """A game of another kind, with entries from 1e-6 to 1e8 and costs from 1e-9 to 1e9."""
    kinds = linear, partly_linear, skew, degenerate, dependent_rows, all_tight, linear_tariff
    kinds += rising_price, two_plants, dispatch, prosumers, absolute, functions
    market = kinds[draw.randint(len(kinds))](draw)
    is_shared = any(each.cluster is None for each in (*market.rows, *market.balls))
    # Clusters that pay the same prices must have the same unit of cost.
    cost_units = 10 ** draw.uniform(-9, 9, 1 if is_shared else len(market.dims))
    units = 10 ** draw.uniform(-6, 8, draw.choice([1, market.size]))
    return replace(market, units=units, cost_units=cost_units)


class Kind(NamedTuple):
    generate: Callable[[RandomState], Market]
    share: int  # its games in each turn of the campaign; the costly kinds get few
    numerical: float = 0.3  # the part of its games that have no `gradient`


KINDS = {
    "linear": Kind(linear, 40),
    "partly_linear": Kind(partly_linear, 40),
    "skew": Kind(skew, 40),
    "matrix_game": Kind(matrix_game, 20),
    "degenerate": Kind(degenerate, 40),
    "dependent_rows": Kind(dependent_rows, 40),
    "all_tight": Kind(all_tight, 20),
    "linear_tariff": Kind(linear_tariff, 25),
    "rising_price": Kind(rising_price, 25),
    "two_plants": Kind(two_plants, 20),
    "dispatch": Kind(dispatch, 25),
    "prosumers": Kind(prosumers, 15),
    "tight_rows": Kind(tight_rows, 15),
    "absolute": Kind(absolute, 30),
    "functions": Kind(functions, 15),
    "low_rank_mix": Kind(low_rank_mix, 10),
    "robots": Kind(robots, 2),
    "lasso": Kind(lasso, 10),
    "float32": Kind(float32, 10, numerical=0.7),
    "coarse": Kind(coarse, 15, numerical=0.7),
    "mixed_units": Kind(mixed_units, 35),
    # Fixed sizes. Those with no share run only when they are named.
    "linear_tariff11": Kind(partial(linear_tariff, size=(3, 11)), 2),
    "dispatch24": Kind(partial(dispatch, size=(24, 38, 33)), 1, numerical=0),
    "prosumers4": Kind(partial(prosumers, size=4), 2, numerical=0.5),
    "tight_rows5": Kind(partial(tight_rows, size=5), 2, numerical=0),
    "tight_rows10": Kind(partial(tight_rows, size=10), 0, numerical=0),
    "tight_rows20": Kind(partial(tight_rows, size=20), 0, numerical=0),
    "prosumers12": Kind(partial(prosumers, size=12), 0, numerical=0),
    "robots5": Kind(partial(robots, size=5), 1, numerical=0.5),
    "lasso40": Kind(partial(lasso, size=40), 1, numerical=0),
    "lasso150": Kind(partial(lasso, size=150), 0, numerical=0),
}


def draw_market(kind: str, seed: int) -> Market:
    draw = RandomState([seed, zlib.crc32(kind.encode())])
    market = KINDS[kind].generate(draw)
    return replace(market, has_gradient=draw.uniform() >= KINDS[kind].numerical)
