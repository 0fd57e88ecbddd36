"""A cost's parameters as ROS parameters (`params.NAME`) and as topics."""

from __future__ import annotations

import json
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_msgs.msg import String

from ...errors import ScenarioError
from ...numerics.arrays import as_lists
from ...scenario.document import Document
from ..transport.endpoints import Endpoints, qos
from .embedded import EmbeddedAgent

_PREFIX = "params."


class CostParams:
    def __init__(
        self,
        node: Node,
        agent: EmbeddedAgent,
        endpoints: Endpoints,
        topics: list[str],
        latched: bool,
    ) -> None:
        self._node = node
        self._agent = agent
        descriptor = ParameterDescriptor(description="a parameter of the cost", dynamic_typing=True)
        given = [
            node.declare_parameter(_PREFIX + key, _to_ros(value), descriptor)
            for key, value in agent.params.items()
        ]
        if not (answer := self._on_set(given)).successful:
            raise ScenarioError(f"agent {agent.name}: {answer.reason}")
        node.add_on_set_parameters_callback(self._on_set)
        for topic in topics:
            endpoints.subscribe(String, topic, self._on_message, qos(10))
            if latched:  # so that a latched publisher brings a rebooted agent up to date
                endpoints.subscribe(String, topic, self._on_message, qos(10, latched=True))

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        current = self._agent.params
        try:
            changes = {
                key: _from_ros(parameter.value, current[key])
                for parameter in parameters
                if (key := parameter.name.removeprefix(_PREFIX)) != parameter.name
            }
            self._agent.set_params(changes)
        except ScenarioError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _on_message(self, message: String) -> None:
        try:
            changes = Document(message.data, "the message", ("params",)).data
            if not isinstance(changes, dict):
                raise ScenarioError("expected a mapping, such as {a: 2.5}")
            self._agent.set_params(changes)
        except ScenarioError as error:
            self._node.get_logger().warning(f"refused new parameters: {error}")
            return
        self._node.set_parameters_atomically(
            [Parameter(_PREFIX + key, value=_to_ros(value)) for key, value in changes.items()]
        )


def _to_ros(value: Any) -> Any:
    """Numbers become doubles. What ROS has no type for, such as a matrix, becomes JSON text."""
    value = as_lists(value)
    if isinstance(value, (bool, str)):
        return value
    if isinstance(value, (int, float)):
        return float(value)
    if isinstance(value, list) and value and all(type(item) in (int, float) for item in value):
        return [float(item) for item in value]
    return json.dumps(value)


def _from_ros(value: Any, current: Any) -> Any:
    if isinstance(value, str) and not isinstance(current, str):
        return Document(value, "the value", ("params",)).data
    return value if isinstance(value, (bool, str, int, float, type(None))) else list(value)
