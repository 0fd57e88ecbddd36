"""The bodies of Newton's method: its message as records.py lays it out, and a payload of zeros."""

from __future__ import annotations

from ...game.space import Space
from ...methods.newton.messages import Message
from .bodies import Body, BodyCodec
from .records import Reader, pack, parts_of


class NewtonCodec(BodyCodec[Message]):
    def __init__(self, space: Space, payload: int) -> None:
        self._space = space
        self._payload = bytes(8 * payload)

    def encode(self, message: Message) -> Body:
        parts = [*parts_of(pack(message, Message)), self._payload]
        return Body(b"".join(parts), parts)

    def decode(self, body: bytes) -> Message | None:
        try:
            message: Message = Reader(body[: -len(self._payload)]).read_all(Message)
        except ValueError:
            return None
        sizes = dict(enumerate(cluster.size for cluster in self._space.clusters))
        size = self._space.size
        is_sound = (message.call is None or len(message.call.x) == size) and all(
            len(reply.gradient) == len(reply.noise) == sizes.get(reply.place)
            and (reply.jacobian is None or len(reply.jacobian) == len(reply.gradient) * size)
            for reply in message.replies
        )
        return message if is_sound else None
