"""The simulated network of an open game: its lobby, and the events `join` and `update`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..errors import CostError, ScenarioError
from ..game.graphs.network import Action, Event
from ..game.graphs.topology import Edge
from ..protocol.core import Core
from ..protocol.events import Sends, Update
from ..protocol.open_game.charter import Charter
from ..protocol.open_game.enactment import enact, given_params, private_params
from ..protocol.open_game.public_part import first_charter, update_of
from ..protocol.open_game.runner import LOBBY, OpenRunner, OutOfTouchError
from ..protocol.open_game.states import Phase
from ..protocol.wording import explain
from ..runs.monitor import Monitor
from ..runs.sampler import make_sampler
from ..scenario.load import changed_scenario
from ..scenario.scenario import Scenario
from ..verify.verdict import Status
from .network import VirtualNetwork

_RETRY = 0.1  # seconds, until an update finds a member that may issue it
_SPREADING = 0.5  # seconds, after which an update that no member has was lost with its issuer


def make_network(scenario: Scenario, monitor: Monitor | None = None) -> VirtualNetwork:
    return (OpenNetwork if scenario.algorithm.open else VirtualNetwork)(scenario, monitor)


class OpenNetwork(VirtualNetwork):
    """The monitor knows the highest charter at once, and every member's parameters."""

    def __init__(self, scenario: Scenario, monitor: Monitor | None = None) -> None:
        self._newest_file = file = scenario
        self._private: dict[str, Mapping[str, Any]] = dict(private_params(file))
        self.updates_due = 0
        self.charter = first_charter(file)
        super().__init__(scenario, monitor)
        for event in file.network.events:
            if event.action is Action.UPDATE:
                file = _changed(file, event)
                self.updates_due += 1
                self._at(event.at, self._announce, file, list(event.details))
            elif event.action is Action.JOIN:
                given = event.details
                self._at(event.at, self.join, given["agent"], given["cluster"], given.get("params"))

    def join(self, name: str, cluster: str, params: Mapping[str, Any] | None = None) -> None:
        """With the first file, unless that lacks the cluster."""
        file = self.scenario if cluster in self.scenario.blocks else self._newest_file
        if not params and name in self._newest_file.agents:
            params = given_params(self._newest_file, name)
        self._private[name] = params or {}
        self._add(self._maker.joining(file, name, cluster, params or {}, self.now), self.now)

    def _announce(self, file: Scenario, named: list[str]) -> None:
        self._newest_file, self._update = file, Update({**update_of(file), "named": named})
        self._deliver_update()

    def _deliver_update(self) -> None:
        """To the first member that may issue it. Like the command, it insists."""
        for core in self.cores.values():
            ((_, refusal),) = self.post(core, self._update)
            if refusal is None:
                self._at(self.now + _SPREADING, self._confirm_update, _runner(core).serial)
                return
            if not isinstance(refusal, OutOfTouchError):
                if self._monitor is None or self._monitor.endless:
                    raise ScenarioError(f"the update was refused: {refusal}") from refusal
                self._monitor.finish(Status.FAILED, f"The update was refused: {refusal}.")
                return
        self._at(self.now + _RETRY, self._deliver_update)

    def _confirm_update(self, serial: int) -> None:
        if self.charter.serial < serial:
            self._deliver_update()
        else:
            self.updates_due -= 1

    def _tick(self, core: Core) -> None:
        super()._tick(core)
        runner = _runner(core)
        if runner.charter and runner.charter.rank != self.charter.rank:
            known = filter(None, (_runner(each).charter for each in self.cores.values()))
            highest = max(known, key=lambda charter: charter.rank)
            if highest.rank != self.charter.rank:
                self._follow(highest)
        if runner.phase is Phase.REFUSED and self._monitor and not self._monitor.endless:
            self._monitor.finish(
                Status.FAILED, f"{core.name}: {explain(core.snapshot.standing.reason)}"
            )
        if runner.is_gone:
            del self.cores[core.name], self._next_tick[core.name]

    def _follow(self, charter: Charter) -> None:
        self.charter = charter
        self._private = {
            name: given for name, given in self._private.items()
            if name in self.cores or name in charter.members
        }  # fmt: skip
        if self._monitor is not None:
            scenario = enact(charter, self._newest_file, self._private)
            self._monitor.regroup(scenario, charter.members, charter.serial, self.now)
            self._sampler = make_sampler(self._monitor, self.now, origin=0.0)

    def _send(self, core: Core, sends: Sends) -> None:
        links = core.runner.links
        for _, packet in (each for each in sends if each[0] is LOBBY):
            for name in (name for name in self.cores if name != core.name):
                for delay, _ in links.arrivals(Edge(core.name, name, LOBBY.kind), [packet]):
                    self._at(self.now + delay, self._deliver, LOBBY._replace(target=name), packet)
        super()._send(core, [each for each in sends if each[0] is not LOBBY])

    def _is_heard(self, core: Core) -> bool:
        charter = _runner(core).charter
        return super()._is_heard(core) and charter is not None and charter.rank == self.charter.rank

    def _may_end(self, core: Core) -> bool:
        """Not before the members are just those that run."""
        runners = [_runner(each) for each in self.cores.values()]
        running = {runner.name for runner in runners if runner.is_up}
        is_calm = running == self.charter.members.keys() and not self.updates_due
        return is_calm and not any(runner.is_changing for runner in runners)


def _runner(core: Core) -> OpenRunner:
    assert isinstance(core.runner, OpenRunner)
    return core.runner


def _changed(file: Scenario, event: Event) -> Scenario:
    try:
        return replace(
            changed_scenario(file, event.details), tuning=file.tuning, network=file.network
        )
    except (ScenarioError, CostError) as error:
        raise ScenarioError(f"the update at {event.at:g} s: {error}") from error
