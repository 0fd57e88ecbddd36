"""What travels on an edge for a user's method."""

from __future__ import annotations

from typing import NamedTuple

from ...numerics.arrays import Array

MOST_BYTES = 2**26  # of one message: a frame of async mode has at most 65,535 pieces


class Parcel(NamedTuple):
    array: Array | None = None  # the user's message
    serial: float = 0.0  # in async mode, where a frame may repeat the last one's message
    note: Array | None = None  # of the stopping test

    def after(self, older: Parcel | None) -> Parcel:
        """With what the `older` one brought and this one lacks, as that may still be unread."""
        if older is None:
            return self
        newest = older if self.array is None else self
        return Parcel(newest.array, newest.serial, older.note if self.note is None else self.note)
