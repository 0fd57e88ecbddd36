"""The bodies of an agent that makes plans. Each record is laid out as records.py says.

x   the number of statuses | (length, status) ... | length, agenda or none | envelope
y   envelope

An envelope is its ticket, whether a method's body follows, and that body or a payload of zeros.
"""

from __future__ import annotations

import struct
from functools import lru_cache
from typing import Any

from ..plans.messages import Agenda, Bulletin, Envelope, Status
from .bodies import Body, BodyCodec
from .records import Reader, next_record, pack, parts_of

_DOUBLE, _ENVELOPE = struct.Struct("<d"), struct.Struct("<2d")
_KEPT = 128  # records: the agents of a process restate the same few for each of some tens of agents


class EnvelopeCodec(BodyCodec[Envelope]):
    def __init__(self, payload: int) -> None:
        self._no_body = Body(zeros := bytes(8 * payload), [zeros])

    def encode(self, message: Envelope) -> Body:
        head = _ENVELOPE.pack(message.ticket, message.body is not None)
        body = message.body or self._no_body
        return Body(head + body.whole, [head, *body.parts])

    def decode(self, body: bytes) -> Envelope | None:
        if len(body) < _ENVELOPE.size:
            return None
        (ticket, has_body), rest = _ENVELOPE.unpack_from(body), body[_ENVELOPE.size :]
        return Envelope(int(ticket), Body(rest, [rest]) if has_body else None)


class BulletinCodec(BodyCodec[Bulletin]):
    def __init__(self, size: int) -> None:
        """`size` is that of x."""
        self._envelopes = EnvelopeCodec(size)
        self._agenda: tuple[Agenda | None, list[bytes]] = None, []  # the last, with its chunks

    def encode(self, message: Bulletin) -> Body:
        agenda, statuses, envelope = message
        if agenda is not None and agenda is not self._agenda[0]:
            self._agenda = agenda, _chunks(agenda)
        chunks = [_DOUBLE.pack(len(statuses)), *(c for each in statuses for c in _of_status(each))]
        chunks += [_DOUBLE.pack(0)] if agenda is None else self._agenda[1]
        parts, body = parts_of(chunks), self._envelopes.encode(envelope)
        return Body(b"".join([*parts, body.whole]), [*parts, *body.parts])

    def decode(self, body: bytes) -> Bulletin | None:
        try:
            records, at = [], _DOUBLE.size
            for _ in range(int(min(_DOUBLE.unpack_from(body)[0], len(body))) + 1):
                record, at = next_record(body, at)
                records.append(record)
            *statuses, agenda = records
            found = _read(Agenda, agenda) if agenda else None
            envelope = self._envelopes.decode(body[at:])
            return envelope and Bulletin(found, tuple(_read(Status, s) for s in statuses), envelope)
        except (ValueError, OverflowError, struct.error):
            return None


def _chunks(record: Agenda | Status) -> list[bytes]:
    chunks = parts_of(pack(record, type(record)))
    return [_DOUBLE.pack(sum(map(len, chunks)) // 8), *chunks]


_of_status = lru_cache(_KEPT)(_chunks)


@lru_cache(_KEPT)
def _read(kind: type, data: bytes) -> Any:
    return Reader(data).read_all(kind)
