"""Where an agent stands in an open game, and all the ways in which that can change."""

from __future__ import annotations

from enum import Enum, auto


class Phase(Enum):
    STOPPED = auto()
    LISTENING = auto()  # for the charter of the running game
    CLAIMING = auto()  # its name is a member's: it waits for a live namesake to object
    REQUESTING = auto()  # it would fit in, and asks to be admitted
    PLAYING = auto()
    REFUSED = auto()  # until the game changes, or it is time to try again


class Finding(Enum):
    STARTED = auto()
    STOPPED = auto()
    NAME_IS_LISTED = auto()  # but for an earlier agent of that name
    FITS = auto()  # it is no member, and its cost works in the game that it would make
    IS_MEMBER = auto()
    IS_REFUSED = auto()  # by a member, or by its own trial


_PLACED = {
    Finding.FITS: Phase.REQUESTING,
    Finding.IS_MEMBER: Phase.PLAYING,
    Finding.IS_REFUSED: Phase.REFUSED,
    Finding.STOPPED: Phase.STOPPED,
}
_OUTSIDE = {**_PLACED, Finding.NAME_IS_LISTED: Phase.CLAIMING}

TRANSITIONS: dict[Phase, dict[Finding, Phase]] = {
    Phase.STOPPED: {Finding.STARTED: Phase.LISTENING, Finding.STOPPED: Phase.STOPPED},
    Phase.LISTENING: _OUTSIDE,
    Phase.CLAIMING: _OUTSIDE,
    Phase.REQUESTING: _OUTSIDE,
    Phase.PLAYING: _PLACED,
    Phase.REFUSED: _OUTSIDE,
}
