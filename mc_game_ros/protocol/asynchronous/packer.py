"""An async agent's frames, and the packets that stand for those that are long."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ...methods.base import Method
from ..confirmation import Confirmation
from ..pieces import PACKET, CutFrame, Cutter, Joiner
from ..termination import Termination
from ..wire import count_in

# Frames in which every piece is sent again. At 20 frames a second and 20% loss, the first leaves
# one piece in ten million missing for so long that its sender is suspected.
_LOSSY_PERIOD, _BUSY_PERIOD, _IDLE_PERIOD = 4, 8, 32


class Packer:
    """It keeps the method's bodies from its last whole step, to send while the next computes."""

    def __init__(
        self, method: Method[Any, Any], confirmation: Confirmation, termination: Termination
    ) -> None:
        self._confirmation = confirmation
        self._termination = termination
        self._cutters = {kind: Cutter(kind) for kind in "xy"}
        self.take(method)

    def take(self, method: Method[Any, Any]) -> None:
        part = self._confirmation.part
        codec = self._confirmation.codec
        x, y = codec.encode_x(method.x_message), codec.encode_y(method.y_message)
        self._bodies = {"x": (x.whole, x.parts), "y": (part + y.whole, [part, *y.parts])}

    def frame(self, kind: str, head: bytes, before: Sequence[bytes], is_lossy: bool) -> bytes:
        """`head` is new in each frame. The parts `before` the method's body seldom are."""
        body, parts = self._bodies[kind]
        whole = b"".join([head, *before, body])
        if len(whole) <= PACKET:
            return whole
        frame = CutFrame(whole)
        is_idle = self._termination.is_detected
        is_eager = is_lossy and not is_idle
        period = _IDLE_PERIOD if is_idle else _LOSSY_PERIOD if is_eager else _BUSY_PERIOD
        frame.packets = self._cutters[kind].cut(head, [*before, *parts], period, is_eager)
        return frame


class Unpacker:
    """Of one edge. A settled source only polishes its last digits, and sends those sparingly.

    So its last whole frame stands in for any parts that are missing, if it has had no work since.
    Otherwise one lost packet would make it seem silent.
    """

    def __init__(self, termination: Termination) -> None:
        self._termination = termination
        self._joiner = Joiner()
        self._stand_in = b""

    def take(self, message: bytes) -> bytes | None:
        frame = self._joiner.take(message)
        head = self._joiner.lone_head
        if (frame or head) and not count_in(frame or head):
            self._stand_in = b""
        elif frame:
            self._stand_in = frame
        elif self._stand_in and self._termination.is_full(count_in(head)):
            return head + self._stand_in[len(head) :]
        return frame
