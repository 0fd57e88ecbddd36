"""The fast path of stock lockstep nodes: reads the edges with no executor in between.

An executor's work for one message costs more than the message does. A lockstep agent knows which
edge it lacks, so one thread takes from just that edge, and sleeps on a wait set when there is
nothing. This reaches below rclpy's public API, so `adopt` declines where anything is missing, and
the executor then delivers the frames as it does for an embedded agent.
"""

from __future__ import annotations

import threading
import time
from typing import Any, NamedTuple

import numpy as np
from rclpy.context import Context
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription
from std_msgs.msg import Float64MultiArray

from ...protocol.lockstep import LockstepAgent
from ...protocol.wire import Port
from ...topology.topology import Edge
from .driver import Driver
from .endpoints import deserialize

_MOST_DRAINED = 100  # frames from one edge at a time, so that a flood cannot starve the others


class _Member(NamedTuple):
    driver: Driver
    agent: LockstepAgent
    inputs: dict[Port, tuple[Edge, Any]]  # with the handle of the edge's subscription


_Taken = tuple[_Member, list[tuple[Edge, bytes]]]


class EdgePoller:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._members: list[_Member] = []
        self._borrowed: list[tuple[list[Subscription], Subscription]] = []
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="edges", daemon=True)

    @property
    def has_failed(self) -> bool:
        return bool(self._members) and not self._thread.is_alive()

    def adopt(self, node: Node, driver: Driver) -> bool:
        """Take a driver's edges and ticks from its node, before that is given to an executor."""
        agent = driver.runner.agent
        listed = getattr(node, "_subscriptions", None)
        readers = driver.readers
        if not (
            isinstance(agent, LockstepAgent)
            and readers
            and isinstance(listed, list)
            and hasattr(getattr(rclpy_implementation, "WaitSet", None), "add_subscription")
            and all(hasattr(reader.handle, "take_message") for reader in readers.values())
        ):
            return False
        for reader in readers.values():
            listed.remove(reader)
            self._borrowed.append((listed, reader))
        driver.timer.cancel()
        inputs = {agent.ports[edge]: (edge, reader.handle) for edge, reader in readers.items()}
        self._members.append(_Member(driver, agent, inputs))
        return True

    def start(self) -> None:
        if self._members:
            self._wake = rclpy_implementation.GuardCondition(self._context.handle)
            self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        if self._thread.is_alive():
            self._wake.trigger_guard_condition()
            self._thread.join()
            self._wake.destroy_when_not_in_use()
        for listed, reader in self._borrowed:
            listed.append(reader)

    def _run(self) -> None:
        waiting = rclpy_implementation.WaitSet(
            len(self._members), 1, 0, 0, 0, 0, self._context.handle
        )
        drain_at = 0.0
        with np.errstate(all="ignore"):
            while not self._stopping:
                now = time.monotonic()
                if now >= drain_at:
                    self._deliver(self._drain(), now)
                    drain_at = now + min(member.agent.period for member in self._members)
                    for member in self._members:
                        member.driver.tick()
                taken, blocked = self._take()
                self._deliver(taken, now)
                if not taken:
                    waiting.clear_entities()
                    waiting.add_guard_condition(self._wake)
                    for handle in blocked:
                        waiting.add_subscription(handle)
                    waiting.wait(int(max(drain_at - now, 1e-3) * 1e9))
        waiting.destroy_when_not_in_use()

    def _take(self) -> tuple[list[_Taken], list[Any]]:
        """Each agent's frames for this round, up to the first edge that has none, and those."""
        taken = []
        blocked = []
        for member in self._members:
            frames = []
            for port in member.agent.awaited():
                edge, handle = member.inputs[port]
                if (message := handle.take_message(Float64MultiArray, True)) is None:
                    blocked.append(handle)
                    break
                frames.append((edge, message[0]))
            if frames:
                taken.append((member, frames))
        return taken, blocked

    def _drain(self) -> list[_Taken]:
        """Empty every edge, so that resends and foreign frames do not pile up."""
        taken = []
        for member in self._members:
            frames = []
            for edge, handle in member.inputs.values():
                for _ in range(_MOST_DRAINED):
                    if (message := handle.take_message(Float64MultiArray, True)) is None:
                        break
                    frames.append((edge, message[0]))
            taken.append((member, frames))
        return taken

    def _deliver(self, taken: list[_Taken], now: float) -> None:
        """All the arithmetic, and then all the publishing: mixing them thrashes the caches."""
        outgoing = []
        for (driver, agent, _), frames in taken:
            with driver.lock:
                for edge, data in frames:
                    if sends := agent.receive(edge, deserialize(data), now):
                        outgoing.append((driver, sends))
        for driver, sends in outgoing:
            with driver.lock:
                driver.send(sends)
