"""What an agent must not forget when it restarts. Its driver does the reading and writing.

A file is JSON, with `version` (1), `state`, and a `checksum`: the first 48 bits of the SHA-256 of
the text of `state`. That has these keys:

changes        Three tables. The changes that hold: writer, serial number, message id, rank, and for
               each limit its label, value and stated value, with lower bounds negated. The version
               vector: writer, its last serial number, and that of the last change that concerned
               it. Recent messages: id, serial number and topic.
stated_limits  Pairs of a changed limit's label, a digest of its name, and its value in the file.
params         Those that were set live; `stated_params` has digests of their values in the file.
param_sources  Digests of the parameters on a node's command line, and of latched messages taken.
open_game      null, or the `charter`, the public part of the `file`, digests of the values `given`
               by updates, and whether the agent `has_left`.
sections       `allowances` has two tables of `accounts`, for the cluster's members and for
               clusters: name, version, place among the freed shares or 0, checksum of the guarded
               rows, round, place in the order of admission, claim, loads, and the names of a
               cluster's silent and heard members. Its two of `plans` have: name, version, that
               place, part, and fixed load. `listed` has the cluster of each agent that the game
               listed. `term` has a number, the voters and the outgoing voters, and the number of a
               forgotten term or -1. Several names are one text, with a line for each. The section
               `plans` has the last plan's `ticket` and `step`, and the public `values` in force:
               key, bytes in hexadecimal, step, and a digest of the scenario's value.
"""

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
