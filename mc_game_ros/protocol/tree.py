"""`method: auto`: gradient tracking with the weights of a spanning tree.

Inside a cluster, y flows along a tree to one member, the root, so each y is the summed gradient of
a subtree and the root's is the cluster's. The root steps the cluster's block and numbers the new
version. Every agent keeps, of each block, the newest version that any x edge has brought.

Gradients are taken at one *level*: the newest version that the agent has of all blocks. A root
steps when its whole tree has reached the version that it made last. No block can then be two
versions ahead, so keeping one earlier version is enough for all to step from the same point,
whatever the network does. Frames restate everything, and so a lost frame or a restart loses nothing.

    x body: the version of each block, the state one version earlier, the state
    state:  each cluster's copy of the shared multipliers, then x
    y body: the subtree's level, a checksum of who is absent, the subtree's gradient
"""

from __future__ import annotations

import struct
import zlib

import numpy as np

from ..game.arrays import Array
from ..game.cost import Cost
from .block_step import BlockStep
from .method import Bodies, Method
from .setup import Setup

_Y_HEAD = struct.Struct("<2d")


class TreeMethod(Method):
    def __init__(self, setup: Setup, cost: Cost) -> None:
        super().__init__(setup, cost)
        space = setup.space
        self._count, self._rows = len(space.clusters), space.shared.rows
        self._own = space.clusters.index(self.cluster)
        clusters = np.arange(self._count)
        self._owner = np.concatenate(
            [np.repeat(clusters, self._rows), np.repeat(clusters, [c.size for c in space.clusters])]
        )
        self._body_owner = np.concatenate([clusters, self._owner, self._owner])
        state = np.concatenate([np.zeros(self._count * self._rows), self.x])
        self._body = np.concatenate([np.zeros(self._count), state, state])
        self._versions = self._body[: self._count]
        self._earlier, self._state = np.split(self._body[self._count :], 2)
        self._seen: dict[str, bytes] = {}
        self._parts: list[bytes | None] | None = None
        self._absent: frozenset[str] | None = None
        self._residual, self._calm_from, self._level = np.inf, 0.0, -1.0
        self.regroup(frozenset(), frozenset())
        if self._stepper is not None:
            self._versions[self._own] = 1  # the root's guess is the cluster's starting point
        self._publish_x()
        self._follow_level()
        self._gather({})

    def regroup(self, absent: frozenset[str], quiet: frozenset[str]) -> None:
        setup, space = self.setup, self.setup.space
        self._awaited = np.array(
            [
                cluster is self.cluster
                or (quiet.isdisjoint(cluster.agents) and not absent.issuperset(cluster.agents))
                for cluster in space.clusters
            ]
        )
        self._careful = bool(absent) or not self._awaited.all()
        self._unsettle()
        if absent == self._absent:
            return
        self._absent = absent
        gone = [name for name in self.cluster.agents if name in absent]
        self._checksum = float(zlib.crc32("\n".join(gone).encode()))
        graph = setup.topology.y[self.cluster.name].without(gone)
        self._children = [child for child, parent in graph.parents.items() if parent == self.name]
        self._stepper: BlockStep | None = None
        self._made = 0.0
        if graph.root == self.name:
            held = space.held(absent, setup.tuning.entries)[self.cluster.block]
            adaptive = setup.algorithm.continuous
            self._stepper = BlockStep(space, self.cluster, setup.tuning, held, adaptive)

    def set_cost(self, cost: Cost) -> None:
        super().set_cost(cost)
        self._unsettle()

    def _unsettle(self) -> None:
        self._outdated = True
        self._calm_from = float(self._versions.max()) + 3

    def step(self, xs: Bodies, ys: Bodies) -> None:
        news = False
        for source, body in xs.items():
            if body != self._seen.get(source):
                self._seen[source] = body
                theirs = np.frombuffer(body)
                newer = theirs[: self._count] > self._versions
                if np.count_nonzero(newer):
                    np.putmask(self._body, newer.take(self._body_owner), theirs)
                    news = True
        if news or self._outdated:
            self._follow_level()
        self._gather(ys)
        if self._stepper is not None and self._tree_level >= self._versions[self._own]:
            self._advance(self._stepper)
            self._follow_level()
            self._gather(ys)
            news = True
        if news:
            self._publish_x()

    def multipliers(self) -> Array:
        return np.maximum(self._mean_multipliers(self._state), self.setup.space.shared_rows[2])

    def is_calm(self) -> bool:
        if self._stepper is not None and self._residual > self.setup.algorithm.tolerance:
            return False
        return self._level >= self._calm_from

    def _mean_multipliers(self, state: Array) -> Array:
        if not self._rows:
            return state[:0]
        copies = state[: self._count * self._rows].reshape(self._count, self._rows)
        return copies[self._awaited].mean(axis=0)

    def _publish_x(self) -> None:
        self.x_body = self._body.tobytes()
        self.x = np.frombuffer(self.x_body)[-len(self.x) :]

    def _follow_level(self) -> None:
        level = min((self._versions[self._awaited] if self._careful else self._versions).tolist())
        if level != self._level or self._outdated:
            ahead = (self._versions > level).take(self._owner)
            self._point = np.where(ahead, self._earlier, self._state)
            self.gradient = self.cost.gradient(self._point[-len(self.x) :])
            self._level, self._outdated, self._parts = level, False, None

    def _gather(self, ys: Bodies) -> None:
        parts = [ys.get(child) for child in self._children]
        if parts == self._parts:
            return
        self._parts, level, total = parts, self._level, self.gradient
        for body in parts:
            their_level, checksum = _Y_HEAD.unpack_from(body) if body else (0.0, -1.0)
            if body and checksum == self._checksum:
                level, total = min(level, their_level), total + np.frombuffer(body, offset=16)
            else:
                level = 0.0
        self._tree_level, self.y = level, total
        self.y_body = _Y_HEAD.pack(level, self._checksum) + total.tobytes()

    def _advance(self, stepper: BlockStep) -> None:
        version = float(self._versions[self._own])
        if version != self._made:  # another root, or an earlier life, made this version
            stepper.forget()
        x, multipliers = self._point[-len(self.x) :], self._mean_multipliers(self._point)
        new = stepper.advance(x, multipliers, self.y, self._careful)
        self._residual = stepper.residual(x, multipliers, self.y)
        own = self._owner == self._own
        self._earlier[own] = self._state[own]
        self._state[own] = new
        # A cluster that the others went on without catches up in one go.
        self._made = self._versions[self._own] = max(version + 1, float(self._versions.max()))
