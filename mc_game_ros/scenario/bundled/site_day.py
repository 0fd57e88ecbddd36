"""Each firm's block is its load in the next 24 hours, and then the peak that it pays for."""

from typing import Any

import numpy as np

from mc_game_ros import AgentInfo

HOURS = 24
LOADS = np.eye(HOURS + 1, HOURS)  # puts a device's power into the block


def van(p: Any) -> dict[str, Any]:
    """u is its power in each hour, and then the energy that it leaves without."""
    hours = np.arange(HOURS)
    is_plugged = (p["arrive"] <= hours) & (hours < p["leave"])
    return {
        "Q": np.r_[np.full(HOURS, p["wear"]), 0],
        "r": np.r_[np.zeros(HOURS), p["penalty"]],
        "lower": 0,
        "upper": np.r_[p["power"] * is_plugged, np.inf],
        "A_eq": [np.r_[np.ones(HOURS), 1]],
        "b_eq": [p["need"]],
        "matrix": LOADS @ LOADS.T,
    }


def battery(p: Any) -> dict[str, Any]:
    """u is its charging in each hour, and then its discharging. A plan leaves it half full."""
    so_far = np.tri(HOURS)
    gained = np.hstack([so_far * p["efficiency"], -so_far / p["efficiency"]])
    least = np.r_[np.zeros(HOURS - 1), p["capacity"] / 2]
    return {
        "Q": p["wear"],
        "lower": 0,
        "upper": p["power"],
        "A_ub": np.vstack([gained, -gained]),
        "b_ub": np.r_[np.full(HOURS, p["capacity"] - p["stored"]), p["stored"] - least],
        "matrix": np.hstack([LOADS, -LOADS]),
    }


def load(p: Any) -> dict[str, Any]:
    """It has no choice."""
    return {"lower": p["forecast"], "upper": p["forecast"], "matrix": LOADS}


def pv(p: Any) -> dict[str, Any]:
    """u is what it feeds in, which may be less than the sun gives."""
    return {"lower": 0, "upper": p["forecast"], "matrix": -LOADS}


def meter(p: Any) -> dict[str, Any]:
    """u is the peak on the firm's bill, which is at least its highest load so far."""
    return {"r": p["peak_charge"], "lower": p["peak"], "matrix": np.eye(HOURS + 1)[:, -1:]}


KINDS = {each.__name__: each for each in (van, battery, load, pv, meter)}


def own_problem(device: AgentInfo) -> dict[str, Any]:
    return KINDS[device.params["kind"]](device.params)


def cluster_gradient(x: np.ndarray, firm: Any) -> np.ndarray:
    return LOADS @ firm.params["tariff"]


def cluster_cost(x: np.ndarray, firm: Any) -> float:
    return float(x[firm.block] @ cluster_gradient(x, firm))


def over_peak(block: np.ndarray, params: Any) -> np.ndarray:
    return block[:-1] - block[-1]


def over_peak_slope(block: np.ndarray, params: Any) -> np.ndarray:
    return np.hstack([np.eye(HOURS), -np.ones((HOURS, 1))])
