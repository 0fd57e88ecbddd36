"""The arithmetic of one agent, on typed messages. A mode decides when it steps."""

from __future__ import annotations

from typing import Any

from ..game.cost import Cost
from .auto.method import AutoMethod
from .base import BaseMethod
from .own.adapter import Adapter
from .paper import PaperMethod, TurnTakingPaperMethod
from .paper_async import RobustPaperMethod
from .setup import Setup


def make_method(
    setup: Setup, cost: Cost, incarnation: int, before: BaseMethod[Any, Any] | None = None
) -> BaseMethod[Any, Any]:
    """`before` is the agent's last method, if an open game has changed or a plan has ended.

    Raises CostError or DivergedError if it cannot start.
    """
    if setup.space.sums:
        from .interior_point.method import InteriorPointMethod  # SciPy is slow to import

        return InteriorPointMethod(setup, cost, incarnation, before)
    if setup.algorithm.method == "auto":
        return AutoMethod(setup, cost, before)
    if setup.algorithm.own is not None:
        return Adapter(setup, cost, incarnation)
    if setup.algorithm.mode.waits_for_edges:
        return (TurnTakingPaperMethod if setup.topology.turns else PaperMethod)(setup, cost)
    return RobustPaperMethod(setup, cost, incarnation)
