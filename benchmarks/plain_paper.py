"""The paper's method as the rclpy tutorials would have it: the baseline of headline.py."""

from __future__ import annotations

from collections import deque
from functools import partial

import numpy as np
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from mc_game_ros import Scenario
from mc_game_ros.ros.transport import topics

DEPTH = 60  # messages: no agent can be more rounds ahead of another than there are agents


class PaperNode(Node):
    """It takes a step as soon as each edge into it has delivered, and stops after `rounds`."""

    def __init__(self, scenario: Scenario, name: str, step_size: float, rounds: int) -> None:
        super().__init__(name)
        self.step_size = step_size
        self.rounds = rounds
        self.round = 0
        self.cost = scenario.own_cost(name)
        self.x = np.zeros(scenario.game.space.size)
        self.y = self.gradient = self.cost.gradient(self.x)
        self.edges = {
            edge: self.create_publisher(Float64MultiArray, topics.edge(edge), DEPTH)
            for edge in scenario.topology.edges_from(name)
        }
        self.inbox = {edge: deque() for edge in scenario.topology.edges_into(name)}
        for edge, queue in self.inbox.items():
            call = partial(self.receive, queue)
            self.create_subscription(Float64MultiArray, topics.edge(edge), call, DEPTH)

    def publish(self) -> None:
        pushed = self.x.copy()
        pushed[self.cost.agent.block] -= self.step_size * self.y
        share = self.y / (1 + sum(edge.kind == "y" for edge in self.edges))
        self.own = {"x": pushed, "y": share}
        messages = {kind: Float64MultiArray(data=own.tolist()) for kind, own in self.own.items()}
        for edge, publisher in self.edges.items():
            publisher.publish(messages[edge.kind])

    def receive(self, queue: deque[np.ndarray], message: Float64MultiArray) -> None:
        queue.append(np.array(message.data))
        while all(self.inbox.values()) and self.round < self.rounds:
            parts = {kind: [own] for kind, own in self.own.items()}
            for edge, waiting in self.inbox.items():
                parts[edge.kind].append(waiting.popleft())
            self.x = sum(parts["x"]) / len(parts["x"])
            before, self.gradient = self.gradient, self.cost.gradient(self.x)
            self.y = sum(parts["y"]) + self.gradient - before
            self.round += 1
            self.publish()
