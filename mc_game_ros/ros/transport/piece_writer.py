"""A `pieces` topic, on which packets stand for the long messages of other topics.

A reader subscribes to it first, and then to those. Discovery keeps that order, so a reader that
is known on one of those alone needs the messages whole.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from rclpy.publisher import Publisher

from .endpoints import Endpoints, qos

PIECES_QOS = qos(64, reliable=False)  # the first frames of a game with some hundred entries


class PieceWriter:
    """Its publisher is made on first use, so a game with short messages pays nothing."""

    def __init__(self, endpoints: Endpoints, topic: str) -> None:
        self._endpoints = endpoints
        self._topic = topic

    @property
    def readers(self) -> int:
        return int(self._publisher.get_subscription_count())

    def close(self) -> None:
        if "_publisher" in vars(self):
            self._endpoints.remove(self._publisher)

    @cached_property
    def send(self) -> Callable[[bytes], None]:
        return self._endpoints.sender(self._publisher, 0)

    @cached_property
    def _publisher(self) -> Publisher:
        return self._endpoints.frame_publisher(self._topic, PIECES_QOS)
