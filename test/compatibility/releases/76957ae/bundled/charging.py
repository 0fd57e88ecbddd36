"""Vans charge at depots. A van's plan is private, and only each depot's total is in x."""

from typing import Any

import numpy as np

from mc_game_ros import AgentInfo

HOURS = np.arange(24)


def own_problem(van: AgentInfo) -> dict[str, Any]:
    """u is the van's power in each hour. It gets what it needs while it is plugged in."""
    p = van.params
    is_plugged = (HOURS - p["arrive"]) % 24 < (p["leave"] - p["arrive"]) % 24
    return {
        "Q": p["wear"],
        "lower": 0,
        "upper": p["power"] * is_plugged,
        "A_eq": [np.ones(24)],
        "b_eq": [p["need"]],
    }


def price(x: np.ndarray, depot: Any) -> np.ndarray:
    p = depot.params
    return p["price_slope"] * x.reshape(-1, 24).sum(axis=0) + p["tariff"] + p["fee"]


def cluster_cost(x: np.ndarray, depot: Any) -> float:
    return float(x[depot.block] @ price(x, depot))


def cluster_gradient(x: np.ndarray, depot: Any) -> np.ndarray:
    return price(x, depot) + depot.params["price_slope"] * x[depot.block]
