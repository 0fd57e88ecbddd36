"""The two modes, by what each asks of the rest of the package. Nothing else reads their names."""

from __future__ import annotations

from typing import NamedTuple


class Mode(NamedTuple):
    name: str
    waits_for_edges: bool = False  # a step needs that round's frame of every edge
    survives_absence: bool = False  # agents may fall silent, restart or leave, and the rest go on
    follows_changes: bool = False  # it can run for ever, and its decisions are safe on the way
    is_for_radios: bool = False  # frames are kept short, and long ones are cut into packets
    is_one_of_many: bool = False  # like games follow, so what was measured is worth keeping


LOCKSTEP = Mode("lockstep", waits_for_edges=True)
ASYNC = Mode("async", survives_absence=True, follows_changes=True, is_for_radios=True)
# That of a method within a plan: nothing changes under it, and it hands nothing out.
PLANS = Mode("async", survives_absence=True, is_one_of_many=True)
MODES = {mode.name: mode for mode in (LOCKSTEP, ASYNC)}
