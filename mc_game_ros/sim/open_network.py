"""The simulated network of an open game: its lobby, and the events `join` and `update`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..errors import CostError, ScenarioError
from ..monitor.monitor import Monitor
from ..monitor.sampler import make_sampler
from ..open_game.charter import Charter
from ..open_game.enactment import enact, given_params, private_params
from ..open_game.public_part import first_charter, update_of
from ..open_game.runner import LOBBY, OpenRunner, OutOfTouchError
from ..protocol.agent import Sends
from ..protocol.runner import AgentRunner
from ..scenario.load import changed_scenario
from ..scenario.scenario import Scenario
from ..topology.network import Event
from ..topology.topology import Edge
from ..verify.verdict import Status
from .virtual import VirtualNetwork

_RETRY = 0.1  # seconds, until an update finds a member that may issue it
_SPREADING = 0.5  # seconds, after which an update that no member has was lost with its issuer


class OpenNetwork(VirtualNetwork):
    """The monitor knows the highest charter at once, and every member's parameters."""

    runners: dict[str, OpenRunner]  # type: ignore[assignment]

    def __init__(self, monitor: Monitor, watched: bool = True) -> None:
        self._file = self._newest_file = file = monitor.scenario
        self._private: dict[str, Mapping[str, Any]] = dict(private_params(file))
        self._watched = watched
        self.updates_due = 0
        self.charter = first_charter(file)
        super().__init__(monitor, watched)
        for event in file.network.events:
            if event.action == "update":
                file = _changed(file, event)
                self.updates_due += 1
                self._at(event.at, self._announce, file)
            elif event.action == "join":
                given = event.details
                self._at(event.at, self.join, given["agent"], given["cluster"], given.get("params"))

    def join(self, name: str, cluster: str, params: Mapping[str, Any] | None = None) -> None:
        """With the first file, unless that lacks the cluster."""
        file = self._file if cluster in self._file.blocks else self._newest_file
        if not params and name in self._newest_file.agents:
            params = given_params(self._newest_file, name)
        self._private[name] = params or {}
        self._add(self._open_runner(file, name, cluster, params or {}), self.now)

    def update(self, agent: str, scenario: Scenario) -> None:
        self.runners[agent].update(update_of(scenario), self.now)
        self._wake(self.runners[agent])

    def _make_runner(self, name: str) -> AgentRunner:
        cluster = self._file.game.space.cluster_of[name].name
        return self._open_runner(self._file, name, cluster, given_params(self._file, name))

    def _open_runner(
        self, file: Scenario, name: str, cluster: str, params: Mapping[str, Any]
    ) -> OpenRunner:
        assert file.code.game_type is not None
        kind = file.code.game_type
        return OpenRunner(file, name, cluster, params, kind, 0, self._incarnation, self.now, 0.0)

    def _announce(self, file: Scenario) -> None:
        self._newest_file = file
        self._deliver_update()

    def _deliver_update(self) -> None:
        """To the first member that may issue it. Like the command, it insists."""
        for runner in self.runners.values():
            try:
                serial = runner.update(update_of(self._newest_file), self.now)
            except OutOfTouchError:
                continue
            except ScenarioError as error:
                self._monitor.finish(Status.FAILED, f"The update was refused: {error}.")
                return
            self._wake(runner)
            self._at(self.now + _SPREADING, self._confirm_update, serial)
            return
        self._at(self.now + _RETRY, self._deliver_update)

    def _confirm_update(self, serial: int) -> None:
        if self.charter.serial < serial:
            self._deliver_update()
        else:
            self.updates_due -= 1

    def _tick(self, runner: AgentRunner) -> None:
        super()._tick(runner)
        assert isinstance(runner, OpenRunner)
        runner.notes.clear()
        if runner.charter and runner.charter.rank != self.charter.rank:
            known = [each.charter for each in self.runners.values() if each.charter]
            highest = max(known, key=lambda charter: charter.rank)
            if highest.rank != self.charter.rank:
                self._follow(highest)
        if runner.is_refused and self._watched and not self._monitor.endless:
            self._monitor.finish(Status.FAILED, f"{runner.name}: {runner.trouble}")
        if runner.is_gone and self.runners.get(runner.name) is runner:
            self._remove(runner.name)

    def _follow(self, charter: Charter) -> None:
        self.charter = charter
        self._private = {
            name: given for name, given in self._private.items()
            if name in self.runners or name in charter.members
        }  # fmt: skip
        if self._watched:
            scenario = enact(charter, self._newest_file, self._private)
            self._monitor.regroup(scenario, charter.members, charter.serial, self.now)
            self._sampler = make_sampler(self._monitor, self.now, origin=0.0)

    def _send(self, runner: AgentRunner, sends: Sends) -> None:
        for _, packet in (each for each in sends if each[0] is LOBBY):
            self._bytes[self._last_step(runner)] += len(packet)
            for name in (name for name in self.runners if name != runner.name):
                for delay, _ in runner.arrivals(Edge(runner.name, name, LOBBY.kind), [packet]):
                    self._at(self.now + delay, self._deliver, LOBBY._replace(target=name), packet)
        super()._send(runner, [each for each in sends if each[0] is not LOBBY])

    def _is_heard(self, runner: AgentRunner) -> bool:
        assert isinstance(runner, OpenRunner)
        return runner.charter is not None and runner.charter.rank == self.charter.rank

    def _may_end(self, runner: AgentRunner) -> bool:
        """Not before the members are just those that run."""
        running = {name for name, each in self.runners.items() if each.is_up}
        is_calm = running == self.charter.members.keys() and not self.updates_due
        return is_calm and not any(each.is_changing for each in self.runners.values())


def _changed(file: Scenario, event: Event) -> Scenario:
    try:
        return replace(
            changed_scenario(file, event.details), tuning=file.tuning, network=file.network
        )
    except (ScenarioError, CostError) as error:
        raise ScenarioError(f"the update at {event.at:g} s: {error}") from error
