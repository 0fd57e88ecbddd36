"""The monitor: listens to the agents' reports, publishes the metrics, and ends the run."""

from __future__ import annotations

import contextlib
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.subscription import Subscription
from std_msgs.msg import Float64, String

from ...errors import CostError, ScenarioError
from ...protocol.codec import reports as report_codec
from ...protocol.codec.pieces import Joiner, kind_of
from ...protocol.messages import Drop
from ...protocol.open_game.charter import Charter
from ...protocol.open_game.enactment import enact, private_params, setup_of
from ...protocol.open_game.onlooker import Onlooker
from ...protocol.reports import Report
from ...robots import positions
from ...runs.closest_approach import ClosestApproach
from ...runs.describe import describe
from ...runs.metrics_log import Row
from ...runs.monitor import LIVE_ROW_PERIOD, Monitor
from ...runs.result import Result
from ...runs.run_folder import RunFolder, default_place
from ...runs.sampler import make_sampler
from ...verify.central.solve import answer
from ...verify.verdict import Status
from ..transport import topics
from ..transport.endpoints import Endpoints, qos
from ..transport.lobby_topics import LobbyTopics
from ..transport.piece_writer import PIECES_QOS
from ..transport.privacy import cost_logger
from ..transport.reporter import HEALTH, PLAN_QOS, report_qos
from . import exits
from .plan_lines import PlanLines
from .plant_log import follow_plant
from .stock import MOST_CLOSING, StockNode

Listener = Callable[[Row | Result], None]
_POLL_PERIOD = 0.1  # seconds: as often as async agents report at the default rate
_LATE_POLL = 3 * _POLL_PERIOD  # beyond this, its own work on the costs has kept it from listening
_WARNING_PERIOD = 5.0  # seconds, so that a lasting trouble does not flood the log
_MOST_EARLY = 1000  # reports of plans by a charter that it has yet to hear of: some seconds of them
_MOST_DELIVERING = 4  # seconds: a little over the middleware's default heartbeat
_MOST_DISCOVERING = MOST_CLOSING - _MOST_DELIVERING


class MonitorNode(StockNode):
    """Rows and the result go to `listener` if there is one, and otherwise to the log."""

    def __init__(self, listener: Listener | None = None) -> None:
        super().__init__("monitor")
        settings = self.settings
        scenario = self.settings.scenario
        self._setup = scenario.setup(settings.run_id)
        self._listener = listener
        place = Path(settings.out or default_place(scenario))
        self._folder = RunFolder(place, scenario, "run", self.get_logger().warning)
        endless = scenario.algorithm.continuous
        reference = partial(answer, scenario)
        self._monitor = Monitor(
            scenario, self._folder, self._on_row, LIVE_ROW_PERIOD, endless, reference
        )
        self._monitor.extras = self._extras
        self._plan_lines = PlanLines(self)
        self._monitor.on_plan = self._plan_lines.note
        self._early: deque[tuple[str, bytes]] = deque(maxlen=_MOST_EARLY)
        self._shown: set[str] = set()  # the metrics that have been published
        self._sampler = make_sampler(self._monitor, time.monotonic())
        self._dropped: Counter[Drop] = Counter()
        self._logged_at = self._shown_at = -math.inf
        self._polled_at = time.monotonic()
        self._troubled = False
        self._pace = ""
        self._poses: dict[str, tuple[float, float]] = {}
        self._robot_names = {positions.robot_id(name): name for name in scenario.agents}
        self._approach = ClosestApproach()
        self._robot_lines: list[str] = []
        self._endpoints = endpoints = Endpoints(self, settings.fast)
        self._metrics = {
            name: endpoints.publisher(Float64, f"monitor/{name}", qos(10, latched=True))
            for name in ("nash_gap", "residual", "residual_estimate", "consensus_error")
        }
        self._result = endpoints.publisher(String, topics.RESULT, qos(1, latched=True))
        self._readers: dict[str, list[Subscription]] = {}
        self._listen_to(scenario.agents)
        self._onlooker = Onlooker(scenario, settings.run_id) if scenario.algorithm.open else None
        self._followed: Charter | None = None
        if self._onlooker is not None:
            self._lobby = LobbyTopics(endpoints, self._onlooker.hear)
        if scenario.robots is not None:
            count = len(scenario.agents)
            endpoints.subscribe_bursts(topics.POSITIONS, self._on_positions, qos(2 * count, False))
        if scenario.plant is not None:
            follow_plant(endpoints, self._monitor, self._setup)
        endpoints.timer(_POLL_PERIOD, self._poll)
        endpoints.timer(_WARNING_PERIOD, self._log_troubles)
        if listener is None:
            self.get_logger().info(f"watching '{scenario.name}'; logging to {self._folder.path}")

    def exit_code(self) -> int | None:
        result = self._monitor.result
        return None if result is None else int(result.status not in ("converged", "completed"))

    def finish(self) -> None:
        result = self._monitor.finish(Status.INTERRUPTED)
        if self._listener is not None:
            # To send a sampled trace would be to solve the game, however long that takes.
            is_wanted = self._setup.algorithm.records_all
            self._listener(result if is_wanted else replace(result, trace={}))
        else:
            with contextlib.suppress(OSError):  # the launcher was killed, or the disk is full
                print(describe(result.to_dict()), flush=True)

    def close(self) -> None:
        """Announce the result. A monitor that is merely stopped leaves the agents running."""
        result = self._monitor.result
        if result is not None and result.status != "interrupted":
            data = result.to_dict()
            content = {key: data[key] for key in ("status", "method", "rounds", "x")}
            # The launcher of a whole game stops its agents, and continuous ones do not stop at all.
            awaited = not (self.settings.exits_file or self._monitor.endless)
            self._announce(content, len(result.estimates) if awaited else 0)
        self._endpoints.close()

    def _announce(self, content: dict[str, Any], agents: int) -> None:
        """A monitor that joined late may have its result before it has discovered every agent.

        Agents end on the result, which shows that they have it. Zenoh's acknowledgements do not.
        """
        readers = self._result.get_subscription_count
        patience = 1 if content["status"] == "stalled" else _MOST_DISCOVERING
        _wait_until(lambda: readers() >= agents, patience)
        onlookers = max(0, readers() - agents)
        self._result.publish(String(data=report_codec.pack_json(content, self._setup)))
        if agents:
            _wait_until(lambda: readers() <= onlookers, _MOST_DELIVERING)

    def _extras(self) -> dict[str, Any]:
        return {
            "rounds_per_second": self._sampler.rounds_per_second,
            "dropped": self._sampler.dropped + self._dropped.total(),
            "pace": self._sampler.pace(time.monotonic()),
            "closest_approach": self._approach.distance if self._approach.places else None,
        }

    def _listen_to(self, agents: Collection[str]) -> None:
        endpoints, has_pieces = self._endpoints, self._setup.algorithm.mode.is_for_radios
        for name in self._readers.keys() - set(agents):
            for reader in self._readers.pop(name):
                endpoints.remove(reader)
        for name in (name for name in agents if name not in self._readers):
            topic, readers = partial(topics.agent, name), self._readers.setdefault(name, [])
            if has_pieces:
                on_packet = partial(self._on_packet, name, Joiner())
                readers.append(endpoints.subscribe_bursts(topic("pieces"), on_packet, PIECES_QOS))
            on_report, on_health = partial(self._on_report, name), partial(self._on_health, name)
            readers += [
                endpoints.subscribe_frames(topic("estimate"), on_report, report_qos(self._setup)),
                endpoints.subscribe(String, topic("health"), on_health, qos(4, reliable=False)),
            ]
            if self._setup.algorithm.may_plan:
                on_plan = partial(self._on_plan_report, name)
                readers.append(endpoints.subscribe_bursts(topic("plan_report"), on_plan, PLAN_QOS))

    def _follow(self, charter: Charter, now: float) -> None:
        """It lacks the costs of those who joined, and so estimates the residual while they play."""
        self._followed = charter
        file, run = self.settings.scenario, self.settings.run_id
        try:
            scenario = enact(charter, file, private_params(file))
        except (ScenarioError, CostError) as error:
            log = cost_logger(self, self.settings.is_private)
            log.error(f"cannot follow the game as it now is: {error}")
            return
        self._setup = setup_of(charter, file, run)
        self._monitor.regroup(scenario, charter.members, charter.serial, self._sampler.elapsed(now))
        self._sampler = make_sampler(self._monitor, now, self._sampler.origin)
        self._listen_to(charter.members)
        for _ in range(len(self._early)):
            self._on_plan_report(*self._early.popleft())
        if charter.epoch and self._listener is None:
            counts = f"{len(charter.members)} agents, after {charter.serial} updates"
            self.get_logger().info(f"the game now has {counts}")
        self._robot_names = {positions.robot_id(name): name for name in scenario.agents}
        self._poses = {name: pose for name, pose in self._poses.items() if name in scenario.agents}

    def _on_packet(self, agent: str, joiner: Joiner, packet: bytes) -> None:
        if data := joiner.take(packet):
            if kind_of(packet) == HEALTH:
                self._on_health(agent, String(data=data.decode(errors="replace")))
            else:
                self._on_report(agent, data)

    def _on_report(self, agent: str, frame: bytes) -> None:
        self._take(agent, report_codec.unpack_report(frame, agent, self._setup))

    def _on_plan_report(self, agent: str, frame: bytes) -> None:
        report = report_codec.unpack_plan_report(frame, agent, self._setup)
        if self._onlooker is not None and report is Drop.OTHER_SCENARIO:
            self._early.append((agent, frame))
        self._take(agent, report)

    def _take(self, agent: str, report: Report | Drop) -> None:
        if not isinstance(report, Drop):
            self._sampler.report(report, time.monotonic())
            return
        if self._onlooker is not None and report is Drop.OTHER_SCENARIO:  # of the charter before
            return
        self._dropped[report] += 1
        if self._dropped[report] == 1:
            self.get_logger().warning(f"dropped a report of {agent}: {report.value}")

    def _on_health(self, agent: str, message: String) -> None:
        if health := report_codec.unpack_health(message.data, agent, self._setup):
            self._sampler.health(health, time.monotonic())

    def _on_positions(self, frame: bytes) -> None:
        if (message := positions.unpack(frame)) is None:
            return
        if (name := self._robot_names.get(message.sender)) is None:
            return
        for state in (
            states.state for states in message.states if states.state.robot == message.sender
        ):
            # Before it sets off, a robot may still await the pose that places it.
            if state.is_placed or state.is_mobile or name in self._poses:
                self._poses[name] = state.x, state.y

    def _poll(self) -> None:
        now = time.monotonic()
        if (held_up := now - self._polled_at - _LATE_POLL) > 0:
            self._sampler.excuse(held_up, now)
        self._polled_at = now
        if self.settings.exits_file:
            for process_exit in exits.read(self.settings.exits_file):
                self._sampler.note_exit(process_exit.names, str(process_exit))
        if (onlooker := self._onlooker) is not None:
            self._lobby.say(onlooker.speak(now))
            if onlooker.charter is not None and onlooker.charter is not self._followed:
                self._follow(onlooker.charter, now)
        self._sampler.poll(now)
        self._plan_lines.review()
        if self._poses:
            self._folder.add_poses(self._sampler.elapsed(now), self._poses)
            self._approach.observe(now, self._poses)

    def _on_row(self, row: Row) -> None:
        if self._setup.algorithm.records_all and row.nash_gap is None and row.plan is None:
            if time.monotonic() < self._shown_at + _POLL_PERIOD or math.isnan(row.residual):
                return  # the folder has it
            self._shown_at = time.monotonic()
        residual = "residual_estimate" if row.residual_is_estimate else "residual"
        values = {
            "nash_gap": row.nash_gap,
            residual: row.residual,
            "consensus_error": row.consensus_error,
        }
        known = {name: value for name, value in values.items() if value is not None}
        # What was known of an earlier plan must not stay latched as if it were of this one.
        outdated = dict.fromkeys(self._shown if row.plan is not None else (), math.nan)
        for name, value in (outdated | known).items():
            self._metrics[name].publish(Float64(data=float(value)))
        self._shown = self._shown.difference(outdated).union(known)
        if self._listener is not None:
            self._listener(row)
        elif time.monotonic() - self._logged_at >= (5 if self._monitor.endless else 1):
            self._logged_at = time.monotonic()
            figures = ", ".join(f"{name} {value:.3g}" for name, value in known.items())
            self.get_logger().info(f"{row.label}: {figures}")

    def _log_troubles(self) -> None:
        pace = self._sampler.pace(time.monotonic())
        if pace and pace.split(",")[0] != self._pace.split(",")[0]:  # the figures always differ
            self.get_logger().warning(f"The pace is set by {pace}.")
        self._pace = pace
        known = self._robot_lines
        self._robot_lines = self._sampler.about_robots()
        states = [line for line in self._robot_lines if line not in known]
        if states and not self.settings.exits_file:  # else the agents write to the same terminal
            self.get_logger().warning("\n".join(states))
        if self._monitor.endless and not self._sampler.is_new(time.monotonic()):
            lines = self._sampler.troubles(time.monotonic())
            if lines:
                self.get_logger().warning("\n".join(lines))
            elif self._troubled:
                self.get_logger().info("all agents and edges are heard again")
            self._troubled = bool(lines)


def _wait_until(condition: Callable[[], bool], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
