"""The life of a node process: start, spin, and a quiet end for any reason."""

from __future__ import annotations

import gc
import os
import signal
import sys
import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from ...errors import CostError, ScenarioError
from ...scenario.names import token
from ..nodes import settings as node_settings
from ..nodes.agent import AgentNode
from ..nodes.monitor import Listener, MonitorNode
from ..nodes.settings import Settings
from ..nodes.simulator import SimulatorNode
from ..transport.endpoints import Endpoints, lean
from ..transport.pump import Pump
from .environment import avoid_shared_memory


def run_process(role: str, arguments: Sequence[str], listener: Listener | None = None) -> int:
    """Run the nodes of one role (agent, monitor or simulator), and return the exit code."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    signal.pthread_sigmask(signal.SIG_UNBLOCK, (signal.SIGINT, signal.SIGTERM))
    avoid_shared_memory("FASTDDS" if hasattr(rclpy, "InitContextManager") else "FASTRTPS")
    try:
        rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy's types for bad arguments are private
        print(f"error: {error}", file=sys.stderr)
        return 2
    nodes: list[Any] = []
    pump = Pump(rclpy.get_default_context())
    try:
        # Agents' nodes are named after their agents, so something else must read the parameters.
        reader = rclpy.create_node(
            "_mc_game_start",
            enable_rosout=False,
            start_parameter_services=False,
            parameter_overrides=lean(),
        )
        try:
            settings = node_settings.read(reader)
        finally:
            reader.destroy_node()
        if settings.parent_pid:
            _follow_parent(settings.parent_pid, stop)
        with np.errstate(all="ignore"):
            if role == "agent":
                nodes.extend(AgentNode(settings, name, pump) for name in _hosted(settings))
            else:
                nodes.append(
                    MonitorNode(settings, listener)
                    if role == "monitor"
                    else SimulatorNode(settings)
                )
            return _spin(nodes, pump, settings.fast, stop)
    except (ScenarioError, CostError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, ScenarioError) else 1
    finally:
        pump.stop()
        for node in nodes:
            node.close()
        for node in nodes:
            node.destroy_node()
        rclpy.try_shutdown()


def _hosted(settings: Settings) -> list[str]:
    scenario = settings.scenario
    given = settings.agent or scenario.data.get("only", "")
    if not given:
        raise ScenarioError("the parameter 'agent' is not set; add -p agent:=NAME")
    by_token = {token(name): name for name in scenario.agents}
    words = [given] if given in scenario.agents else [word.strip() for word in given.split(",")]
    return [by_token.get(word, word) for word in words]


def make_executor(fast: bool) -> Any:
    if fast:
        try:
            from rclpy.experimental.events_executor import EventsExecutor
        except ImportError:  # Humble, and early Jazzy
            pass
        else:
            return EventsExecutor()
    return SingleThreadedExecutor()


def _spin(nodes: list[Any], pump: Pump, fast: bool, stop: threading.Event) -> int:
    executor, ending = make_executor(fast), Future()

    def look() -> None:
        codes = [0] if stop.is_set() else [node.exit_code() for node in nodes]
        codes = [1] if pump.has_failed else codes
        if None not in codes and not ending.done():
            ending.set_result(max(codes))

    own = Endpoints(nodes[0])
    own.timer(0.1, look)
    for node in nodes:
        executor.add_node(node)
    gc.freeze()  # start-up's objects need not be walked again in the middle of a round
    pump.start()
    try:
        while not ending.done():
            # With no timeout, the EventsExecutor of the PyPI wheels spins and calls nothing.
            executor.spin_until_future_complete(ending, timeout_sec=60.0)
    finally:
        for node in nodes:
            executor.remove_node(node)
        executor.shutdown()
        own.close()
    return int(ending.result())


def _follow_parent(parent: int, stop: threading.Event) -> None:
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
        time.sleep(5)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
