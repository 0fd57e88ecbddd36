"""How a launcher tells its monitor that a process has ended: by a list in a file.

The middleware would take its whole lease, 20 s, to notice, and could not say why.
"""

from __future__ import annotations

import contextlib
import json
import signal
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...errors import listing
from ...runs.tables import write_whole


class ProcessExit(NamedTuple):
    names: Sequence[str]  # of the agents that it held, or else of the process
    code: int  # the exit code, or minus the signal

    def __str__(self) -> str:
        how = f"ended with exit code {self.code}"
        if self.code < 0:
            known = {int(number): f" ({number.name})" for number in signal.Signals}
            how = f"was killed by signal {-self.code}{known.get(-self.code, '')}"
        return f"The process of {listing(self.names)} {how}."


def record(file: str, process_exit: ProcessExit) -> None:
    """On a full disk the monitor is not told, and finds the agents silent instead."""
    with contextlib.suppress(OSError):
        write_whole(Path(file), json.dumps([*read(file), process_exit]).encode())


def read(file: str) -> list[ProcessExit]:
    try:
        content = Path(file).read_bytes()
    except OSError:  # none has ended, or the launcher has cleaned up
        return []
    return [ProcessExit(*each) for each in json.loads(content)]
