"""The fast path of stock lockstep nodes: reads the edges with no executor in between.

An executor's work for one message costs more than the message does. A lockstep agent knows which
edge it lacks, so one thread takes from just that edge, and sleeps on a wait set when there is
nothing. Where `adopt` declines, the executor delivers the frames as it does for an embedded agent.
"""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import numpy as np
from rclpy.context import Context
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from ...game.graphs.topology import Edge
from .driver import Driver
from .endpoints import deserialize
from .reader_thread import ReaderThread

_MOST_DRAINED = 100  # frames from one edge at a time, so that a flood cannot starve the others


class _Member(NamedTuple):
    driver: Driver
    inputs: dict[Edge, Any]  # the handle of each edge's subscription


_Taken = tuple[Driver, list[tuple[Edge, bytes]]]


class EdgePoller:
    def __init__(self, context: Context) -> None:
        self._members: list[_Member] = []
        self.thread = ReaderThread(context, "edges", self._run)

    def adopt(self, node: Node, driver: Driver) -> None:
        """Take a driver's edges and ticks from its node, before that is given to an executor."""
        readers = driver.edges.readers
        if self.thread.take(node, readers.values()):
            driver.timer.cancel()
            self._members.append(_Member(driver, {edge: r.handle for edge, r in readers.items()}))

    def _run(self) -> None:
        drain_at = 0.0
        with np.errstate(all="ignore"):
            while not self.thread.is_stopping:
                now = time.monotonic()
                if now >= drain_at:
                    self._deliver(self._drain())
                    drain_at = now + min(member.driver.period for member in self._members)
                    for member in self._members:
                        member.driver.tick()
                taken, blocked = self._take()
                self._deliver(taken)
                if not taken:
                    self.thread.wait(blocked, max(drain_at - now, 1e-3))

    def _take(self) -> tuple[list[_Taken], list[Any]]:
        """Each agent's frames for this round, up to the first edge that has none, and those."""
        taken = []
        blocked = []
        for driver, inputs in self._members:
            frames = []
            for edge in driver.awaited():
                if (message := inputs[edge].take_message(Float64MultiArray, True)) is None:
                    blocked.append(inputs[edge])
                    break
                frames.append((edge, deserialize(message[0])))
            if frames:
                taken.append((driver, frames))
        return taken, blocked

    def _drain(self) -> list[_Taken]:
        """Empty every edge, so that resends and foreign frames do not pile up."""
        taken = []
        for driver, inputs in self._members:
            frames = []
            for edge, handle in inputs.items():
                for _ in range(_MOST_DRAINED):
                    if (message := handle.take_message(Float64MultiArray, True)) is None:
                        break
                    frames.append((edge, deserialize(message[0])))
            taken.append((driver, frames))
        return taken

    def _deliver(self, taken: list[_Taken]) -> None:
        """All the arithmetic, and then all the publishing: mixing them thrashes the caches."""
        for driver, frames in taken:
            driver.deliver(frames)
        for driver, _ in taken:
            driver.flush()
