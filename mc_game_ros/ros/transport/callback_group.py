"""A callback group whose timers and subscriptions can be destroyed while an executor spins."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any
from weakref import WeakSet

from rclpy.callback_groups import CallbackGroup


class RetiringGroup(CallbackGroup):  # type: ignore[misc]
    """Mutually exclusive.

    An executor picks an entity some time before it takes from it, and raises InvalidHandle if that
    has been destroyed in between. It asks the group just before it takes, so here it is told no.
    """

    def __init__(self) -> None:
        super().__init__()
        self._lock = threading.Lock()
        self._retired: WeakSet[Any] = WeakSet()
        self._running: Any = None
        self._destroy_running: Callable[[Any], Any] | None = None

    def retire(self, entity: Any, destroy: Callable[[Any], Any]) -> None:
        """Destroys it now or, if its callback is running, when that returns."""
        with self._lock:
            self._retired.add(entity)
            if entity is self._running:
                self._destroy_running = destroy
                return
        destroy(entity)

    def can_execute(self, entity: Any) -> bool:
        return self._running is None and entity not in self._retired

    def beginning_execution(self, entity: Any) -> bool:
        with self._lock:
            if may_run := self.can_execute(entity):
                self._running = entity
        return may_run

    def ending_execution(self, entity: Any) -> None:
        with self._lock:
            destroy = self._destroy_running
            self._running = self._destroy_running = None
        if destroy is not None:
            destroy(entity)
