"""The bodies of `method: paper`.

x                multipliers | x
y in lockstep    share
y in async mode  incarnation, generation | the sum's low part | its high part
"""

from __future__ import annotations

import numpy as np

from ...game.space import Space
from ...methods.paper import Estimate
from ...methods.paper_async import RunningSum
from ...numerics.arrays import Array
from .bodies import Body, BodyCodec

_NONE = np.zeros(0)  # the multipliers in a game with no shared constraints


class EstimateCodec(BodyCodec[Estimate]):
    def __init__(self, space: Space) -> None:
        self._rows = space.shared.rows
        self.sizes = [self._rows + space.size]

    def encode(self, message: Estimate) -> Body:
        body = message.multipliers.tobytes() + message.x.tobytes()
        return Body(body, (body,))

    def decode(self, body: bytes) -> Estimate | None:
        if len(body) != 8 * self.sizes[0]:
            return None
        numbers, rows = np.frombuffer(body), self._rows
        return Estimate(numbers[:rows], numbers[rows:]) if rows else Estimate(_NONE, numbers)


class ShareCodec(BodyCodec[Array]):
    def __init__(self, size: int) -> None:
        self.sizes = [size]

    def encode(self, message: Array) -> Body:
        body = message.tobytes()
        return Body(body, (body,))

    def decode(self, body: bytes) -> Array | None:
        return np.frombuffer(body) if len(body) == 8 * self.sizes[0] else None


class RunningSumCodec(BodyCodec[RunningSum]):
    def __init__(self, size: int) -> None:
        self.sizes = [2 + 2 * size]

    def encode(self, message: RunningSum) -> Body:
        head = np.array([message.incarnation, message.generation], dtype=float)
        body = head.tobytes() + message.parts.tobytes()
        return Body(body, (body,))

    def decode(self, body: bytes) -> RunningSum | None:
        if len(body) != 8 * self.sizes[0]:
            return None
        numbers = np.frombuffer(body)
        incarnation, generation = numbers[:2].tolist()
        return RunningSum(incarnation, generation, numbers[2:].reshape(2, -1))
