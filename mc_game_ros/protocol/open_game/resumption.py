"""The charter in an agent's saved state, and the one that it starts from again.

The state has the `charter`, the public part of the agent's `file`, the digests of all values that
updates have `given` since, and whether the agent `has_left` with a goodbye.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from ...digest import digest
from .charter import Charter

_MOST_GIVEN = 1000  # values
_DELETED = "\0"  # no file has it
_Edit = tuple[tuple[str, ...], Any]


def to_save(charter: Charter, first: Charter, old: Mapping[str, Any] | None) -> dict[str, Any]:
    """`first` is the charter of the agent's file."""
    given = [*(old["given"] if old else ()), *map(digest, _edits(first.public, charter.public))]
    return {
        "charter": charter.as_data(),
        "file": first.public,
        "given": list(dict.fromkeys(given))[-_MOST_GIVEN:],
        "has_left": False,
    }


def resumed(saved: Mapping[str, Any] | None, first: Charter) -> Charter:
    """An edit of the file wins, unless an update has brought it already: later ones saw that.

    After an edit or a goodbye the roster is the listed one, and any running game outranks it.
    """
    if saved is None:
        return first
    charter = Charter.from_data(saved["charter"])
    edits = [e for e in _edits(saved["file"], first.public) if digest(e) not in saved["given"]]
    if not (edits or saved["has_left"]):
        return charter
    if not charter.serial:
        return first
    public = copy.deepcopy(charter.public)
    for (*path, key), value in edits:
        home = public
        for step in path:
            home = home.setdefault(step, {})
        home[key] = value
        if value == _DELETED:
            del home[key]
    rosters = {name: list(spec["agents"]) for name, spec in public["clusters"].items()}
    serial = charter.serial
    return Charter(public, rosters, serial=serial, epoch=serial, update_id=charter.update_id)


def _edits(old: Any, new: Any, path: tuple[str, ...] = ()) -> Iterator[_Edit]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from _edits(old.get(key, _DELETED), new.get(key, _DELETED), (*path, key))
    elif old != new and digest(old) != digest(new):
        yield path, new
