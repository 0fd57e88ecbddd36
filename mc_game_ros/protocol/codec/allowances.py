"""The notice of allowances in a frame, if it has one. Its first number is negative, as no count is.

-1 less the accounts' count | the forecasts' count | (length, account) ... | (length, forecast) ...
"""

from __future__ import annotations

import struct
from typing import Any

from ..allowances.messages import NO_NOTICE, Account, Forecast, Notice, Use
from .records import Reader, next_record, pack_with_length

_COUNTS, _LENGTH = struct.Struct("<2d"), struct.Struct("<d")
_GROUP = 8  # accounts in one part of a long frame: they compress well together, and change together


class NoticeCodec:
    """Of one kind of edge. Most notices repeat the last, and most records in a new one do too."""

    def __init__(self) -> None:
        self._encoded: tuple[Notice, list[bytes]] = NO_NOTICE, []
        self._bytes: dict[int, tuple[Account | Forecast, bytes]] = {}  # of its last, by their ids
        self._records: dict[bytes, Any] = {}  # the same, and those decoded since
        self._decoded: dict[str, tuple[bytes, Notice]] = {}  # by source

    def encode(self, notice: Notice) -> list[bytes]:
        if notice is not self._encoded[0]:
            records: tuple[Account | Forecast, ...] = (*notice.accounts, *notice.forecasts)
            self._bytes = {
                id(e): self._bytes.get(id(e)) or (e, pack_with_length(e)) for e in records
            }
            self._records = {data: record for record, data in self._bytes.values()}
            accounts, forecasts = ([self._bytes[id(each)][1] for each in kind] for kind in notice)
            groups = [b"".join(accounts[k : k + _GROUP]) for k in range(0, len(accounts), _GROUP)]
            counts = _COUNTS.pack(-1 - len(accounts), len(forecasts))
            self._encoded = notice, [counts, *groups, *forecasts] if records else []
        return self._encoded[1]

    def decode(self, source: str, data: bytes, start: int) -> tuple[Notice, int]:
        """With where it ends. Raises ValueError or struct.error."""
        if _LENGTH.unpack_from(data, start)[0] >= 0:
            return NO_NOTICE, start
        last, notice = self._decoded.get(source, (b"", NO_NOTICE))
        if last and data.startswith(last, start):
            return notice, start + len(last)
        first, second = _COUNTS.unpack_from(data, start)
        if not (-len(data) < first <= -1 and 0 <= second < len(data)):
            raise ValueError("counts that cannot be")
        found: tuple[list[Any], list[Any]] = [], []
        at = start + _COUNTS.size
        for kind, count, records in zip(
            (Account, Forecast), (-1 - first, second), found, strict=True
        ):
            for _ in range(int(count)):
                item, end = next_record(data, at)
                if not isinstance(record := self._records.get(data[at:end]), kind):
                    record = Reader(item, _check).read_all(kind)
                records.append(record)
                at = end
        notice = Notice(tuple(found[0]), tuple(found[1]))
        self._decoded[source] = data[start:at], notice
        return notice, at


def _check(name: str, value: Any) -> None:
    if name == "uses" and len(value) % len(Use):
        raise ValueError("uses are of the wrong size")
