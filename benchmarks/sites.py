"""Fixed games with sums, of the sizes that energy sites have.

`GAMES[name]()` makes one. Its `scenario(**sections)` is for the package, and `Judge(game)` of
sum_judge.py has Clarabel's answer.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from depots import Depots, Problem, depots
from numpy.random import default_rng
from scipy import sparse
from site_kinds import LINES, PHASE_SHARES, line_currents
from whole_qp import Array

STEPS, STEP = 96, 0.25  # a day of quarter hours
_NOW = 76  # 19:00, when most vans are back
_TRANSFORMER, _PHASE = 70.0, 25.0  # kW
_CAPACITY, _CHARGE, _POWER, _EFFICIENCY = 100.0, 50.0, 40.0, 0.95  # of the battery
_WEAR, _THROUGHPUT, _PEAK_RATE, _SHORTFALL = 1e-3, 0.005, 12.0, 3.0  # costs


@dataclass
class Site(Depots):
    """Its members build their problems from their parameters, as a user's would.

    `members` has the battery with states, which is the sparse model. The package is given that
    too if `has_states`, and otherwise dense rows that sum up the charge.
    """

    params: dict[str, dict[str, Any]] = field(default_factory=dict)
    has_states: bool = False

    def _params(self, member: str) -> dict[str, Any]:
        return self.params[member]

    def _own_problem(self, agent: Any) -> Problem:
        return _device(agent.params, self.has_states)

    def decisions(self, result: Any) -> dict[str, Array]:
        """A result's, as those of `members`."""
        found = super().decisions(result)
        if not self.has_states:
            power = found["battery"]
            found["battery"] = np.r_[power, _CHARGE + _stored() @ power]
        return found


def _stored() -> Array:
    """What the battery has gained by the end of each step, from its charge and discharge."""
    return STEP * np.kron([_EFFICIENCY, -1 / _EFFICIENCY], np.tri(STEPS))


def _device(p: Mapping[str, Any], has_states: bool) -> Problem:
    """A block has the power of each step, on each phase, and perhaps then its peak."""
    if p["kind"] == "meter":  # it sells its operator the peak
        last = np.eye(p["dim"], 1, 1 - p["dim"])
        return {"r": _PEAK_RATE, "lower": p["peak"], "upper": 500, "matrix": last}
    spread = np.kron(np.reshape(p["shares"], (-1, 1)), np.eye(STEPS))
    spread = np.pad(spread, ((0, p["dim"] - len(spread)), (0, 0)))
    price = STEP * np.array(p["price"])
    if p["kind"] == "battery":
        return _battery(spread, price, has_states)
    most = np.array(p["most"])
    if p["kind"] == "building":
        return {"r": price, "lower": most, "upper": most, "matrix": spread}
    if p["kind"] == "solar":
        return {"Q": _WEAR, "r": price, "lower": -most, "upper": 0, "matrix": spread}
    return {  # a van, whose last entry is the energy not delivered
        "Q": _WEAR,
        "r": np.r_[price, _SHORTFALL],
        "lower": 0,
        "upper": np.r_[most, 100],
        "A_eq": np.r_[np.full(STEPS, STEP), 1][None],
        "b_eq": p["need"],
        "matrix": np.pad(spread, ((0, 0), (0, 1))),
    }


def _battery(spread: Array, price: Array, has_states: bool) -> Problem:
    """u is the charge and the discharge, and perhaps the energy held. It ends as full as it was."""
    r, matrix = np.r_[price, -price] + _THROUGHPUT, np.c_[spread, -spread]
    least = _CHARGE * (np.arange(STEPS) == STEPS - 1)
    if not has_states:
        ends = np.r_[np.full(STEPS, _CAPACITY - _CHARGE), _CHARGE - least]
        rows = {"A_ub": np.r_[_stored(), -_stored()], "b_ub": ends}
        return {"Q": _WEAR, "r": r, "lower": 0, "upper": _POWER, "matrix": matrix, **rows}
    eye = sparse.eye(STEPS)
    flows = [-STEP * _EFFICIENCY * eye, STEP / _EFFICIENCY * eye, eye - sparse.eye(STEPS, k=-1)]
    return {
        "Q": np.repeat([_WEAR, _WEAR, 0], STEPS),
        "r": np.pad(r, (0, STEPS)),
        "lower": np.pad(least, (2 * STEPS, 0)),
        "upper": np.repeat([_POWER, _POWER, _CAPACITY], STEPS),
        "A_eq": sparse.hstack(flows, "csr"),
        "b_eq": least[::-1],
        "matrix": sparse.csr_matrix(np.pad(matrix, ((0, 0), (0, STEPS)))),
    }


def _forecasts() -> tuple[Array, Array, Array]:
    """The price, the sun and the building's load for the day ahead, out of ten days."""
    draw, hours = default_rng(1), np.arange(10 * STEPS) % STEPS * STEP
    bumps = (0.08, 8, 2), (0.14, 19, 2), (-0.08, 3, 2.5), (-0.06, 13, 2)
    price = 0.18 + sum(high * np.exp(-(((hours - at) / wide) ** 2)) for high, at, wide in bumps)
    price += draw.normal(0, 0.012, 10 * 24).repeat(4)
    sun = 40 * np.maximum(np.sin(np.pi * (hours - 6) / 12), 0)
    sun *= draw.uniform(0.3, 1, 10).repeat(STEPS)
    building = np.where((hours > 7) & (hours < 18), 30, 14) + draw.normal(size=len(hours))
    drift, ahead = default_rng(_NOW).normal(0, 0.01, STEPS).cumsum(), slice(_NOW, _NOW + STEPS)
    error = 1 + drift - drift[0]
    return price[ahead].round(4), (sun[ahead] * error).round(3), (building[ahead] * error).round(3)


def _van(seed: int, power: float) -> dict[str, Any]:
    draw, steps = default_rng(seed), _NOW + np.arange(STEPS)
    arrives, leaves = draw.integers(64, 78), STEPS + draw.integers(20, 31)
    if draw.random() < 0.2:  # it will leave early, which no one knows yet
        draw.integers(4, 12)
    most = power * ((arrives <= steps) & (steps < leaves))
    return {"kind": "van", "most": most.tolist(), "need": round(draw.uniform(22, 42), 1)}


def site(phases: int = 1, has_peak: bool = False, has_states: bool = False) -> Site:
    """Two operators with six vans each, and a building with solar panels and a battery."""
    price, sun, building = _forecasts()
    dim = phases * STEPS + has_peak

    def wired(given: dict[str, Any], wiring: int) -> dict[str, Any]:
        shares = PHASE_SHARES[wiring].tolist() if phases == 3 else [1.0]
        return {**given, "price": price.tolist(), "shares": shares, "dim": dim}

    clusters = {
        name: {
            f"{name.lower()}{k}": wired(_van(seed + k, [7.4, 11][k % 2]), 3 if k % 2 else k // 2)
            for k in range(6)
        }
        for name, seed in (("A", 0), ("B", 100))
    }
    clusters["M"] = {
        "building": wired({"kind": "building", "most": building.tolist()}, 4),
        "solar": wired({"kind": "solar", "most": sun.tolist()}, 3),
        "battery": wired({"kind": "battery"}, 3),
    }
    power = np.pad(np.tile(np.eye(STEPS), phases), ((0, 0), (0, int(has_peak))))
    limits = {}
    for name, peak in {"A": 30.0, "B": 30.0, "M": 25.0}.items() if has_peak else ():
        clusters[name][f"meter{name}"] = {"kind": "meter", "peak": peak, "dim": dim}
        limits[name] = {"A_ub": power - np.eye(1, dim, dim - 1), "b_ub": np.zeros(STEPS)}
    most = [_PHASE if phases == 3 else _TRANSFORMER] * (phases * STEPS) + [None] * has_peak
    shared: Problem = {"total": {"upper": most}}
    if phases == 3:
        shared |= {"A_ub": np.tile(power, 3), "b_ub": np.full(STEPS, _TRANSFORMER)}
    members = {
        cluster: {name: _device(each, has_states=True) for name, each in some.items()}
        for cluster, some in clusters.items()
    }
    params = {name: each for some in clusters.values() for name, each in some.items()}
    return Site(
        np.zeros(dim), 0.0, members, limits, shared=shared, params=params, has_states=has_states
    )


def rolled(day: Site, steps: int) -> Site:
    """That site so many steps later, if each day is like the last."""
    params = {
        name: {
            k: np.roll(v, -steps).tolist() if k in ("price", "most") else v for k, v in p.items()
        }
        for name, p in day.params.items()
    }
    members = {
        cluster: {name: _device(params[name], has_states=True) for name in some}
        for cluster, some in day.members.items()
    }
    return replace(day, members=members, params=params)


def penalty(price: float = 1e6) -> Depots:
    """Two vans pay this for energy not delivered, and need never do so."""

    def van(need: float) -> Problem:
        costs = {"Q": np.r_[np.full(6, 0.01), 0], "r": np.r_[np.zeros(6), price]}
        limits = {"lower": 0, "upper": np.r_[np.full(6, 11), need]}
        return {**costs, **limits, "A_eq": np.ones((1, 7)), "b_eq": need, "matrix": np.eye(6, 7)}

    tariff = np.array([0.30, 0.22, 0.15, 0.14, 0.18, 0.27])
    return Depots(tariff, 0.001, {"depot": {"v1": van(20), "v2": van(30)}})


def shedding(price: float = 1e5) -> Depots:
    """Three plants meet a load in MW, and shedding has no upper bound."""
    load = np.array([300.0, 420, 510, 640, 580, 350])
    plants = {
        "wind": (0.015, np.array([200.0, 150, 90, 40, 60, 220])),
        "coal": (28.0, 300),
        "gas": (61.0, 200),
    }
    members = {name: {"r": r, "lower": 0, "upper": most} for name, (r, most) in plants.items()}
    members["shed"] = {"r": price, "lower": 0}
    return Depots(np.zeros(6), 0.0, {"bus": members}, {"bus": {"lower": load, "upper": load}})


def _car_park(steps: int, curvature: float, seed: int) -> Depots:
    """54 cars on three pairs of phases, from 07:00 to 19:00, in A. Early charging is rewarded."""
    draw, step = default_rng(seed), 12 / steps
    hours, reward = 7 + step * np.arange(steps), 1 - np.arange(steps) / steps
    members: dict[str, dict[str, Problem]] = {"ab": {}, "bc": {}, "ca": {}}
    for place in range(54):
        arrives = draw.uniform(8, 13.9)
        is_there = (arrives <= hours) & (hours < arrives + draw.uniform(1.5, 4.5))
        energy = {"A_ub": np.full((1, steps), 0.208 * step), "b_ub": round(draw.uniform(3, 8), 2)}
        car = {"Q": curvature, "r": -reward, "lower": 0, "upper": 32.0 * is_there, **energy}
        members[("ab", "ab", "bc", "ca")[place % 4]][f"v{place}"] = car
    return Depots(np.zeros(steps), 0.0, members)


def phasor_limits(seed: int = 0) -> Depots:
    """Behind a transformer of 50 kW, at 120 V."""
    return replace(_car_park(24, 0.0, seed), phasors=line_currents(24, 50e3 / 3 / 120))


def tie_breaker(curvature: float = 2e-12, seed: int = 1) -> Depots:
    """Behind one of 70 kW, where a line's limit is on the plain sum of its two currents."""
    rows = np.kron(np.abs(LINES).round(), np.eye(48))
    shared = {"A_ub": rows, "b_ub": np.full(len(rows), 70e3 / 3 / 120)}
    return replace(_car_park(48, curvature, seed), shared=shared)


GAMES: dict[str, Callable[[], Depots]] = {
    "site": site,
    "site_peak": partial(site, 1, True),
    "site_phases": partial(site, 3, True),
    "site_states": partial(site, 3, True, has_states=True),
    "penalty": penalty,
    "shedding": shedding,
    "phasor_limits": phasor_limits,
    "tie_breaker": tie_breaker,
    "no_tie_breaker": partial(tie_breaker, 0.0),
} | {
    f"{kind}_{count}": partial(depots, kind, count)
    for kind in ("vans", "linear_vans", "mix")
    for count in (15, 300, 3000, 10_000)
}
