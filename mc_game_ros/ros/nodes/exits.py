"""How a launcher tells its monitor that a process has ended: one line in a file, for each.

The middleware would take its whole lease, 20 s, to notice, and could not say why.
"""

from __future__ import annotations

import json
import signal
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...errors import listing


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
    with open(file, "a", encoding="utf-8") as stream:
        stream.write(json.dumps(process_exit) + "\n")


def read(file: str) -> list[ProcessExit]:
    try:
        lines = Path(file).read_text(encoding="utf-8").split("\n")[:-1]
    except OSError:  # none has ended, or the launcher has cleaned up
        return []
    return [ProcessExit(*json.loads(line)) for line in lines]
