"""The two topics that all of an open game share."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property

from . import topics
from .endpoints import Endpoints, qos

_QOS = qos(256, reliable=False)  # a large charter, or a hello from everyone at once


class LobbyTopics:
    def __init__(self, endpoints: Endpoints, hear: Callable[[bytes], object]) -> None:
        self._endpoints = endpoints
        self._say = endpoints.frame_sender(topics.LOBBY, 0, _QOS)
        endpoints.subscribe_bursts(topics.LOBBY, hear, _QOS)  # type: ignore[arg-type]

    def say(self, packets: Iterable[bytes]) -> None:
        for packet in packets:
            self._say(packet)

    def take_updates(self, hear: Callable[[bytes], None]) -> None:
        self._endpoints.subscribe_bursts(topics.UPDATES, hear, _QOS)

    @cached_property
    def send_update(self) -> Callable[[bytes], None]:
        """Apart from the lobby, so that the right to send one can be given apart."""
        return self._endpoints.frame_sender(topics.UPDATES, 0, _QOS)
