"""Carries a frame that is too long for one packet, in async mode.

IP would cut it into fragments, and lose all with any one. Here a frame is a *head*, which is new
each time, and *parts*, most of which were in the last frame too. Each is compressed, named by its
hash, and cut into *pieces*. The head lists the names of the parts, and a receiver keeps the pieces
that it has, so those of different ticks add up. It delivers only frames that are whole.

Edges are one-way, so nothing is acknowledged. A new part is sent at once, and every piece again in
its turn.

    packet: mark and kind | (name, whether it is a head, index, count, length, data) ... | padding
"""

from __future__ import annotations

import struct
import zlib
from collections import OrderedDict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from hashlib import blake2b

from .header import LARGEST, VERSION

# Bytes. With the headers of DDS, UDP and IP, that fits Ethernet's 1,500, and WireGuard's 1,420.
PACKET = 1200
MARK = b"piece" + bytes([VERSION])  # as the start of a double, this is no frame's wire version
_START = struct.Struct(f"<{len(MARK)}scx")
_NAME = 8  # bytes
_PIECE = struct.Struct(f"<{_NAME}s?3H")
_COUNT = struct.Struct("<I")
_FASTEST = 1  # zlib's level: the rest of a double's digits are noise to any
_MOST_WAITING = 8  # heads that lack a part. An older frame is hardly news when it is whole
_KEPT_FRAMES, _SPARE_PARTS = 3, 32  # worth of parts that a receiver keeps, and some more


class CutFrame(bytes):
    """A frame, with the packets that stand for it on its edge."""

    packets: Sequence[bytes]


def messages(frame: bytes) -> Sequence[bytes]:
    return frame.packets if isinstance(frame, CutFrame) else (frame,)


def kind_of(packet: bytes) -> str:
    return packet[len(MARK) : len(MARK) + 1].decode("latin-1")


@dataclass
class _Part:
    name: bytes
    pieces: list[bytes]
    age: int = 0  # in frames

    def is_due(self, index: int, period: int, is_eager: bool) -> bool:
        if is_eager and self.age < period:
            return not self.age & (self.age - 1)  # at ages 0, 1, 2, 4 and so on
        return not self.age or not (self.age + index + self.name[0]) % period


class Cutter:
    def __init__(self, kind: str, most: int = PACKET) -> None:
        """`kind` is one letter. `most` is a packet's length in bytes."""
        self._start = _START.pack(MARK, kind.encode())
        self._room = most - _START.size
        self._parts: dict[bytes, _Part] = {}

    def cut(
        self, head: bytes, parts: Sequence[bytes] = (), period: int = 1, is_eager: bool = False
    ) -> list[bytes]:
        """Every piece is sent at least once in `period` frames.

        If it `is_eager`, as against loss, new ones are repeated soon, and fill any spare room.
        """
        known = self._parts
        room = self._room
        self._parts = {
            data: known.get(data) or _Part(*_cut_part(data, False, room)) for data in parts
        }
        names = [self._parts[data].name for data in parts]
        bins = _cut(b"".join([_COUNT.pack(len(names)), *names, head]), True, room)[1]
        due: list[bytes] = []
        spare: list[bytes] = []
        for part in sorted(self._parts.values(), key=lambda part: part.age):
            for index, piece in enumerate(part.pieces):
                (due if part.is_due(index, period, is_eager) else spare).append(piece)
            part.age += 1
        for piece in sorted(due, key=len, reverse=True):
            if not self._add(bins, piece):
                bins.append(piece)
        for piece in spare if is_eager else ():
            self._add(bins, piece)
        # The head goes last, so that as a rule it finds its parts there.
        return [self._start + each + bytes(-len(each) % 8) for each in reversed(bins)]

    def _add(self, bins: list[bytes], piece: bytes) -> bool:
        for place, each in enumerate(bins):
            if len(each) + len(piece) <= self._room:
                bins[place] += piece
                return True
        return False


def _cut(data: bytes, is_head: bool, room: int) -> tuple[bytes, list[bytes]]:
    """Its name and its pieces."""
    packed = zlib.compress(data, _FASTEST)
    name = blake2b(packed, digest_size=_NAME).digest()
    length = room - _PIECE.size
    chunks = [packed[at : at + length] for at in range(0, len(packed), length)]
    pieces = [
        _PIECE.pack(name, is_head, index, len(chunks), len(chunk)) + chunk
        for index, chunk in enumerate(chunks)
    ]
    return name, pieces


_cut_part = lru_cache(_SPARE_PARTS)(_cut)  # with plans, each edge has a cutter of its own


class Joiner:
    """The receiving end of one `Cutter`. It trusts nothing, and its memory is bounded."""

    def __init__(self, spare: int = _SPARE_PARTS) -> None:
        self._spare = spare
        self._parts: OrderedDict[bytes, bytes | dict[int, bytes]] = OrderedDict()  # or its pieces
        self._waiting: deque[tuple[bytes, list[bytes]]] = deque(maxlen=_MOST_WAITING)
        self._most = spare
        self.lone_head = b""  # that the last message brought, if its frame is not whole yet

    def take(self, message: bytes) -> bytes | None:
        """The frame that this message is or completes, if any. Empty if it is malformed."""
        self.lone_head = b""
        if not message.startswith(MARK):
            return message
        try:
            for piece in _pieces(message):
                self._keep(*piece)
        except (zlib.error, struct.error, ValueError):
            return b""
        finally:
            while len(self._parts) > self._most:
                self._parts.popitem(last=False)
        for place in reversed(range(len(self._waiting))):
            head, names = self._waiting[place]
            parts = [part for name in names if isinstance(part := self._parts.get(name), bytes)]
            if len(parts) == len(names):
                for _ in range(place + 1):
                    self._waiting.popleft()
                self.lone_head = b""
                return b"".join([head, *parts]) if sum(map(len, parts)) < 8 * LARGEST else b""
        return None

    def _keep(self, name: bytes, is_head: bool, index: int, count: int, chunk: bytes) -> None:
        chunks = self._parts.setdefault(name, {})
        if isinstance(chunks, bytes):
            return
        chunks[index] = chunk
        if len(chunks) < count:
            return
        del self._parts[name]
        packed = b"".join(chunks[place] for place in sorted(chunks))
        if blake2b(packed, digest_size=_NAME).digest() != name:
            raise ValueError
        data = zlib.decompressobj().decompress(packed, 8 * LARGEST)
        if is_head:
            self._expect(data)
        else:
            self._parts[name] = data

    def _expect(self, head: bytes) -> None:
        end = _COUNT.size + _NAME * _COUNT.unpack_from(head)[0]
        if end > len(head):
            raise ValueError
        names = [head[at : at + _NAME] for at in range(_COUNT.size, end, _NAME)]
        self.lone_head = head[end:]
        self._waiting.append((self.lone_head, names))
        self._most = _KEPT_FRAMES * len(names) + self._spare
        for name in names:
            if name in self._parts:
                self._parts.move_to_end(name)


def _pieces(packet: bytes) -> Iterator[tuple[bytes, bool, int, int, bytes]]:
    at = _START.size
    while len(packet) - at >= _PIECE.size:
        name, is_head, index, count, length = _PIECE.unpack_from(packet, at)
        at += _PIECE.size + length
        if at > len(packet) or index >= count:
            raise ValueError
        yield name, is_head, index, count, packet[at - length : at]
