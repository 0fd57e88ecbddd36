"""The stock node needs more of its agent than the public API gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ...live.agent import replan_command
from ...live.replan_messages import Request
from ...protocol.asynchronous.live_limits import Message
from ...protocol.wording import explain
from ...scenario.document import Document
from ..transport.driver import Driver
from ..transport.privacy import redacted_words
from ..transport.worker import Worker
from .embedded import EmbeddedAgent


class StockAgent(EmbeddedAgent):
    _has_navigator = True

    def __init__(self, worker: Worker | None, fresh: bool, *arguments: Any, **options: Any) -> None:
        self._shared_worker, self._is_fresh = worker, fresh
        self.after_tick: list[Callable[[], None]] = []
        super().__init__(*arguments, **options)

    @property
    def driver(self) -> Driver:
        return self._driver

    @property
    def trouble(self) -> str:
        """The stock node publishes it."""
        reason = self._driver.snapshot.standing.reason
        return redacted_words(self.name, reason) if self._driver.is_private else explain(reason)

    @property
    def is_in_touch(self) -> bool:
        """Whether the other agents hear what this one asks for."""
        health = self._driver.health()
        return health is not None and not (health.cut_off or health.error)

    def change_params(self, changes: Mapping[str, Any], patience: float | None) -> None:
        self._set_params(changes, patience)

    def ask(self, request: Request, patience: float) -> bool:
        """As `replan`. True if the request is known to be accepted, within so many seconds."""
        return self._driver.submit(replan_command(*request), patience)

    def take_limits(self, text: str, is_shared: bool, message: Message) -> None:
        self._set_limits(Document(text, "the message").data, is_shared, message)

    def _notify(self) -> None:
        super()._notify()
        for call in self.after_tick:
            call()
