"""What an agent must not forget when it restarts. Its driver does the reading and writing."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..numerics.arrays import as_lists
from .changes import Record


@dataclass(frozen=True)
class SavedState:
    """With each value goes what the file said at the time, so that an edit of that shows."""

    changes: Record = field(default_factory=Record)
    stated_limits: Mapping[int, float] = field(default_factory=dict)  # by label, of those changed
    params: Mapping[str, Any] = field(default_factory=dict)  # of its cost, that were set live
    stated_params: Mapping[str, int] = field(default_factory=dict)  # as digests
    param_sources: Mapping[str, Any] = field(default_factory=dict)  # those that a node has read
    open_game: Mapping[str, Any] | None = None  # see `resumption`
    sections: Mapping[str, Any] = field(default_factory=dict)  # each of one part of the agent

    def as_data(self) -> dict[str, Any]:
        return {
            **vars(self),
            "changes": self.changes.as_rows(),
            "stated_limits": [list(each) for each in self.stated_limits.items()],
            "params": as_lists(dict(self.params)),
        }

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> SavedState:
        """Raises TypeError, ValueError or LookupError."""
        return cls(
            Record.from_rows(data["changes"]),
            {int(label): float(value) for label, value in data["stated_limits"]},
            dict(data["params"]),
            dict(data["stated_params"]),
            dict(data["param_sources"]),
            data["open_game"] and dict(data["open_game"]),
            dict(data["sections"]),
        )


class Memory:
    """A driver that `has_disk` writes `state` whenever that is not `written`, and then sets that.

    It does so after each event, before it sends or hands out anything. But a write can fail.
    It then sets `has_failed`, and sends none of that event's frames, which were made in good faith.
    """

    def __init__(self, state: SavedState | None = None, has_disk: bool = False) -> None:
        self.state = self.written = state or SavedState()
        self.has_failed = False  # until a write succeeds
        self._has_disk = has_disk

    def keep(self, **fields: Any) -> None:
        self.state = replace(self.state, **fields)
        if not self._has_disk:
            self.written = self.state

    def put(self, section: str, data: Any) -> None:
        """JSON data of one part's own. To put the same again costs no write."""
        if (data := json.loads(json.dumps(data))) != self.state.sections.get(section):
            self.keep(sections={**self.state.sections, section: data})

    def saved(self, section: str) -> Any:
        """What a restart would find of it, or None. Act on this, and not on what was put."""
        return self.written.sections.get(section)
