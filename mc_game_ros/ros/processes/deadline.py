"""Ends the process with a given code, whatever the middleware does while it is torn down.

Fast DDS can spin or crash while it destroys a participant, and rclpy holds the GIL meanwhile, so
no Python thread can step in. Skipping the teardown is no way out: it would leave shared memory
behind, and ghost nodes in the graph. So the C library keeps the time, and calls `_exit` itself.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import signal
import sys
import threading

_SIGEV_THREAD = 2  # from Linux's <signal.h>: call a function in a new thread
_CRASHES = ("SIGSEGV", "SIGBUS", "SIGABRT")


class _SigEvent(ctypes.Structure):
    _fields_ = (
        ("value", ctypes.c_void_p),  # the function's argument
        ("signo", ctypes.c_int),
        ("notify", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("attributes", ctypes.c_void_p),
        ("padding", ctypes.c_char * 64),  # Linux's structure has 64 bytes in all
    )


def exit_within(seconds: int, code: int) -> None:
    """The work is done: from now on, no hang, crash or Ctrl-C can change the exit code."""
    # Blocked too, since the EventsExecutor sets their default action for a moment as it goes.
    signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError):  # the reader has gone
            stream.flush()
    if not _start_native_timer(seconds, code):
        timer = threading.Timer(seconds, os._exit, [code])
        timer.daemon = True
        timer.start()


def _start_native_timer(seconds: int, code: int) -> bool:
    if sys.platform != "linux":
        return False
    try:
        libc = ctypes.CDLL(None)
        create = libc.timer_create
        start = libc.timer_settime
    except AttributeError:  # glibc before 2.34
        return False
    leave = ctypes.cast(libc["_exit"], ctypes.c_void_p)
    event = _SigEvent(value=code, notify=_SIGEV_THREAD, function=leave)
    timer = ctypes.c_void_p()
    once = (ctypes.c_long * 4)(0, 0, seconds, 0)  # an itimerspec with no interval
    monotonic = 1  # CLOCK_MONOTONIC
    if create(monotonic, ctypes.byref(event), ctypes.byref(timer)) or start(timer, 0, once, None):
        return False
    for name in _CRASHES:  # a thread that crashes now only waits for the timer
        libc.signal(int(getattr(signal, name)), libc.pause)
    return True
