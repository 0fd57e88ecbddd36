"""When the agents of a user's method have nothing left to do. It takes none of the method's word.

A method may stand still anywhere. So an agent whose x has come to rest takes that as its *anchor*,
and adds *notes* to its messages. An x note is the anchor, which must agree with its readers' own.
A y note sums the gradients at the anchors up the cluster's tree, and the root tests the sum:

    ticket, the highest ticket that the root has approved | the subtree's sums, if it is complete

Each new anchor raises the cluster's *ticket*, and sums are of one ticket. So a late approval cannot
pass for that of a newer anchor or cost.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ...game.error_bound import WORST_COARSE_ACCURACY
from ...game.remainder import released
from ...numerics.arrays import SUM_ERROR, Array, max_norm
from ...numerics.qp.projection import Projector
from ..base import BaseMethod
from ..paper_noise import JITTER, Noise, sizes_of
from ..paper_stopping import BUILD_UP, TOLERANCE_MARGIN, is_gradient_small
from .parcel import Parcel

_REST = 20  # steps for which x must stay at its anchor, before any note is worth its bytes
_PATIENCE = 100  # steps, at first, after which an anchor that has not passed moves up to x
_APART = 3  # times an anchor's reach: two anchors may lie on either side of one x
_ZERO = 1e-12  # what rounding leaves of a usual start, where the answer is zero and has no size
_REPEAT = 8  # steps between the repeats of a note in async mode, where any may be lost


class StoppingTest:
    def __init__(self, method: BaseMethod[Any, Any]) -> None:
        self._method = method
        self._share = TOLERANCE_MARGIN * method.setup.algorithm.tolerance
        self._zero = min(SUM_ERROR * max_norm(method.x), _ZERO)
        self._ticket = self._approved = 0.0
        self._has_heard = False
        self._xs: dict[str, Array] = {}  # the last note of each source
        self._ys: dict[str, Array] = {}
        self.regroup(())
        self.restart()

    def regroup(self, absent: Collection[str]) -> None:
        method, topology = self._method, self._method.setup.topology
        self._x_sources = topology.x.without(absent).sources[method.name]
        self._graph = topology.y[method.cluster.name].without(absent)

    def restart(self) -> None:
        self._anchor = x = self._method.x
        rounding = max(SUM_ERROR * max_norm(x), self._zero)
        self._reach = np.maximum(self._share * sizes_of(x), rounding)  # within which x is at it
        self._age, self._patience = 0, _PATIENCE
        self._own: Array | None = None  # its gradient, the size of its terms, and their error
        self._y_note: Array | None = None
        self._told = [0, 0]  # the steps since each note was new

    def review(self) -> bool:
        """Whether it is met. Only this calls the cost, so that no call counts as the method's."""
        if self._age < _REST:
            return False
        method = self._method
        gradient = method.cost.gradient(self._anchor)
        if self._own is None:
            noise = Noise.measure(method.cost, method.setup.space, self._anchor, gradient)
            margin = JITTER if method.cost.is_coarse else BUILD_UP
            self._own = np.concatenate([gradient, noise.magnitude, margin * noise.error])
            self._ticket += 1
        known, magnitude, error = self._own.reshape(3, -1)
        if (np.abs(gradient - known) > self._share * magnitude + error).any():
            self.restart()  # the cost has changed by itself
        return self.is_met

    @property
    def is_met(self) -> bool:
        return (
            self._own is not None
            and self._approved == self._ticket
            and all(s in self._xs and self._is_near(self._xs[s], _APART) for s in self._x_sources)
        )

    def step(self, xs: Mapping[str, Parcel], ys: Mapping[str, Parcel]) -> None:
        self._hear(xs, ys)
        x, patience = self._method.x, self._patience
        self._age += 1
        if not self._is_near(x, 1):
            self.restart()
        elif self._age > patience and not (self.is_met or np.array_equal(x, self._anchor)):
            self.restart()
            self._age, self._patience = _REST, 2 * patience  # the notes may be slow
        if self._own is not None:
            self._add_up(self._own)

    def notes(self) -> list[Array | None]:
        """Those for x and y that are due in this step."""
        if self._y_note is None:
            return [None, None]
        setup = self._method.setup
        is_lossless, period = setup.algorithm.mode.waits_for_edges, setup.topology.period
        due = [told < period if is_lossless else not told % _REPEAT for told in self._told]
        self._told = [told + 1 for told in self._told]
        return [self._anchor if due[0] else None, self._y_note if due[1] else None]

    def _is_near(self, x: Array, margin: float) -> bool:
        return bool((np.abs(x - self._anchor) <= margin * self._reach).all())

    def _hear(self, xs: Mapping[str, Parcel], ys: Mapping[str, Parcel]) -> None:
        for source, (_, _, note) in xs.items():
            if note is not None and len(note) == len(self._anchor):
                self._xs[source] = note
        for source, (_, _, note) in ys.items():
            if note is not None and len(note) in (2, 2 + 3 * self._method.cluster.size):
                self._ys[source] = note
                # After a restart, the others may still hold sums with a predecessor's part in them.
                self._ticket = max(self._ticket, note[0]) + (not self._has_heard)
                self._approved, self._has_heard = max(self._approved, note[1]), True

    def _add_up(self, own: Array) -> None:
        method, ticket, last = self._method, self._ticket, self._y_note
        if last is None or last[0] != ticket or len(last) == 2:
            below = [self._ys.get(child) for child in self._graph.children.get(method.name, ())]
            sums = [n[2:] for n in below if n is not None and n[0] == ticket and len(n) > 2]
            total = sum(sums, own) if len(sums) == len(below) else np.zeros(0)
            if method.name == self._graph.root and len(total) and self._is_stationary(total):
                self._approved = ticket
        else:
            total = last[2:]
        self._y_note = np.concatenate([[ticket, self._approved], total])
        if last is None or not np.array_equal(last, self._y_note):
            self._told[1] = 0

    def _is_stationary(self, total: Array) -> bool:
        method, (gradient, magnitude, error) = self._method, total.reshape(3, -1)
        held, own = method.held(), self._anchor[method.cluster.block]
        project = Projector(released(method.cluster, held).constraints, held=held)
        residual = max_norm(own - project(own - gradient, own))
        rounding = max_norm(error) + SUM_ERROR * max_norm(own)
        is_drowned = max_norm(error) > WORST_COARSE_ACCURACY * max_norm(magnitude) + self._share
        if is_drowned or not residual <= max(method.setup.algorithm.tolerance, rounding):
            return False
        curvature = magnitude / sizes_of(self._anchor)[method.cluster.block]
        allowed = error + curvature * self._zero
        return is_gradient_small(method, self._anchor, gradient, magnitude, allowed)
