"""A cost's parameters as ROS parameters (`params.NAME`) and as topics.

Any node can read a declared parameter, and hears each change on /parameter_events. So those of a
private cost are *hidden*: they are never declared, and can only be set.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from ...digest import digest
from ...errors import ScenarioError
from ...numerics.arrays import as_lists
from ...protocol.plans.plan import Plan
from ...scenario.document import Document
from ..transport.commands import Publication
from ..transport.privacy import SEE_ITS_LOG
from .settings import COST_PREFIX, given_at_start
from .stock_agent import StockAgent

_PATIENCE = 0.3  # seconds that the executor waits to hear whether the cost works with new values
_MOST_LATCHED = 100  # messages that it knows again after a restart


class _Taken(NamedTuple):
    """The message that last set a parameter."""

    mark: int
    latest: float  # of all that have set it, on their publishers' clocks
    history: str | None  # the topic on whose latched subscription it has come


class CostParams:
    def __init__(self, node: Node, agent: StockAgent) -> None:
        self._node = node
        self._agent = agent
        self._is_private = agent.driver.is_private
        self._log = agent.driver.cost_log
        self._reviewed: tuple[int, Plan | None] = 0, None  # the late refusals, and the plan
        self._is_showing = False  # values that have been dealt with already
        self._holding: dict[str, _Taken] = {}  # by parameter
        # Like the file, a value on the command line gives way to a later one, until it is edited.
        stated = {k: v for k, v in given_at_start(node).items() if k.startswith(COST_PREFIX)}
        digests = {name: digest(repr(each.value)) for name, each in stated.items()}
        before = agent.driver.param_sources.get("at_start", {})
        is_set = {COST_PREFIX + key for key in agent.driver.live_params}
        given = [v for k, v in stated.items() if digests[k] != before.get(k) or k not in is_set]
        if not (answer := self._on_set(given, patience=None)).successful:
            raise ScenarioError(f"agent {agent.name}: {answer.reason}")
        if digests != before:
            agent.driver.note_param_sources(at_start=digests)
        if self._is_private:
            return
        descriptor = ParameterDescriptor(description="a parameter of the cost", dynamic_typing=True)
        for key, value in agent.params.items():
            node.declare_parameter(COST_PREFIX + key, _to_ros(value), descriptor, True)
        node.add_on_set_parameters_callback(self._on_set)

    def are_hidden(self, parameters: list[Parameter]) -> bool:
        return self._is_private and all(each.name.startswith(COST_PREFIX) for each in parameters)

    def set_hidden(self, parameters: list[Parameter]) -> SetParametersResult:
        if not (answer := self._on_set(parameters)).successful:
            self._log.warning(f"refused new parameters: {answer.reason}")
            answer.reason = f"refused; {SEE_ITS_LOG}"
        return answer

    def review(self) -> None:
        """Show the values that hold, if a plan has brought them, or if the cost was too slow to
        refuse others at once."""
        if (causes := (self._agent.driver.late_refusals, self._agent.plan)) != self._reviewed:
            self._reviewed = causes
            self._show(self._agent.params)

    def _on_set(
        self, parameters: list[Parameter], patience: float | None = _PATIENCE
    ) -> SetParametersResult:
        current = self._agent.params
        try:
            changes = {
                key: _from_ros(parameter.value, current.get(key))
                for parameter in parameters
                if (key := parameter.name.removeprefix(COST_PREFIX)) != parameter.name
                and not self._is_showing
            }
            self._agent.change_params(changes, patience)
        except ScenarioError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def take_message(self, topic: str, text: str, message: Publication) -> None:
        driver, mark = self._agent.driver, digest([text, message.published_at])
        history = topic if message.may_be_replay else None
        copies = [key for key, each in self._holding.items() if history and each.mark == mark]
        self._holding |= {key: self._holding[key]._replace(history=history) for key in copies}
        if message.may_be_replay and message.published_at:
            if mark in (latched := driver.param_sources.get("latched", [])):
                return
            driver.note_param_sources(latched=[*latched, mark][-_MOST_LATCHED:])
        try:
            changes = Document(text, "the message", ("params",)).data
            if not isinstance(changes, dict):
                raise ScenarioError("expected a mapping, such as {a: 2.5}")
            changes = {k: v for k, v in changes.items() if self._is_news(k, topic, mark, message)}
            self._agent.change_params(changes, patience=0)
        except ScenarioError as error:
            self._log.warning(f"refused new parameters: {error}")
            return
        for key in changes:
            latest = self._holding[key].latest if key in self._holding else 0.0
            self._holding[key] = _Taken(mark, max(latest, message.published_at), history)
        self._show(changes)

    def _show(self, values: Mapping[str, Any]) -> None:
        if self._is_private or not values:
            return
        self._is_showing = True
        self._node.set_parameters_atomically(
            [Parameter(COST_PREFIX + key, value=_to_ros(value)) for key, value in values.items()]
        )
        self._is_showing = False

    def _is_news(self, key: str, topic: str, mark: int, message: Publication) -> bool:
        """One publisher's latched messages come in their order, whatever its clock does.

        Those of several come in any order, and only their times can tell which is the last.
        """
        old = self._holding.get(key)
        if old is None or not (message.may_be_replay and message.published_at):
            return True
        is_only = self._node.count_publishers(self._node.resolve_topic_name(topic)) == 1
        follows = old.history == topic and is_only
        return old.mark != mark and (follows or message.published_at > old.latest)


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
