"""One agent's saved state on a disk. docs/fleets.md states the format."""

from __future__ import annotations

import atexit
import contextlib
import fcntl
import json
import math
import os
import sys
from collections.abc import Callable, Sequence
from enum import Enum
from pathlib import Path

from ..digest import checksum, digest
from ..errors import ScenarioError, listing
from ..game import limits
from ..protocol.memory import Memory, SavedState
from ..protocol.open_game.public_part import game_id
from ..runs.run_folder import ros_home
from ..scenario.names import token
from ..scenario.scenario import Scenario

VERSION = 1
# A launcher draws a live game's run id from these. They all have the state of run 0.
RANDOM_RUNS = range(999 * 10**12, 10**15)
AFRESH = "To start without it, delete that file, or give a stock node fresh:=true"
_PAUSE = 1.0  # seconds between tries, and between writes for parameters that follow a sensor
_BURST = 10  # changes of parameters that are written with no such pause
_PASSING: dict[Path, tuple[int, StateFile]] = {}  # with the process that is to delete them


class Default(Enum):
    STATE = "under $ROS_HOME, until close() or a normal exit"


def default_folder() -> Path:
    return ros_home() / "mc_game_state"


def state_path(folder: Path, scenario: Scenario, namespace: str, run: int, agent: str) -> Path:
    """What an owner may edit between two starts is no part of it."""
    game = digest([scenario.name, game_id(scenario, 0), namespace])
    run = 0 if run in RANDOM_RUNS else run
    home = f"{token(scenario.name)[:80]}-{game:012x}-run{run}"
    return folder.expanduser().absolute() / home / f"{token(agent)}.json"


class StateFile:
    """Nothing is made on the disk until there is something to save."""

    def __init__(
        self,
        path: Path,
        warn: Callable[[str], object],
        fresh: bool = False,
        is_passing: bool = False,
    ) -> None:
        """One that `is_passing` outlasts only a crash of its process. Raises ScenarioError."""
        self.path = path
        self.fault = ""  # why it cannot be written
        self._warn = warn
        self._marker = path.with_suffix(".unsaved")
        self._lock: int | None = None
        self._is_anothers = self._is_closed = False
        self._is_passing = is_passing
        self._failed_at = self._paid_until = -math.inf
        saved = None
        if fresh or (is_passing and path in _PASSING):  # of an agent that was never closed
            self._delete()
        else:
            saved = self._read()
        self.has_resumed = saved is not None
        self.memory = Memory(saved, has_disk=True)

    def open(self) -> None:
        """Once its agent has been made: a start that fails must lose nothing."""
        if self._is_passing:
            _PASSING[self.path] = os.getpid(), self
        with contextlib.suppress(OSError):  # there may be no folder yet
            self._claim()
        home = next(each for each in self.path.parents if os.path.exists(each))
        if not (home.is_dir() and os.access(home, os.W_OK)):
            self._fail(f"{home} is no folder that can be written to")

    def sync(self, now: float) -> bool:
        """Write what has changed. False if writes have begun to fail just now: see `Memory`."""
        had_failed = self.memory.has_failed
        self._sync(now)
        return had_failed or not self.memory.has_failed

    def _sync(self, now: float) -> None:
        """Parameters alone may wait, and so does a second try."""
        state, written = self.memory.state, self.memory.written
        if state is written or self._is_closed or now < self._failed_at + _PAUSE:
            return
        has_news = (state.changes, state.open_game) != (written.changes, written.open_game)
        if not has_news and state.sections == written.sections:
            if self._paid_until - now > _BURST * _PAUSE:
                return
            self._paid_until = max(self._paid_until, now) + _PAUSE
        try:
            self._write(state)
        except OSError as error:
            self._failed_at, self.memory.has_failed = now, True
            self._fail(error.strerror)
            if has_news and self._lock is not None:
                with contextlib.suppress(OSError):  # an empty file needs no room
                    self._marker.touch(0o600)
        else:
            self.memory.written, self.memory.has_failed, self.fault = state, False, ""

    def close(self) -> None:
        if self._is_closed:
            return
        if not self._is_passing:
            self._failed_at = self._paid_until = -math.inf
            self.sync(0.0)
        elif _PASSING.get(self.path, (0, None))[1] is self:
            del _PASSING[self.path]
            with contextlib.suppress(ScenarioError):
                self._delete()
        self._is_closed = True
        self._release()

    def _fail(self, why: str | None) -> None:
        self.fault = (
            f"Cannot save the state in {self.path.parent}: {why}. A restart would lose what "
            "changes, so shares rise only while most agents can save. Mend that, or set `state` "
            "to another folder, or to none."
        )

    def _read(self) -> SavedState | None:
        path = self.path
        if os.path.exists(self._marker):
            raise ScenarioError(
                f"the saved state {path} may have older limits than were in force, as a write "
                f"failed. To go on from it all the same, delete {self._marker}"
            )
        if not os.path.lexists(path):
            return None
        try:
            data = json.loads(path.read_bytes())
            if data["version"] > VERSION:
                problem = f"has version {data['version']}, and this release reads up to {VERSION}"
            elif data["checksum"] != checksum(json.dumps(data["state"]).encode()):
                problem = "is damaged: its checksum is wrong"
            else:
                return SavedState.from_data(data["state"])
        except OSError as error:
            problem = f"cannot be read: {error.strerror}"
        except (ValueError, TypeError, LookupError, RecursionError) as error:
            problem = f"is damaged: {type(error).__name__}: {error!s:.100}"
        raise ScenarioError(f"the saved state {path} {problem}. {AFRESH}")

    def _claim(self) -> bool:
        """False if another process has the same agent, as when a game is launched twice."""
        if self._lock is None and not self._is_anothers:
            lock = os.open(self.path.with_suffix(".lock"), os.O_WRONLY | os.O_CREAT, 0o600)
            try:
                fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                os.close(lock)
                self._is_anothers = True
                self._warn(f"Another process is using {self.path}, so this one saves no state.")
            else:
                self._lock = lock
        return not self._is_anothers

    def _release(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _write(self, state: SavedState) -> None:
        folder, draft = self.path.parent, self.path.with_suffix(".new")
        changed = [folder]
        if not folder.exists():
            self._release()
            folder.parent.mkdir(0o700, parents=True, exist_ok=True)
            folder.mkdir(0o700, exist_ok=True)
            changed += [folder.parent, folder.parent.parent]
        if not self._claim():
            return
        text = json.dumps(state.as_data())
        head = f'{{"version": {VERSION}, "checksum": {checksum(text.encode())}'
        with open(draft, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(f'{head}, "state": {text}}}\n')
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)
        self._marker.unlink(missing_ok=True)
        for each in changed:
            descriptor = os.open(each, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def _delete(self) -> None:
        if not os.path.isdir(self.path.parent):
            return
        try:
            if self._claim():
                for suffix in (".json", ".new", ".unsaved", ".lock"):
                    self.path.with_suffix(suffix).unlink(missing_ok=True)
                self._release()
        except OSError as error:
            raise ScenarioError(f"cannot delete {self.path}: {error.strerror}") from error
        with contextlib.suppress(OSError):  # other agents may have theirs in it
            self.path.parent.rmdir()


def taken_up(file: StateFile, scenario: Scenario, edited: Sequence[str]) -> str:
    """For the log, with no value of a parameter."""
    state, parts = file.memory.state, []
    known = limits.by_label(scenario.game.space) if state.changes.changes else {}
    if labels := state.changes.by_label:
        names = (known[k].path if k in known else "one that its file lacks" for k in labels)
        parts.append(f"the limits ({listing(dict.fromkeys(names), 6)})")
    if game := state.open_game:
        charter = game["charter"]
        parts += [f"update {charter['serial']}"] * bool(charter["serial"])
        parts.append(f"the roster ({listing(a for c in charter['rosters'].values() for a in c)})")
    parts += [f"the parameters ({listing(state.params)})"] * bool(state.params)
    words = {"allowances": "the shares", "term": "who has a vote", "plans": "the last plan"}
    parts += [text for section, text in words.items() if section in state.sections]
    text = f"resumed from {file.path}: {'; '.join(parts) or 'nothing'}."
    return text + f" The file's edit of {listing(edited, 6)} holds." * bool(edited)


@atexit.register
def _forget() -> None:
    """An exception that no one caught is a crash, unless it is Ctrl-C."""
    error = getattr(sys, "last_value", None)
    if error is None or isinstance(error, KeyboardInterrupt):
        for process, file in list(_PASSING.values()):
            if process == os.getpid():
                file.close()
