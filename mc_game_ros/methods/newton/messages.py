"""Each restates everything, so a lost one loses nothing."""

from __future__ import annotations

from typing import NamedTuple

from ...numerics.arrays import Array


class Call(NamedTuple):
    number: int
    x: Array
    mark: int  # of the measurement from which the leader has its Jacobian, or is to have it
    wants_jacobian: bool


class Reply(NamedTuple):
    """Of some members of a cluster together."""

    place: int  # of the cluster
    number: int  # of the call
    gradient: Array
    noise: Array
    is_confirmed: bool  # their parts of that Jacobian hold at this point
    jacobian: Array | None  # its rows end to end, if it is wanted

    def plus(self, other: Reply) -> Reply:
        mine, theirs = self.jacobian, other.jacobian
        return self._replace(
            gradient=self.gradient + other.gradient,
            noise=self.noise + other.noise,
            is_confirmed=self.is_confirmed and other.is_confirmed,
            jacobian=None if mine is None or theirs is None else mine + theirs,
        )


class Message(NamedTuple):
    """On x, the last call and the roots' replies to it. On y, the reply of the sender's subtree."""

    call: Call | None = None
    replies: tuple[Reply, ...] = ()
