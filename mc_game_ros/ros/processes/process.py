"""The life of a node process: start, spin, and a quiet end in bounded time, for any reason."""

from __future__ import annotations

import gc
import math
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import rclpy
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from ...errors import CostError, ScenarioError
from ..nodes.settings import hosted_agents
from ..nodes.stock import MOST_CLOSING, StockNode, signals_held
from ..nodes.threads import Threads
from ..transport.driver import LINGER
from ..transport.endpoints import Endpoints, minimal_overrides
from .deadline import exit_within
from .environment import import_solvers
from .middleware import starting_middleware

if TYPE_CHECKING:
    from ..nodes.monitor import Listener

_TEARDOWN = 3  # seconds; it takes hundredths, and launch escalates to SIGTERM after 5
# Seconds between looks for a reason to end. Python handles a signal only when it is called back.
_CHECK_PERIOD, _IDLE_CHECK_PERIOD = 0.04, 0.1
_LONGEST_LISTENING = 2.0  # seconds before a goodbye, so that with the teardown it is under those 5


class _Flag:
    """Not an Event: that takes a lock, on which a second signal inside a handler would hang."""

    is_set = False

    def set(self) -> None:
        self.is_set = True


def run_process(role: str, arguments: Sequence[str], listener: Listener | None = None) -> int:
    """Run the nodes of one role (agent, monitor, simulator, irsim or plant); return the exit code.

    The caller must exit with it, or else the process ends by itself a few seconds later.
    """
    stop = _Flag()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # a closed terminal, but for nohup
        signal.signal(signal.SIGHUP, lambda *_: stop.set())
    signal.pthread_sigmask(signal.SIG_UNBLOCK, (signal.SIGINT, signal.SIGTERM))
    try:
        with signals_held():
            rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy's types for bad arguments are private
        print(f"error: {error}", file=sys.stderr)
        return 2
    process = _Process(stop)
    with np.errstate(all="ignore"):
        try:
            code = process.run(role, listener)
        except (ScenarioError, CostError) as error:
            print(f"error: {error}", file=sys.stderr)
            code = 2 if isinstance(error, ScenarioError) else 1
        except BaseException:  # even a sys.exit in a cost must not skip the stopping of a robot
            traceback.print_exc()
            code = 1
        process.end(code)
    return code


def make_executor(fast: bool) -> Executor:
    if fast:
        try:
            from rclpy.experimental.events_executor import EventsExecutor
        except ImportError:  # Humble, and early Jazzy
            pass
        else:
            return EventsExecutor()
    return SingleThreadedExecutor()


class _Process:
    def __init__(self, stop: _Flag) -> None:
        self._stop = stop
        self._threads = Threads(rclpy.get_default_context())
        self._nodes: list[StockNode] = []
        self._executor: Executor | None = None
        self._bootstrap_node: Node | None = None
        self._stopped_at = math.inf
        self._is_silent = False

    def run(self, role: str, listener: Listener | None) -> int:
        nodes = self._nodes
        ending = Future()
        with starting_middleware():
            nodes.extend(self._make_nodes(role, listener))
        algorithm = nodes[0].settings.scenario.algorithm
        for parent in {node.settings.parent_pid for node in nodes} - {0}:
            _follow_parent(parent, self._stop)

        def check_for_end() -> None:
            is_stopping = self._stop.is_set and not self._listens(algorithm.suspect_after)
            codes = [0] if is_stopping else [node.exit_code() for node in nodes]
            codes = [1] if self._threads.has_failed else codes
            # In lockstep, the rest would wait for ever for an agent that has failed.
            over = None not in codes or (not algorithm.mode.survives_absence and any(codes))
            if over and not ending.done():
                ending.set_result(max(code or 0 for code in codes))

        Endpoints(nodes[0]).timer(
            _IDLE_CHECK_PERIOD if algorithm.continuous else _CHECK_PERIOD, check_for_end
        )
        with signals_held():
            self._executor = make_executor(all(node.settings.fast for node in nodes))
            for node in nodes:
                self._executor.add_node(node)
            self._executor.spin_once(timeout_sec=0.0)  # the EventsExecutor starts its threads now
        gc.freeze()  # start-up's objects need not be walked again in the middle of a round
        self._threads.start(self._executor)
        while not ending.done():
            # With no timeout, the EventsExecutor of the PyPI wheels spins and calls nothing.
            self._executor.spin_until_future_complete(ending, timeout_sec=60.0)
        return int(ending.result())

    def _listens(self, patience: float) -> bool:
        """A goodbye that hands over the majority waits until one who would take it is heard."""
        self._stopped_at = min(self._stopped_at, now := time.monotonic())
        heard_at = max(node.heir_heard_at() for node in self._nodes)
        self._is_silent = heard_at < self._stopped_at and patience <= _LONGEST_LISTENING
        return self._is_silent and now - self._stopped_at < patience

    def _make_nodes(self, role: str, listener: Listener | None) -> Iterator[StockNode]:
        """Imports are most of a process's start-up, so each role makes only its own."""
        if role == "monitor":
            from ..nodes.monitor import MonitorNode

            yield MonitorNode(listener)
        elif role == "plant":
            from ..nodes.plant import PlantNode

            yield PlantNode()
        elif role in ("simulator", "irsim"):
            from ...robots.ros.worlds import IrSimWorld, World
            from ..nodes.simulator import SimulatorNode

            yield SimulatorNode(IrSimWorld if role == "irsim" else World)
        else:
            yield from self._make_agents()

    def _make_agents(self) -> Iterator[StockNode]:
        from ..nodes.agent import AgentNode

        # Agents' nodes are named after their agents, so another node must read `agent` first.
        with signals_held():
            self._bootstrap_node = rclpy.create_node(
                "_mc_game_start",
                enable_rosout=False,
                start_parameter_services=False,
                parameter_overrides=minimal_overrides(),
            )
        for name in hosted_agents(self._bootstrap_node):
            yield (node := AgentNode(name, self._threads))
        if node.settings.scenario.plant is not None:
            import_solvers()
        # Not sooner: a process's last node takes the DDS participant with it, and Fast DDS can
        # crash when that happens in the middle of discovery.
        self._bootstrap_node.destroy_node()

    def end(self, code: int) -> None:
        self._threads.stop()
        for node in self._nodes:
            node.finish()
        exit_within(MOST_CLOSING + _TEARDOWN, code)
        if sum(node.leave(self._is_silent) for node in self._nodes):
            time.sleep(2 * LINGER)
        while sum(node.lingers() for node in self._nodes):
            time.sleep(LINGER)
        for node in self._nodes:
            node.close()
        exit_within(_TEARDOWN, code)
        if self._executor is not None:
            for node in self._nodes:
                self._executor.remove_node(node)
            self._executor.shutdown()
        for node in self._nodes:
            node.destroy_node()
        rclpy.try_shutdown()


def _follow_parent(parent: int, stop: _Flag) -> None:
    """Stop when the launcher dies, even by SIGKILL, and even if a user's cost is hanging."""
    first = os.getppid()

    def is_alive() -> bool:
        try:
            os.kill(parent, 0)
        except OSError:
            return False
        return os.getppid() == first

    def follow() -> None:
        while is_alive():
            time.sleep(0.5)
        stop.set()
        time.sleep(5)  # time for a clean end
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
