"""Carries out a plan with no launch_ros: starts the processes, and outlives them all."""

from __future__ import annotations

import contextlib
import importlib
import json
import multiprocessing
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from ...runs.metrics_log import Row
from ...runs.result import Result
from .environment import import_solvers
from .plan import GRACE, Plan, Process


def supervise(plan: Plan, namespace: str, progress: Callable[[Row], None]) -> Result:
    """Run until the monitor has a result. SIGINT and SIGTERM ask it for one."""
    # Forking saves each process a second of imports, and is safe while there is one thread.
    tasks = Path("/proc/self/task")
    alone = tasks.is_dir() and len(list(tasks.iterdir())) == 1
    context: Any = multiprocessing.get_context("fork" if alone else "spawn")
    # Only now, as rclpy starts two idle threads for tracing, which the children can do without.
    for module in (".process", "..nodes.agent", "..nodes.monitor"):
        importlib.import_module(module, __package__)
    if any(process.role == "plant" for process in plan.processes):
        import_solvers()
    inbox, outbox = context.Pipe(duplex=False)
    children: dict[str, BaseProcess] = {}
    stopping: list[float] = []
    signals = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(n, lambda *_: stopping.append(time.monotonic())) for n in signals]
    try:
        # Held back until each child has handlers of its own.
        signal.pthread_sigmask(signal.SIG_BLOCK, signals)
        for process in plan.processes:
            pipe = outbox if process.role == "monitor" else None
            children[process.label] = context.Process(
                target=_child, args=(process, namespace, pipe, plan.is_batch)
            )
            children[process.label].start()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, signals)
        return _await_result(plan, children, inbox, stopping, progress)
    finally:
        _end([child for child in children.values() if child.pid is not None])
        for number, handler in zip(signals, handlers, strict=True):
            signal.signal(number, handler)


def _child(process: Process, namespace: str, pipe: Connection | None, is_batch: bool) -> None:
    from .process import run_process

    if is_batch:
        _stop_preempting()
    os.dup2(2, 1)  # stdout is the supervisor's, whatever a user's cost prints
    with contextlib.suppress(OSError):
        Path("/proc/self/comm").write_text(f"mc:{process.label}"[:15])
    arguments = ["--ros-args", "-r", f"__ns:=/{namespace.strip('/')}"]
    for name, value in process.parameters.items():
        arguments += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]

    def forward(message: Row | Result) -> None:
        if pipe is not None:
            with contextlib.suppress(OSError):  # the supervisor was killed
                pipe.send(message)

    sys.exit(run_process(process.role, arguments, forward))


def _stop_preempting() -> None:
    """For this thread and those that it starts, on Linux. A policy that the user chose stands."""
    with contextlib.suppress(AttributeError, OSError):
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _await_result(
    plan: Plan,
    children: dict[str, BaseProcess],
    inbox: Connection,
    stopping: list[float],
    progress: Callable[[Row], None],
) -> Result:
    running = {children[process.label]: process for process in plan.processes}
    monitor = children["monitor"]
    while True:
        wait([inbox, *(child.sentinel for child in running)], timeout=0.2)
        # Before the inbox is read: agents that end on the result must not count as dead.
        ended = {child: code for child in running if (code := child.exitcode) is not None}
        while inbox.poll():
            message = inbox.recv()
            if isinstance(message, Result):
                return message
            progress(message)
        for child, code in ended.items():
            process = running.pop(child)
            if stopping:
                continue
            process_exit = plan.note_end(process, code)
            if child is monitor:
                return Result("failed", str(process_exit))
            warnings.warn(str(process_exit), stacklevel=1)
        if stopping:
            if monitor in ended or time.monotonic() > stopping[0] + GRACE:
                return Result("interrupted")
            monitor.terminate()


def _end(children: list[BaseProcess]) -> None:
    for child in children:
        child.terminate()
    deadline = time.monotonic() + GRACE
    for child in children:
        child.join(max(0.0, deadline - time.monotonic()))
        child.kill()
        child.join()
