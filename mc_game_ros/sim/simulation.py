"""A live game in virtual time, for testing the code that acts on its decisions."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from ..errors import ScenarioError, suggestion
from ..game.graphs.network import Action, Event
from ..live.agent import LiveAgent
from ..live.cores import newcomers_params
from ..numerics.blas import ONE_BLAS_THREAD
from ..protocol.core import Core
from ..protocol.events import Command, Leave
from ..protocol.snapshot import Snapshot
from ..runs.monitor import LIVE_ROW_PERIOD, Monitor
from ..runs.run_folder import RunFolder
from ..scenario.build_settings import named_groups
from ..scenario.load import load_scenario
from ..scenario.scenario import Scenario
from ..verify.central.solve import answer
from ..verify.prepare import prepare, refuse_wrong_gradients
from ..verify.verdict import Status
from .network import VirtualNetwork
from .open_network import OpenNetwork, make_network


def prepare_to_simulate(scenario: Scenario) -> Scenario:
    """Any warnings name the line that called its caller."""
    scenario.require_costs("a simulation")
    refuse_wrong_gradients(scenario)
    prepared = prepare(scenario)
    for text in prepared.warnings:
        warnings.warn(text, stacklevel=3)
    return prepared.scenario


class _Driver:
    def __init__(self, network: VirtualNetwork, core: Core) -> None:
        self.core = core
        self._network = network

    @property
    def snapshot(self) -> Snapshot:
        return self.core.snapshot.at(self._network.now)

    def submit(self, command: Command, patience: float | None) -> None:
        with np.errstate(all="ignore"), ONE_BLAS_THREAD:
            ((_, refusal),) = self._network.post(self.core, command)
        if refusal is not None:
            raise refusal

    def close(self) -> None:
        """As a stock node does, but it need not wait to learn whether anyone is there."""
        core, others = self.core, self._network.cores.values()
        is_alone = not any(
            each is not core and each.runner.is_up and core.runner.links.reaches(each.name)
            for each in others
        )
        self._network.post(core, Leave(is_silent=is_alone and core.heir_heard_at() < math.inf))


class Simulation:
    """The scenario's agents, on its simulated `network`. Time passes only in `advance`.

    `out` is a run folder, which `close` completes. `on_change` is called from `advance` with an
    agent's name, whenever that one's `own` has changed.
    """

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str],
        out: str | os.PathLike[str] | None = None,
        on_change: Callable[[str], object] | None = None,
    ) -> None:
        if not isinstance(scenario, Scenario):
            scenario = load_scenario(scenario)
        scenario = prepare_to_simulate(scenario)
        self._on_change = on_change
        self._drivers: dict[str, _Driver] = {}
        self._agents: dict[str, LiveAgent] = {}
        self._told: dict[str, bytes | None] = {}  # each one's `own`, as `on_change` last heard
        self._changed: dict[str, None] = {}  # those with a new snapshot since, in order
        self._partition = Event(0.0, Action.HEAL)
        self._is_advancing = False
        self._monitor = self._make_monitor(scenario, out)
        self._network = make_network(scenario, self._monitor)
        self._network.on_snapshot = self._note
        for core in self._network.cores.values():
            self._note(core)

    @property
    def agents(self) -> Mapping[str, LiveAgent]:
        """By name. Each has the members of an `EmbeddedAgent`, and outlasts its restarts."""
        return MappingProxyType(self._agents)

    @property
    def time(self) -> float:
        """Seconds since the start."""
        return self._network.now

    def advance(self, seconds: float, until: Callable[[], object] | None = None) -> bool:
        """Let so much time pass. Returns True as soon as `until()` holds, if it comes to."""
        if not 0 <= seconds < math.inf:
            raise ScenarioError(f"seconds must be a finite number, at least 0; got {seconds!r}")
        if self._is_advancing:
            raise RuntimeError("advance() cannot be called from on_change or until")
        with ONE_BLAS_THREAD:
            return self._advance(self.time + seconds, until)

    def _advance(self, end: float, until: Callable[[], object] | None) -> bool:
        network = self._network
        self._is_advancing = True
        try:
            while True:
                self._tell_changes()
                if until is not None and until():
                    return True
                with np.errstate(all="ignore"):
                    if not network.step(end):
                        network.now = end
                        return bool(until is not None and until())
        finally:
            self._is_advancing = False

    def crash(self, name: str) -> None:
        """The agent stops with no goodbye."""
        self._network.post(self._core(name), Event(self.time, Action.STOP, ((name,),)))

    def restart(self, name: str) -> None:
        """The agent starts again from its file and saved state, whether or not it was running."""
        self._network.reboot(self._core(name))

    def join(self, name: str, cluster: str, params: Mapping[str, Any] | None = None) -> LiveAgent:
        """A newcomer asks to join an open game, with its own parameters."""
        network = self._network
        params = newcomers_params(network.scenario, name, cluster, params)
        if name in network.cores and network.cores[name].runner.is_up:
            raise ScenarioError(f"the name '{name}' is in use")
        assert isinstance(network, OpenNetwork)
        network.join(name, cluster, params)
        return self._agents[name]

    def partition(self, names: Sequence[str] | Sequence[Sequence[str]] | str) -> None:
        """Cut these agents or clusters off from the rest. Several lists make several sides."""
        space = self._network.scenario.game.space
        joiners = [name for name in self._agents if name not in space.places]
        sides = named_groups(Action.PARTITION, names, space, joiners)
        self._split(Event(self.time, Action.PARTITION, sides))

    def heal(self) -> None:
        """End the partition."""
        self._split(Event(self.time, Action.HEAL))

    def close(self) -> None:
        """Write the result into the run folder, if there is one."""
        if self._monitor is not None:
            self._monitor.finish(Status.INTERRUPTED)

    def __enter__(self) -> Simulation:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _make_monitor(
        self, scenario: Scenario, out: str | os.PathLike[str] | None
    ) -> Monitor | None:
        if out is None:
            return None
        folder = RunFolder(Path(out), scenario, "sim")
        return Monitor(scenario, folder, None, LIVE_ROW_PERIOD, True, partial(answer, scenario))

    def _core(self, name: str) -> Core:
        if name not in self._drivers:
            raise ScenarioError(f"unknown agent '{name}'; {suggestion(name, self._drivers)}")
        return self._drivers[name].core

    def _split(self, event: Event) -> None:
        self._partition = event
        for driver in self._drivers.values():
            driver.core.runner.links.apply(event)

    def _note(self, core: Core) -> None:
        name = core.name
        if name not in self._drivers:
            self._drivers[name] = _Driver(self._network, core)
            self._agents[name] = LiveAgent(name, self._drivers[name])
            core.runner.links.apply(self._partition)
        elif self._drivers[name].core is not core:  # it has joined anew
            self._drivers[name].core = core
            core.runner.links.apply(self._partition)
        self._changed[name] = None

    def _tell_changes(self) -> None:
        """What `on_change` itself changes is told after the next event."""
        for name in list(self._changed) if self._on_change else ():
            del self._changed[name]
            handout = self._drivers[name].snapshot.standing.handout
            own = None if handout is None else handout.own.tobytes()
            if self._on_change is not None and own != self._told.get(name):
                self._told[name] = own
                self._on_change(name)
