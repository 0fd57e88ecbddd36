"""The bodies of frames in either mode, and whole frames in lockstep.

An x body is the method's. A y body has the cluster's `Check` before the method's, as doubles:

    the length of the rest of the check | its finding, table and probe, as records.py lays them out
"""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

from ...game.deviations import Deviation
from ...game.graphs.topology import Edge
from ...methods.setup import Setup
from ...numerics.arrays import Array
from ..messages import Check, Drop, Header, Probe, YMessage
from . import header, records
from .bodies import Body, MethodCodec
from .methods import codec_for

_LENGTH = struct.Struct("<d")
NO_CHECK = _LENGTH.pack(0)
_NO_Y = b"", None


class _CheckRecord(NamedTuple):
    finding: Deviation | None
    table: Array | None
    probe: Probe


class Bodies:
    """Most bodies repeat their sender's last, and then give the very same message."""

    def __init__(
        self, setup: Setup, name: str, method: MethodCodec[Any, Any] | None = None
    ) -> None:
        self._method = method or codec_for(setup, name)
        self.encode_x, self.decode_x = self._method.encode_x, self._method.decode_x
        self._checks: dict[str, tuple[bytes, Check | None]] = {}  # the last of each member
        self._ys: dict[str, tuple[bytes, YMessage | None]] = {}  # likewise
        self._encoded: tuple[Check | None, Any, Body] = None, None, Body(b"", ())

    def encode_y(self, message: YMessage) -> Body:
        last_check, last_of_method, body = self._encoded
        if message.check is not last_check or message.of_method is not last_of_method:
            check, rest = _encode_check(message.check), self._method.encode_y(message.of_method)
            body = Body(check + rest.whole, [check, *rest.parts])
            self._encoded = message.check, message.of_method, body
        return body

    def decode_y(self, member: str, body: bytes) -> YMessage | None:
        last, message = self._ys.get(member, _NO_Y)
        if body != last:
            message = self._decode_y(member, body)
            self._ys[member] = body, message
        return message

    def _decode_y(self, member: str, body: bytes) -> YMessage | None:
        length = _LENGTH.unpack_from(body)[0] if body else -1
        if not (0 <= length < len(body) and length == int(length)):
            return None
        end = _LENGTH.size + 8 * int(length)
        if len(body) < end or (of_method := self._method.decode_y(body[end:])) is None:
            return None
        if not length:
            return YMessage(None, of_method)
        data, check = self._checks.get(member, (b"", None))
        if len(data) != end or not body.startswith(data):
            try:
                found = records.Reader(body[_LENGTH.size : end]).read_all(_CheckRecord)
            except ValueError:
                return None
            data, check = body[:end], Check(*found)
            self._checks[member] = data, check
        return YMessage(check, of_method)


def check_size(frame: bytes) -> int:
    """The bytes that a y frame of lockstep has for its check, beyond those for none."""
    return 8 * int(_LENGTH.unpack_from(frame, header.LENGTH)[0])


def _encode_check(check: Check | None) -> bytes:
    if check is None:
        return NO_CHECK
    record = _CheckRecord(check.finding, check.table, check.probe)
    rest = b"".join(records.pack(record, _CheckRecord))
    return _LENGTH.pack(len(rest) // 8) + rest


class LockstepCodec:
    def __init__(self, setup: Setup, name: str) -> None:
        self._prefix = header.prefix(setup.digest, setup.run)
        self._bodies = Bodies(setup, name)
        self._counters = Header(0, 0.0)  # of the agent's own last frames, as are most that come
        self._head = header.encode(self._prefix, self._counters)

    def encode(self, counters: Header, x: Any, y: YMessage) -> tuple[bytes, bytes]:
        self._counters = counters
        self._head = head = header.encode(self._prefix, counters)
        return head + self._bodies.encode_x(x).whole, head + self._bodies.encode_y(y).whole

    def decode(self, edge: Edge, frame: bytes) -> tuple[Header, Any] | Drop:
        if frame.startswith(self._head):
            counters = header.find_body_fault(frame) or self._counters
        else:
            counters = header.decode(self._prefix, frame)
        if isinstance(counters, Drop):
            return counters
        body, bodies = frame[header.LENGTH :], self._bodies
        message = bodies.decode_x(body) if edge.kind == "x" else bodies.decode_y(edge.source, body)
        return Drop.WRONG_SIZE if message is None else (counters, message)
