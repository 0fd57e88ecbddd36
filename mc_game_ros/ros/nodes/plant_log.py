"""The monitor's side of the topic on which a plant tells its readings, and that it has ended."""

from __future__ import annotations

import contextlib
from functools import partial

from std_msgs.msg import String

from ...methods.setup import Setup
from ...protocol.codec.reports import unpack_json
from ...runs.monitor import Monitor
from ...runs.readings import Reading
from ...verify.verdict import Status
from ..transport import topics
from ..transport.endpoints import Endpoints, qos

READINGS_QOS = qos(100, latched=True)  # 20 s at 5 Hz, for a monitor that is busy or starts late
_LAST_REPORTS = 1.0  # seconds for the agents' reports of the last plan, which may trail the plant


def follow_plant(endpoints: Endpoints, monitor: Monitor, setup: Setup) -> None:
    def end(status: Status, message: str) -> None:
        monitor.finish(status, message)

    def hear(message: String) -> None:
        content = unpack_json(message.data, setup) or {}
        with contextlib.suppress(KeyError, TypeError, ValueError):  # not from this run's plant
            if "status" in content:
                ending = Status(content["status"]), str(content["message"])
                endpoints.timer(_LAST_REPORTS, partial(end, *ending))
            elif monitor.folder is not None:
                readings = [Reading(str(q), str(n), k, v) for q, n, k, v in content["readings"]]
                monitor.folder.add_readings(int(content["step"]), readings)

    endpoints.subscribe(String, topics.PLANT, hear, READINGS_QOS)
