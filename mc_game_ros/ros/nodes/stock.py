"""What the package's own nodes have in common."""

from __future__ import annotations

import contextlib
import math
import signal
from collections.abc import Iterator

from rclpy.node import Node

from ..transport.endpoints import minimal_overrides
from . import settings

MOST_CLOSING = 10  # seconds that `close` may take


@contextlib.contextmanager
def signals_held() -> Iterator[None]:
    """Threads that the middleware starts meanwhile never take one, and so cannot die of it."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class StockNode(Node):  # type: ignore[misc]
    """It reads its own parameters, so what `ros2 param get` shows is what it uses."""

    def __init__(self, name: str) -> None:
        # Parameter services are half of a node's endpoints, and discovery is most of a short run.
        with signals_held():
            super().__init__(
                name, start_parameter_services=False, parameter_overrides=minimal_overrides()
            )
        self.settings = settings.read(self)

    def exit_code(self) -> int | None:
        """None while there is work."""
        return None

    def finish(self) -> None:
        """Write and print what must not be lost. This may take long, and uses no middleware."""

    def heir_heard_at(self) -> float:
        """As `Core` has it, for all of the process's agents."""
        return math.inf

    def leave(self, is_silent: bool) -> bool:
        """Say goodbye, also for the process's other agents. True if anything was sent."""
        return False

    def lingers(self) -> bool:
        """Repeat what must arrive. True while that needs more time, which is 4 s at most."""
        return False

    def close(self) -> None:
        """Send any other last messages, and stop."""
