"""The node executables. `python -m` on this module works wherever the scripts were installed."""

from __future__ import annotations

import signal
import sys

from ..errors import ScenarioError
from .processes.environment import limit_blas_threads, require_ros


def _main(role: str, arguments: list[str]) -> int:
    # Held back through the imports, until the process has handlers that end it quietly.
    signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
    limit_blas_threads()
    try:
        require_ros()
    except ScenarioError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    from .processes.process import run_process

    return run_process(role, arguments)


def agent() -> int:
    return _main("agent", sys.argv)


def monitor() -> int:
    return _main("monitor", sys.argv)


def simulator() -> int:
    return _main("simulator", sys.argv)


def irsim() -> int:
    return _main("irsim", sys.argv)


if __name__ == "__main__":
    sys.exit(_main(sys.argv[1], sys.argv[1:]))
