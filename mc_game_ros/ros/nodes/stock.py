"""What the package's own nodes have in common."""

from __future__ import annotations

from collections.abc import Collection

from rclpy.node import Node

from ..transport.endpoints import minimal_overrides
from . import settings

MOST_CLOSING = 10  # seconds that `close` may take


class StockNode(Node):  # type: ignore[misc]
    """It reads its own parameters, so what `ros2 param get` shows is what it uses."""

    def __init__(self, name: str) -> None:
        # Parameter services are half of a node's endpoints, and discovery is most of a short run.
        super().__init__(
            name, start_parameter_services=False, parameter_overrides=minimal_overrides()
        )
        self.settings = settings.read(self)

    def exit_code(self) -> int | None:
        """None while there is work."""
        return None

    def finish(self) -> None:
        """Write and print what must not be lost. This may take long, and uses no middleware."""

    def leave(self, companions: Collection[str]) -> bool:
        """Say goodbye, also for the process's other agents. True if anything was sent."""
        return False

    def lingers(self) -> bool:
        """Repeat what must arrive. True while that needs more time, which is 2 s at most."""
        return False

    def close(self) -> None:
        """Send any other last messages, and stop."""
