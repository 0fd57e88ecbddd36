"""Distributed termination detection: how an agent learns that no agent has work left."""

from __future__ import annotations

from collections.abc import Iterable

from .port import Port

# Steps beyond the longest path. Lockstep tests for local convergence once in this many rounds.
_MARGIN = 20


class Termination:
    """Every frame carries its sender's `count`, and an agent has *settled* when its own is full.

    The count drops to zero when the agent sees work left. Otherwise it rises to one above the
    lowest among itself and its sources. No news takes more steps than the `longest_path`, so one
    agent with work keeps every count from filling.
    """

    def __init__(self, longest_path: int) -> None:
        self.count = 0.0
        self.full = float(longest_path + _MARGIN)

    @property
    def is_detected(self) -> bool:
        return self.count >= self.full

    def reset(self) -> None:
        self.count = 0.0

    def receive(self, count: float) -> None:
        """A source that has work again wakes this agent, without waiting for its next step."""
        self.count = min(self.count, count + 1)

    def step(self, is_locally_converged: bool, sources: Iterable[Port]) -> None:
        lowest = min([self.count, *[port.termination_count for port in sources]])
        self.count = min(lowest + 1, self.full) if is_locally_converged else 0.0
