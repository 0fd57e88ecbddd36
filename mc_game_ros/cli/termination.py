"""Ends a command on SIGTERM, even in the middle of a call that Python cannot interrupt."""

from __future__ import annotations

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from typing import Any

_GRACE = 3.0  # seconds: `ros2 launch` sends SIGKILL after 5, and Docker after 10


@contextlib.contextmanager
def interrupt_on_sigterm(give_up: Callable[[], int] | None) -> Iterator[None]:
    """SIGTERM raises KeyboardInterrupt, but only once the main thread is back in Python.

    One factorisation of a large matrix can take a minute. If the wait is too long, another thread
    calls `give_up`, and exits with its code.
    """
    is_handled = threading.Event()

    def interrupt(*_: Any) -> None:
        is_handled.set()
        raise KeyboardInterrupt

    def watch(signals: socket.socket, give_up: Callable[[], int]) -> None:
        with signals:
            while number := signals.recv(1):
                if number[0] == signal.SIGTERM and not is_handled.wait(_GRACE):
                    os._exit(give_up())

    with contextlib.ExitStack() as stack:
        stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, interrupt))
        if give_up is not None:
            reader, writer = socket.socketpair()
            stack.enter_context(writer).setblocking(False)
            stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer.fileno()))
            threading.Thread(target=watch, args=(reader, give_up), daemon=True).start()
        yield
