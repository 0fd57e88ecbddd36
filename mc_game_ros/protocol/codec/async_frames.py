"""Frames of async mode, and the packets that stand for those that are long. After the header:

x   heartbeats | count of doubles, (table, length, row) ... of the record of changes | body
y   two counts; (member, heartbeat) ...; (member, heartbeat, length, body) ... | own body

Any notice of allowances (allowances.py) comes before the first count. A sequence number with a
fraction marks the bodies of an agent that makes plans (plans.py).
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache

from ...game.graphs.topology import Edge
from ...methods.setup import Setup
from ..changes import Record
from ..messages import Drop, Header, Relayed, XFrame, YFrame
from . import header
from .allowances import NoticeCodec
from .bodies import Body, MethodCodec
from .frames import Bodies
from .heartbeats import PlainHeartbeats, ShortHeartbeats
from .pieces import PACKET, CutFrame, Cutter, Joiner
from .plans import BulletinCodec, EnvelopeCodec

_COUNT = struct.Struct("<d")
_COUNTS = _REQUEST = struct.Struct("<2d")
_ITEM = struct.Struct("<3d")
_Edges = tuple[Edge, ...]


class Repetition(IntEnum):
    """Frames in which every piece is sent again. At 20 frames a second and 20% loss, the first
    leaves one piece in ten million missing for so long that its sender is suspected."""

    LOSSY = 4
    BUSY = 8
    IDLE = 32


class AsyncCodec:
    def __init__(self, setup: Setup, name: str, incarnation: int, full_count: float) -> None:
        """`full_count` is the termination count of an agent that has settled."""
        space, graph = setup.space, setup.topology.x
        self._prefix = header.prefix(setup.digest, setup.run)
        self._bodies = self._of_plans = Bodies(setup, name)
        if setup.algorithm.may_plan:
            codecs = BulletinCodec(space.size), EnvelopeCodec(space.cluster_of[name].size)
            self._of_plans = Bodies(setup, name, MethodCodec(*codecs))
        self._members = space.cluster_of[name].agents
        self._table = PlainHeartbeats(graph)
        if space.sums:
            self._table = ShortHeartbeats(graph, name, incarnation)
        self._out = setup.topology.edges_from(name)
        self._xs, self._ys = (tuple(e for e in self._out if e.kind == kind) for kind in "xy")
        self._cutters: dict[_Edges, Cutter] = {}  # each knows what its edges have been sent
        self._notices = {kind: NoticeCodec() for kind in "xy"}
        self._assemblers = {e: _Assembler(full_count) for e in setup.topology.edges_into(name)}
        self._record = Record(), _COUNT.pack(0)  # the last that it sent, and its bytes

    def encode(self, x: XFrame, y: YFrame, repetition: Repetition) -> list[tuple[Edge, bytes]]:
        """For all edges."""
        head, before, x_body = self._of_x(x)
        frames = {edges: (head, before, body) for edges, body in self._x_bodies(x_body)}
        frames[self._ys] = self._of_y(y)
        known = self._cutters
        sends: dict[Edge, bytes] = {}
        self._cutters = {e: known.get(e) or Cutter(e[0].kind) for e in frames if e}
        for edges, cutter in self._cutters.items():
            sends |= dict.fromkeys(edges, _cut(cutter, *frames[edges], repetition))
        return [(edge, sends[edge]) for edge in self._out]

    def encode_for(self, edge: Edge, frame: XFrame | YFrame, repetition: Repetition) -> bytes:
        if (cutter := self._cutters.get((edge,))) is None:
            cutter = self._cutters[edge,] = Cutter(edge.kind)
        parts = self._of_x(frame) if isinstance(frame, XFrame) else self._of_y(frame)
        return _cut(cutter, *parts, repetition)

    def decode(self, edge: Edge, packet: bytes) -> XFrame | YFrame | Drop | None:
        """None until a frame is whole."""
        if (frame := self._assemblers[edge].take(packet)) is None:
            return None
        counters = header.decode(self._prefix, frame)
        if isinstance(counters, Drop):
            return counters
        if (sequence := header.peek(frame)[0]) % 1:
            counters = counters._replace(sequence=sequence)
        read = self._decode_x if edge.kind == "x" else self._decode_y
        try:
            return read(edge.source, counters, frame[header.LENGTH :]) or Drop.WRONG_SIZE
        except (struct.error, ValueError):  # it ends too soon, or its notice is none
            return Drop.WRONG_SIZE

    def _of_x(self, frame: XFrame) -> tuple[bytes, list[bytes], Body]:
        head = header.encode(self._prefix, frame.header)
        table = self._table.pack(frame.heartbeats, int(frame.header.sequence))
        if frame.changes is not self._record[0]:
            self._record = frame.changes, _encode_record(frame.changes)
        before = [*self._notices["x"].encode(frame.notice), self._record[1]]
        return head + table, before, self._bodies_of(frame.header).encode_x(frame.message)

    def _of_y(self, frame: YFrame) -> tuple[bytes, list[bytes], Body]:
        before = self._notices["y"].encode(frame.notice) + self._encode_relays(frame)
        body = self._bodies_of(frame.header).encode_y(frame.message)
        return header.encode(self._prefix, frame.header), before, body

    def _bodies_of(self, counters: Header) -> Bodies:
        return self._of_plans if counters.sequence % 1 else self._bodies

    def _x_bodies(self, body: Body) -> list[tuple[_Edges, Body]]:
        if body.brief is None:
            return [(self._xs, body)]
        readers, brief = body.brief
        return [
            (tuple(edge for edge in self._xs if edge.target in readers), body),
            (tuple(edge for edge in self._xs if edge.target not in readers), brief),
        ]

    def _decode_x(self, source: str, counters: Header, data: bytes) -> XFrame | None:
        notice, start = self._notices["x"].decode(source, data, 8 * self._table.size(source))
        (count,) = _COUNT.unpack_from(data, start)
        if not (count.is_integer() and 0 <= count < len(data)):
            return None
        end = start + _COUNT.size + 8 * int(count)
        own, known = self._record
        changes = own if data[start:end] == known else _decode_record(data[start:end])
        if changes is None or (message := self._bodies_of(counters).decode_x(data[end:])) is None:
            return None
        heartbeats = self._table.unpack(source, int(counters.sequence), data)
        return XFrame(counters, heartbeats, changes, message, notice)

    def _encode_relays(self, frame: YFrame) -> list[bytes]:
        requests = [_REQUEST.pack(*each) for each in frame.requests]
        bodies = self._bodies_of(frame.header)
        relayed = [each for each in frame.relayed if self._bodies_of(Header(each[1], 0)) is bodies]
        parts = [b"".join([_COUNTS.pack(len(requests), len(relayed)), *requests])]
        for member, heartbeat, message in relayed:
            body = bodies.encode_y(message).whole
            parts += [_ITEM.pack(member, heartbeat, len(body) // 8), body]
        return parts

    def _decode_y(self, source: str, counters: Header, data: bytes) -> YFrame | None:
        notice, start = self._notices["y"].decode(source, data, 0)
        members, data, bodies = self._members, data[start:], self._bodies_of(counters)
        asked, count = (int(min(max(n, 0), len(members))) for n in _COUNTS.unpack_from(data))
        at = _COUNTS.size + asked * _REQUEST.size
        requests = [(int(p), until) for p, until in _REQUEST.iter_unpack(data[_COUNTS.size : at])]
        if not all(0 <= place < len(members) for place, _ in requests):
            return None
        relayed = []
        for _ in range(count):
            place, heartbeat, size = _ITEM.unpack_from(data, at)
            if not (0 <= place < len(members) and 0 <= size < len(data)):
                return None
            start = at + _ITEM.size
            at = start + 8 * int(size)
            if (message := bodies.decode_y(members[int(place)], data[start:at])) is None:
                return None
            relayed.append(Relayed(int(place), heartbeat, message))
        own = bodies.decode_y(source, data[at:])
        return None if own is None else YFrame(counters, requests, relayed, own, notice)


def _cut(
    cutter: Cutter, head: bytes, before: Sequence[bytes], body: Body, repetition: Repetition
) -> bytes:
    """`head` is new in each frame. The parts `before` the body seldom are."""
    whole = b"".join([head, *before, body.whole])
    if len(whole) <= PACKET:
        return whole
    frame, is_eager = CutFrame(whole), repetition is Repetition.LOSSY
    frame.packets = cutter.cut(head, [*before, *body.parts], repetition, is_eager)
    return frame


def _encode_record(record: Record) -> bytes:
    tables = enumerate(record.as_rows())
    numbers = [n for table, rows in tables for row in rows for n in (table, len(row), *row)]
    return struct.pack(f"<{1 + len(numbers)}d", len(numbers), *numbers)


@lru_cache(maxsize=4)  # while news spreads, frames repeat the same few
def _decode_record(data: bytes) -> Record | None:
    numbers, at = struct.unpack(f"<{len(data) // 8}d", data), 1
    tables: dict[float, list[Sequence[float]]] = {0: [], 1: [], 2: []}
    try:
        while at < len(numbers):
            start, at = at, at + 2 + max(0, int(numbers[at + 1]))
            tables[numbers[start]].append(numbers[start + 2 : at])
        return Record.from_rows(tables.values()) if at == len(numbers) else None
    except (ValueError, LookupError):
        return None


class _Assembler:
    """Of one edge. A settled source only polishes its last digits, and sends those sparingly.

    So its last whole frame stands in for any parts that are missing, if it has had no work since.
    Otherwise one lost packet would make it seem silent.
    """

    def __init__(self, full_count: float) -> None:
        self._full_count = full_count
        self._joiner = Joiner()
        self._stand_in = b""

    def take(self, packet: bytes) -> bytes | None:
        frame = self._joiner.take(packet)
        head = self._joiner.lone_head
        count = header.peek(frame or head)[1]
        if (frame or head) and not count:
            self._stand_in = b""
        elif frame:
            self._stand_in = frame
        elif self._stand_in and count >= self._full_count:
            return head + self._stand_in[len(head) :]
        return frame
