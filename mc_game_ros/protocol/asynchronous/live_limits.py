"""Spreads changed bounds and right-hand sides over the x edges, in async mode.

Every x frame restates all the values that were ever changed, so a restarted agent learns them from
its first frame. Each has a stamp, and the higher stamp wins. Changes to different entries thus all
hold, whoever makes them and whenever.

    count, (place, stamp, value) ...
"""

from __future__ import annotations

import struct
from collections.abc import Mapping

from ...errors import CostError
from ...game_model import limits
from ...game_model.space import Space

_COUNT, _ITEM = struct.Struct("<d"), struct.Struct("<3d")


class LiveLimits:
    """`space` has the last limits that were feasible. `fault` is set while the newest are not."""

    def __init__(self, space: Space, name: str) -> None:
        self.space = space
        self.fault = ""
        self.body = _COUNT.pack(0)
        self._writer = space.places[name]
        self._writers = len(space.agents)
        self._size = limits.places(space)[space.clusters[-1].name][limits.KEYS[-1]].stop
        self._entries: dict[int, tuple[float, float]] = {}  # stamp and value, by place
        self._early: dict[int, float] | None = {}  # own changes, until everyone has been heard
        self._has_updates = False

    @property
    def values(self) -> dict[int, float]:
        return {place: value for place, (_, value) in self._entries.items()}

    @property
    def revision(self) -> int:
        """It rises with every change that this agent learns of."""
        return int(sum(stamp for stamp, _ in self._entries.values()))

    def write(self, values: Mapping[int, float]) -> str:
        """Returns why the change is refused, if it is."""
        current = self.values
        if all(current.get(place) == value for place, value in values.items()):
            return ""
        space = limits.with_limits(self.space, {**current, **values})
        if reason := limits.why_infeasible(self.space, space):
            return reason
        self.space = space
        self.fault = ""
        self._stamp(values)
        if self._early is not None:
            self._early.update(values)
        return ""

    def length(self, data: bytes, start: int) -> int:
        """In bytes, of the limits that begin at `start`, as they state it."""
        count = min(
            max(_COUNT.unpack_from(data.ljust(start + _COUNT.size), start)[0], 0), self._size
        )
        return _COUNT.size + _ITEM.size * int(count)

    def unpack(self, data: bytes) -> bool:
        """Take what is new. False, with nothing taken, if `data` is malformed."""
        if data == self.body:
            return True
        if divmod(len(data) - _COUNT.size, _ITEM.size) != (_COUNT.unpack_from(data)[0], 0):
            return False
        items = list(_ITEM.iter_unpack(data[_COUNT.size :]))
        if not all(p.is_integer() and 0 <= p < self._size and 0 < s < 2**40 for p, s, _ in items):
            return False
        for place, stamp, value in items:
            if (stamp, value) > self._entries.get(int(place), (0.0, 0.0)):
                self._entries[int(place)] = (stamp, value)
                self._has_updates = True
        return True

    def review(self, has_heard_all: bool) -> None:
        """Apply what has arrived. Two changes that were feasible apart may not be so together."""
        if self._early is not None and has_heard_all:
            # A restarted agent did not know the stamps that its first changes had to beat.
            current = self.values
            early = self._early
            self._early = None
            if lost := {place: value for place, value in early.items() if current[place] != value}:
                self._stamp(lost)
                self._has_updates = True
        if not self._has_updates:
            return
        space = limits.with_limits(self.space, self.values)
        self._has_updates = False
        self._pack()
        try:
            reason = limits.why_infeasible(self.space, space)
        except CostError as error:
            reason = str(error)
        self.fault = reason and f"With the limits that were last set, {reason}. Set them again."
        self.space = self.space if reason else space

    def _stamp(self, values: Mapping[int, float]) -> None:
        highest = max((stamp for stamp, _ in self._entries.values()), default=0.0)
        stamp = (highest // self._writers + 1) * self._writers + self._writer
        self._entries.update({place: (stamp, value) for place, value in values.items()})
        self._pack()

    def _pack(self) -> None:
        items = [_ITEM.pack(place, *self._entries[place]) for place in sorted(self._entries)]
        self.body = b"".join([_COUNT.pack(len(items)), *items])
