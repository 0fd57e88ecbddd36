"""`method: auto`: gradient tracking with the weights of a spanning tree.

Inside a cluster, y flows along a tree to one member, the root, so each y is the summed gradient of
a subtree and the root's is the cluster's. The root steps the cluster's block and numbers the new
version. Every agent keeps, of each block, the newest version that any x edge has brought.

Gradients are taken at one *level*: the newest version that the agent has of all blocks. A root
steps when its whole tree has reached the version that it made last. No block can then be two
versions ahead, so keeping one earlier version is enough for all to step from the same point,
whatever the network does. Frames restate everything, so a lost frame or a restart loses nothing.

    x body: the version of each block, the state one version earlier, the state
    state:  each cluster's copy of the shared multipliers, then x
    y body: the subtree's level, a checksum of who is absent, the subtree's gradient
"""

from __future__ import annotations

import struct
import zlib
from itertools import compress
from operator import gt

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
        self._count, self._rows, self._size = len(space.clusters), space.shared.rows, space.size
        self._own = space.clusters.index(self.cluster)
        self._read_versions = struct.Struct(f"<{self._count}d").unpack_from
        blocks = np.arange(self._count)
        sizes = [cluster.size for cluster in space.clusters]
        self._owner = np.concatenate([np.repeat(blocks, self._rows), np.repeat(blocks, sizes)])
        self._body_owner = np.concatenate([blocks, self._owner, self._owner])
        self._earlier = slice(self._count, -len(self._owner))
        self._state = slice(-len(self._owner), None)
        self._own_state = np.flatnonzero(self._owner == self._own) - len(self._owner)
        # The root's guess is the cluster's starting point.
        versions = (blocks == self._own) * (setup.topology.y[self.cluster.name].root == self.name)
        state = np.concatenate([np.zeros(self._count * self._rows), self.x])
        self._adopt(np.concatenate([versions, state, state]).tobytes())
        self._parts: list[bytes | None] | None = None
        self._absent: frozenset[str] | None = None
        self._stepped_from: tuple[Array, Array, Array] | None = None
        self._level, self._residual = -1.0, float("inf")
        self.regroup(frozenset(), frozenset())
        self._follow_level()
        self._gather({})

    def regroup(self, absent: frozenset[str], quiet: frozenset[str]) -> None:
        setup, space = self.setup, self.setup.space
        self._awaited = [
            cluster is self.cluster
            or (quiet.isdisjoint(cluster.agents) and not absent.issuperset(cluster.agents))
            for cluster in space.clusters
        ]
        self._careful = bool(absent) or not all(self._awaited)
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
        self._calm_from = max(self._versions) + 3

    def step(self, xs: Bodies, ys: Bodies) -> None:
        for body in xs.values():
            theirs, ours = self._read_versions(body), self._versions
            if theirs != ours and any(newer := list(map(gt, theirs, ours))):
                if any(map(gt, ours, theirs)):
                    chosen = np.array(newer).take(self._body_owner)
                    body = np.where(chosen, np.frombuffer(body), self._body).tobytes()
                self._adopt(body)
        self._follow_level()
        self._gather(ys)
        if self._stepper is not None and self._tree_level >= self._versions[self._own]:
            self._advance(self._stepper)
            self._follow_level()
            self._gather(ys)

    def multipliers(self) -> Array:
        multipliers = self._mean_multipliers(self._body[self._state])
        return np.maximum(multipliers, self.setup.space.shared_rows[2])

    def is_calm(self) -> bool:
        if self._level < self._calm_from:
            return False
        if self._stepper is not None and self._stepped_from is not None:
            self._residual, self._stepped_from = self._stepper.residual(*self._stepped_from), None
        return self._stepper is None or self._residual <= self.setup.algorithm.tolerance

    def _mean_multipliers(self, state: Array) -> Array:
        if not self._rows:
            return state[:0]
        copies = state[: self._count * self._rows].reshape(self._count, self._rows)
        return copies[self._awaited].mean(axis=0)

    def _adopt(self, body: bytes) -> None:
        self.x_body, self._body = body, np.frombuffer(body)
        self._versions: tuple[float, ...] = self._read_versions(body)
        self.x = self._body[-self._size :]

    def _follow_level(self) -> None:
        level = min(compress(self._versions, self._awaited))
        if level == self._level and not self._outdated:
            return
        self._point = self._body[self._state]
        if max(self._versions) > level:
            ahead = (self._body[: self._count] > level).take(self._owner)
            self._point = np.where(ahead, self._body[self._earlier], self._point)
        self.gradient = self.cost.gradient(self._point[-self._size :])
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
        version, own = self._versions[self._own], self._own_state
        if version != self._made:  # another root, or an earlier life, made this version
            stepper.forget()
        self._stepped_from = self._point[-self._size :], self._mean_multipliers(self._point), self.y
        body = self._body.copy()
        body[own - len(self._owner)] = body[own]
        body[own] = stepper.advance(*self._stepped_from, self._careful)
        # A cluster that the others went on without catches up in one go.
        self._made = body[self._own] = max(version + 1, *self._versions)
        self._adopt(body.tobytes())
