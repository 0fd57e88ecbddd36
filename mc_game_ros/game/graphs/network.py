"""The scenario's `network` section, and what it does to each frame."""

from __future__ import annotations

import random
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from .topology import Edge

_FRAGMENT, _HEADERS = 1480, 160  # bytes: of an IP packet's data on Ethernet; of UDP and DDS


def count_packets(length: int) -> int:
    """That a message of so many bytes takes."""
    return -(-(length + _HEADERS) // _FRAGMENT)


@dataclass(frozen=True)
class Faults:
    loss: float = 0.0
    burst_loss: float = 0.0  # the share of frames that falls into outages
    burst_length: float = 10.0  # the mean number of frames in one
    delay: float = 0.0
    jitter: float = 0.0
    duplicate: float = 0.0
    packet_loss: float = 0.0  # the share of IP packets, of which a message may take several

    @property
    def total_loss(self) -> float:
        """Of messages that fit a packet."""
        return 1 - (1 - self.loss) * (1 - self.burst_loss) * (1 - self.packet_loss)

    @property
    def harmless(self) -> bool:
        return not (self.total_loss or self.delay or self.jitter or self.duplicate)


class Action(str, Enum):
    STOP = "stop"
    LEAVE = "leave"
    START = "start"
    RESTART = "restart"
    JOIN = "join"
    PARTITION = "partition"
    HEAL = "heal"
    CUT = "cut"
    MEND = "mend"
    UPDATE = "update"


STARTS, ENDINGS = (Action.START, Action.RESTART, Action.JOIN), (Action.STOP, Action.LEAVE)


@dataclass(frozen=True)
class Event:
    at: float
    action: Action
    groups: tuple[tuple[str, ...], ...] = ()  # the agents; a partition's sides; or edges
    details: Any = None  # a newcomer's cluster and params, or an update's changes

    def names(self, agent: str) -> bool:
        return self.action in STARTS + ENDINGS and agent in self.groups[0]


@dataclass(frozen=True)
class Network:
    default: Faults = Faults()
    edges: Mapping[Edge, Faults] = field(default_factory=dict)
    events: tuple[Event, ...] = ()  # in order of time
    rates: Mapping[str, float] = field(default_factory=dict)
    range: float | None = None  # metres between two robots, beyond which no edge delivers

    @property
    def all_faults(self) -> list[Faults]:
        return [self.default, *self.edges.values()]

    @property
    def is_perfect(self) -> bool:
        return not (self.events or self.rates or self.range) and all(
            f.harmless for f in self.all_faults
        )

    @property
    def worst_delay(self) -> float:
        return max(faults.delay + faults.jitter for faults in self.all_faults)

    @property
    def worst_loss(self) -> float:
        return max(faults.total_loss for faults in self.all_faults)

    @property
    def last_event(self) -> float:
        return self.events[-1].at if self.events else 0.0

    def starts_late(self, agent: str) -> bool:
        first = next((event.action for event in self.events if event.names(agent)), None)
        return first in (Action.START, Action.JOIN)


class Channel:
    """One edge's luck. It has its own random stream, so no edge disturbs another's."""

    def __init__(self, network: Network, edge: Edge, seed: int) -> None:
        self._faults = network.edges.get(edge, network.default)
        self._draw = random.Random(f"{seed}/{edge}").random
        self._in_burst = False

    def delays(self) -> list[float]:
        """The delay of each copy of the next frame that arrives: none, one or two."""
        faults = self._faults
        draw = self._draw
        if faults.burst_loss:
            # Two states (Gilbert's model), with the stated share and mean length of the bad one.
            odds = faults.burst_loss / (1 - faults.burst_loss)
            leave = 1 / max(faults.burst_length, odds)
            self._in_burst = draw() >= leave if self._in_burst else draw() < leave * odds
        if self._in_burst or draw() < faults.loss:
            return []
        copies = 1 + (draw() < faults.duplicate)
        return [max(0.0, faults.delay + faults.jitter * (2 * draw() - 1)) for _ in range(copies)]

    def passes(self, message: bytes) -> bool:
        """Whether all of its packets get through."""
        loss = self._faults.packet_loss
        return not loss or self._draw() < (1 - loss) ** count_packets(len(message))
