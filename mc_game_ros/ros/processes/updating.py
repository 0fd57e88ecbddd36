"""`mc-game update`: gives a running open game a new public part."""

from __future__ import annotations

import random
import time

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from ...protocol.open_game.onlooker import Courier
from ...scenario.scenario import Scenario
from ..transport.endpoints import Endpoints, minimal_overrides
from ..transport.lobby_topics import LobbyTopics
from .middleware import starting_middleware


def deliver(scenario: Scenario, namespace: str, run: int, seconds: float) -> Courier:
    """Until every member has it, it is refused, or the time is up."""
    courier = Courier(scenario, run, random.SystemRandom().getrandbits(48))
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        with starting_middleware():
            node = rclpy.create_node(
                "mc_game_update", context=context, namespace=namespace,
                start_parameter_services=False, parameter_overrides=minimal_overrides(),
            )  # fmt: skip
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)
        lobby = LobbyTopics(Endpoints(node), courier.hear)
        send = lobby.send_update
        deadline = time.monotonic() + seconds
        while (now := time.monotonic()) < deadline and not courier.is_done:
            questions, update = courier.requests(now)
            lobby.say(questions)
            for packet in update:
                send(packet)
            executor.spin_once(timeout_sec=0.05)
        executor.shutdown()
        node.destroy_node()
    finally:
        context.try_shutdown()
    return courier
