"""A user's method, as the modes need it: with a stopping test, and a decision that is feasible."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...game.cost import Cost
from ...numerics.arrays import Array
from ...reasons import Reason
from ..absent_entries import AbsentEntries
from ..base import BaseMethod
from ..setup import Setup
from .calls import CheckedMethod, as_vector
from .parcel import Parcel
from .stopping import StoppingTest

_SERIALS = 2**24  # for each incarnation, after which they repeat


class MethodAgent:
    """What a `Method` is told. Its members follow the game as it changes."""

    def __init__(self, adapter: Adapter) -> None:
        info = adapter.cost.agent
        self.name, self.cluster, self.index = info.name, info.cluster, info.index
        self.block, self.blocks = info.block, info.blocks
        self._adapter = adapter
        self._start = adapter.x

    @property
    def params(self) -> Mapping[str, Any]:
        return self._adapter.cost.agent.params

    @property
    def start(self) -> Array:
        """All of x, by `algorithm.initial`."""
        return self._start.copy()

    @property
    def x_sources(self) -> tuple[str, ...]:
        """The agents whose x messages this one gets."""
        return tuple(self._adapter.x_graph.sources[self.name])

    @property
    def y_sources(self) -> tuple[str, ...]:
        """Those whose y messages it gets."""
        return tuple(self._adapter.y_graph.sources[self.name])

    @property
    def y_targets(self) -> tuple[str, ...]:
        """Those who get its y messages."""
        return tuple(self._adapter.y_graph.targets[self.name])

    def gradient(self, x: Array) -> Array:
        """That of this agent's cost in its cluster's block, given all of x."""
        return self._adapter.gradient_at(as_vector(x, len(self._start), "gradient's argument"))

    def project(self, block: Array) -> Array:
        """The nearest block that meets the cluster's constraints."""
        adapter = self._adapter
        return adapter.project(as_vector(block, adapter.cluster.size, "project's argument"))


class Adapter(BaseMethod[Parcel, Parcel]):
    """It holds the entries of absent agents, so a user's method need not know of them."""

    def __init__(self, setup: Setup, cost: Cost, incarnation: int) -> None:
        super().__init__(setup, cost)
        assert setup.algorithm.own is not None
        self._is_lockstep = setup.algorithm.mode.waits_for_edges
        self._first_serial = incarnation % _SERIALS * _SERIALS
        self._sent = [0, 0]  # x and y messages
        self._read: tuple[dict[str, float], dict[str, float]] = {}, {}  # their serials, by source
        self._round = 0  # counted only where the graphs change
        self._absent = AbsentEntries(setup, self.name)
        self._known: tuple[list[float], Cost, Array] | None = None  # the last gradient, and of what
        self._stopping = StoppingTest(self)
        self._follow_graphs()
        self._projector = self._absent.projector()
        self._user = CheckedMethod(setup.algorithm.own, MethodAgent(self))
        self.x = self._user.x
        self.x_message = self.y_message = Parcel()
        if self._is_lockstep:
            self._send()

    def step(self, xs: Mapping[str, Parcel], ys: Mapping[str, Parcel]) -> None:
        """An async agent sends only after a step. So that its first message is not lost, each of
        its steps begins with `send`, where one of lockstep ends with it."""
        if not self._is_lockstep:
            self._send()
        self._user.step(self._unread(xs, self._read[0]), self._unread(ys, self._read[1]))
        self._absent.review(self.x)
        self.x = self._absent.imposed_on(self._user.x)
        self._stopping.step(xs, ys)
        if self.setup.topology.turns:
            self._round += 1
            self._follow_graphs()
        if self._is_lockstep:
            self._send()

    def _unread(self, parcels: Mapping[str, Parcel], read: dict[str, float]) -> dict[str, Array]:
        arrays = {}
        for source, (array, serial, _) in parcels.items():
            if array is not None and (self._is_lockstep or read.get(source) != serial):
                arrays[source], read[source] = array.copy(), serial
        return arrays

    def _send(self) -> None:
        parcels = []
        for kind, pair in enumerate(zip(self._user.send(), self._stopping.notes(), strict=True)):
            array, note = pair
            self._sent[kind] += array is not None
            parcels.append(Parcel(array, self._first_serial + self._sent[kind] % _SERIALS, note))
        self.x_message, self.y_message = parcels

    @property
    def gradient(self) -> Array:  # type: ignore[override]
        """At x. As a rule the user's method has just asked for it."""
        if self._known is not None and self._known[:2] == (self.x.tolist(), self.cost):
            return self._known[2]
        return self.gradient_at(self.x)

    def gradient_at(self, x: Array) -> Array:
        x = self._absent.imposed_on(x)
        gradient = self.cost.gradient(x)
        self._known = x.tolist(), self.cost, gradient.copy()
        return gradient

    def project(self, block: Array) -> Array:
        return self._projector(block, self.x[self.cluster.block])

    def decision(self) -> Array:
        x, block = self.setup.space.domain.clip(self.x).copy(), self.cluster.block
        x[block] = self.project(self.x[block])
        return x

    def multipliers(self) -> Array:
        return np.zeros(0)

    def is_locally_converged(self) -> bool:
        return self._stopping.review()

    def is_still_converged(self) -> bool:
        return self._stopping.is_met

    def plotted_y(self) -> Array | None:
        return self.y_message.array

    def held(self) -> Array:
        return self._absent.held

    def reason_to_withhold(self) -> Reason | None:
        return self._absent.reason

    def regroup(
        self, absent: frozenset[str], suspected: frozenset[str], unheard: frozenset[str]
    ) -> None:
        self._absent.set_silent(absent | suspected)
        self._absent.set_absent(absent, unheard)
        self.x = self._absent.imposed_on(self.x)
        self._follow_graphs()
        self._stopping.regroup(absent)
        self.set_setup(self.setup)

    def set_setup(self, setup: Setup) -> None:
        super().set_setup(setup)
        self._absent.set_setup(setup)
        self._projector = self._absent.projector()
        self._stopping.restart()

    def set_cost(self, cost: Cost) -> None:
        super().set_cost(cost)
        self._known = None
        self._stopping.restart()

    def _follow_graphs(self) -> None:
        topology, absent = self.setup.topology.at(self._round), self._absent.agents
        self.x_graph = topology.x.without(absent)
        self.y_graph = topology.y[self.cluster.name].without(absent)
        self.y_sources = self.y_graph.sources[self.name]
