"""Keeps a private cost off the network.

An error in a cost quotes a line of its code, and the exception may hold its parameters. So such
words go to a log that stays on the host, and others hear only that there are some.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from rclpy.logging import get_logger
from rclpy.node import Node

from ...protocol.reports import Health
from ...protocol.wording import explain
from ...reasons import Cause, Reason

SEE_ITS_LOG = "the reason is private, and in the log on its own host"


def cost_logger(node: Node, is_private: bool) -> Any:
    """For words that may quote a cost. Only a logger that is named as a node feeds /rosout."""
    logger = node.get_logger()
    return get_logger(f"{logger.name} (private)") if is_private else logger


def redacted(health: Health) -> Health:
    """Without the checksum too, from which a few parameters could be guessed."""
    return replace(health, error=health.error and _fails(health.agent), params=None, revision=0)


def redacted_words(agent: str, reason: Reason | None) -> str:
    if reason is not None and reason.cause is Cause.COST_FAILS:
        return _fails(agent)
    if reason is not None and reason.cause is Cause.REFUSED:
        return f"Refused: {SEE_ITS_LOG}."
    return explain(reason)


def _fails(agent: str) -> str:
    return f"agent {agent}: its cost fails; {SEE_ITS_LOG}"
