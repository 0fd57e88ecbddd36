"""Subscriptions that a thread of our own reads, in place of the executor.

This reaches below rclpy's public API, so `take` declines where anything is missing.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection
from typing import Any

from rclpy.context import Context
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription


class ReaderThread:
    def __init__(self, context: Context, name: str, run: Callable[[], None]) -> None:
        self._context = context
        self._taken: list[tuple[list[Subscription], Subscription]] = []
        self.is_stopping = False
        self._thread = threading.Thread(target=run, name=name, daemon=True)

    @property
    def has_failed(self) -> bool:
        has_started = self._thread.ident is not None
        return has_started and not self._thread.is_alive()

    def take(self, node: Node, readers: Collection[Subscription]) -> bool:
        """From a node that no executor has yet."""
        listed = getattr(node, "_subscriptions", None)
        if not (
            readers
            and isinstance(listed, list)
            and hasattr(getattr(rclpy_implementation, "WaitSet", None), "add_subscription")
            and all(hasattr(reader.handle, "take_message") for reader in readers)
        ):
            return False
        for reader in readers:
            listed.remove(reader)
            self._taken.append((listed, reader))
        return True

    def start(self) -> None:
        if self._taken:
            context = self._context.handle
            self._wake = rclpy_implementation.GuardCondition(context)
            self._waiting = rclpy_implementation.WaitSet(len(self._taken), 1, 0, 0, 0, 0, context)
            self._thread.start()

    def wait(self, handles: Collection[Any], seconds: float) -> bool:
        """On the thread, until one has a message. False if the thread is to end."""
        waiting = self._waiting
        waiting.clear_entities()
        waiting.add_guard_condition(self._wake)
        for handle in handles:
            waiting.add_subscription(handle)
        waiting.wait(int(seconds * 1e9))
        return not self.is_stopping

    def stop(self) -> None:
        self.is_stopping = True
        if self._thread.is_alive():
            self._wake.trigger_guard_condition()
            self._thread.join()
            self._waiting.destroy_when_not_in_use()
            self._wake.destroy_when_not_in_use()
        for listed, reader in self._taken:
            listed.append(reader)
