"""The notice of allowances in a frame, if it has one. Its first number is negative, as no count is.

-1 less the count of accounts | that of forecasts | that of terms | (length, record) ... of each
"""

from __future__ import annotations

import struct
from typing import Any

from ..allowances.messages import NO_NOTICE, Account, Forecast, Notice, Term, Use
from .records import Reader, next_record, pack_with_length

_COUNTS, _LENGTH = struct.Struct("<3d"), struct.Struct("<d")
_GROUP = 8  # accounts in one part of a long frame: they compress well together, and change together
_Record = Account | Forecast | Term


class NoticeCodec:
    """Of one kind of edge. Most notices repeat the last, and most records in a new one do too."""

    def __init__(self) -> None:
        self._encoded: tuple[Notice, list[bytes]] = NO_NOTICE, []
        self._bytes: dict[int, tuple[_Record, bytes]] = {}  # of its last, by their ids
        self._records: dict[bytes, Any] = {}  # the same, and those decoded since
        self._decoded: dict[str, tuple[bytes, Notice]] = {}  # by source

    def encode(self, notice: Notice) -> list[bytes]:
        if notice is not self._encoded[0]:
            records: list[_Record] = [*notice.accounts, *notice.forecasts, *notice.terms]
            self._bytes = {
                id(e): self._bytes.get(id(e)) or (e, pack_with_length(e)) for e in records
            }
            self._records = {data: record for record, data in self._bytes.values()}
            accounts, forecasts, terms = (
                [self._bytes[id(each)][1] for each in kind] for kind in notice
            )
            groups = [b"".join(accounts[k : k + _GROUP]) for k in range(0, len(accounts), _GROUP)]
            counts = _COUNTS.pack(-1 - len(accounts), len(forecasts), len(terms))
            self._encoded = notice, [counts, *groups, *forecasts, *terms] if records else []
        return self._encoded[1]

    def decode(self, source: str, data: bytes, start: int) -> tuple[Notice, int]:
        """With where it ends. Raises ValueError or struct.error."""
        if _LENGTH.unpack_from(data, start)[0] >= 0:
            return NO_NOTICE, start
        last, notice = self._decoded.get(source, (b"", NO_NOTICE))
        if last and data.startswith(last, start):
            return notice, start + len(last)
        first, *rest = _COUNTS.unpack_from(data, start)
        counts = -1 - first, *rest
        if not all(0 <= count < len(data) for count in counts):
            raise ValueError("counts that cannot be")
        found: list[list[Any]] = [[], [], []]
        at = start + _COUNTS.size
        for kind, count, records in zip((Account, Forecast, Term), counts, found, strict=True):
            for _ in range(int(count)):
                item, end = next_record(data, at)
                if not isinstance(record := self._records.get(data[at:end]), kind):
                    record = Reader(item, _check).read_all(kind)
                records.append(record)
                at = end
        notice = Notice(*map(tuple, found))
        self._decoded[source] = data[start:at], notice
        return notice, at


def _check(name: str, value: Any) -> None:
    if name == "uses" and len(value) % len(Use):
        raise ValueError("uses are of the wrong size")
