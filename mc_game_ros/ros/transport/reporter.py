"""Publishes an agent's reports and statements of health, for a monitor."""

from __future__ import annotations

from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile
from std_msgs.msg import String

from ...methods.setup import Setup
from ...protocol.codec import reports as report_codec
from ...protocol.codec.pieces import PACKET, Cutter
from ...protocol.reports import Health, Report
from . import topics
from .endpoints import Endpoints, qos
from .piece_writer import PieceWriter

REPORT_DEPTH = 300  # kept for a monitor that is still starting
ASYNC_DEPTH = 4  # only the newest frame counts; a few more ride out a late executor
# The run folder keeps every plan, also while the monitor is busy or starting: 10 s at 5 Hz.
PLAN_QOS = qos(50, latched=True)
REPORT, HEALTH = "r", "h"  # the kinds of their packets


def report_qos(setup: Setup) -> QoSProfile:
    if _is_reliable(setup):
        return qos(REPORT_DEPTH, latched=True)
    return qos(ASYNC_DEPTH, reliable=False)


def _is_reliable(setup: Setup) -> bool:
    return setup.algorithm.mode.waits_for_edges or setup.algorithm.records_all


class Reporter:
    def __init__(self, setup: Setup, name: str, endpoints: Endpoints) -> None:
        self._endpoints = endpoints
        self._reports = endpoints.frame_publisher(topics.agent(name, "estimate"), report_qos(setup))
        self._health = endpoints.publisher(String, topics.agent(name, "health"), qos(2, False))
        self._pieces = PieceWriter(endpoints, topics.agent(name, "pieces"))
        self._plan_serial: int | None = None  # of the last that was sent
        if setup.algorithm.may_plan:
            self._send_plan = endpoints.frame_sender(topics.agent(name, "plan_report"), 0, PLAN_QOS)
        self.follow(setup)

    def follow(self, setup: Setup) -> None:
        self._setup = setup
        self._send_report = self._endpoints.sender(self._reports, setup.space.size)

    def report(self, report: Report) -> None:
        """A plan is sent once and reliably, and so the reports that repeat it are not sent."""
        if report.plan is not None:
            if report.plan.serial != self._plan_serial:
                self._plan_serial = report.plan.serial
                self._send_plan(report_codec.pack_plan_report(report, self._setup))
            return
        frame = report_codec.pack_report(report, self._setup)
        if _is_reliable(self._setup) or self._send_in_pieces(REPORT, frame, self._reports, 0):
            self._send_report(frame)

    def health(self, health: Health) -> None:
        text = report_codec.pack_health(health, self._setup)
        # The agent's own reader looks out for a namesake.
        if self._send_in_pieces(HEALTH, text.encode(), self._health, own_readers=1):
            self._health.publish(String(data=text))

    def _send_in_pieces(self, kind: str, data: bytes, whole: Publisher, own_readers: int) -> bool:
        """If it is long. True if it is still needed whole."""
        if len(data) <= PACKET or not self._setup.algorithm.mode.is_for_radios:
            return True
        if readers := self._pieces.readers:
            for packet in Cutter(kind).cut(data):
                self._pieces.send(packet)
        return bool(whole.get_subscription_count() > readers + own_readers)
