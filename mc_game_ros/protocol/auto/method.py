"""`method: auto` in one agent: gradients up a spanning tree, and proposals out over the x edges.

A root proposes only when its whole tree has reached the version that it made last. No cluster can
then be two versions ahead, so keeping one earlier version is enough for all to see every version,
whatever the network does. Frames restate everything, so a lost frame loses nothing.

    x body: each cluster's version; each cluster's earlier and latest proposal; the estimate of x
"""

from __future__ import annotations

import math
import struct
import zlib
from itertools import accumulate, compress, pairwise
from operator import gt

import numpy as np

from ...errors import CostError
from ...game_model.cost import Cost
from ...numerics.arrays import Array
from ..method import Bodies, Method
from ..setup import Setup
from . import proposal, subtotal
from .mixer import UNKNOWN, Mixer
from .root import Root

_VERSION = struct.Struct("<d")
_IN_FLIGHT = 2  # versions that may still rest on gradients from before a change


class AutoMethod(Method):
    def __init__(self, setup: Setup, cost: Cost) -> None:
        super().__init__(setup, cost)
        space = setup.space
        count = len(setup.space.clusters)
        self._own = space.clusters.index(self.cluster)
        self._x_layout = layout = proposal.Layout(space, setup.algorithm)
        self._y_layout = subtotal.Layout(self.cluster.size, setup.algorithm)
        self.y_sizes = self._y_layout.body_sizes
        self._head = struct.Struct(f"<{count}d")
        ends = accumulate([8 * count, *(16 * length for length in layout.lengths)])
        self._slices = [slice(start, end) for start, end in pairwise(ends)]
        self._versions = (0.0,) * count
        # Each cluster's last two proposals. They stay bytes, as most rounds only pass them on.
        self._pairs = [bytes(16 * length) for length in layout.lengths]
        self._mixer = Mixer(setup, layout, self.x)
        self._mixed_version = 0.0
        self._converged_from = 0.0  # the first version that can show convergence
        self._changed_at = -math.inf  # the version at which the cost last changed
        self._hessian: Array | None = None
        self._recent_gradients: dict[bytes, Array] = {}  # the last two gradients, by point
        self._summed_bodies: list[bytes] | None = None
        self._absent: frozenset[str] | None = None
        self.regroup(frozenset(), frozenset())
        self._evaluate()
        if self._root is not None:  # the root's guess is the cluster's starting point
            self._propose(self._root, subtotal.LOST, self._own_part)
        self._catch_up()
        self._gather({})
        self._write_x_body()

    def regroup(self, absent: frozenset[str], suspected: frozenset[str]) -> None:
        setup = self.setup
        self._live = [
            cluster is self.cluster
            or (suspected.isdisjoint(cluster.agents) and not absent.issuperset(cluster.agents))
            for cluster in setup.space.clusters
        ]
        self._converged_from = max(self._versions) + _IN_FLIGHT
        self._is_body_outdated = True
        gone = [name for name in self.cluster.agents if name in absent]
        if frozenset(gone) == self._absent:
            return
        self._absent = frozenset(gone)
        self._summed_bodies = None
        self._absent_checksum = float(zlib.crc32("\n".join(gone).encode()))
        graph = setup.topology.y[self.cluster.name].without(gone)
        self.y_sources = [child for child, parent in graph.parents.items() if parent == self.name]
        is_root = graph.root == self.name
        self._root = Root(setup, self.cluster, self._x_layout, bool(gone)) if is_root else None

    def set_setup(self, setup: Setup) -> None:
        super().set_setup(setup)
        self._mixer.set_space(setup.space)
        if self._root is not None:
            self._root.set_space(setup.space)

    def set_cost(self, cost: Cost) -> None:
        super().set_cost(cost)
        self._changed_at = self._mixed_version
        self._converged_from = max(self._versions) + _IN_FLIGHT
        self._is_gradient_outdated = True
        if cost.game_type.affine:  # its Hessian would be kept without a check
            self._hessian = None
        self._recent_gradients = {}

    def step(self, xs: Bodies, ys: Bodies) -> None:
        for body in xs.values():
            if (theirs := self._head.unpack_from(body)) != self._versions:
                self._adopt(theirs, body)
        if self._is_body_outdated or self._is_gradient_outdated:
            self._catch_up()
        self._gather(ys)
        if (
            self._root is not None
            and self._is_sum_complete
            and self._mixed_version == self._versions[self._own]
        ):
            self._propose(self._root, self._total_flags, self._total)
            self._catch_up()
            self._gather(ys)
        if self._is_body_outdated:
            self._write_x_body()

    def multipliers(self) -> Array:
        return np.maximum(self._mixer.multipliers, self.setup.space.multiplier_floor)

    def held(self) -> Array:
        return super().held() if self._root is None else self._root.held

    def is_locally_converged(self) -> bool:
        return self._mixed_version >= self._converged_from and self._mixer.is_locally_converged

    def is_at_precision_limit(self) -> bool:
        return self._mixer.is_at_precision_limit

    def _adopt(self, theirs: tuple[float, ...], body: bytes) -> None:
        for place in compress(range(len(theirs)), map(gt, theirs, self._versions)):
            self._pairs[place] = body[self._slices[place]]
            self._is_body_outdated = True
        if self._is_body_outdated:
            self._versions = tuple(map(max, theirs, self._versions))

    def _write_x_body(self) -> None:
        self.x_body = b"".join([self._head.pack(*self._versions), *self._pairs, self.x.tobytes()])
        self._is_body_outdated = False

    def _catch_up(self) -> None:
        complete = min(compress(self._versions, self._live))
        if complete > self._mixed_version:
            self._mix(complete)
        if self._is_gradient_outdated:
            self._evaluate()

    def _mix(self, complete: float) -> None:
        chosen = []
        aligned = True
        for pair, version, live in zip(self._pairs, self._versions, self._live, strict=True):
            half = len(pair) // 2
            earlier = live and version > complete and _VERSION.unpack_from(pair)[0] == complete
            aligned = aligned and (earlier or version == complete or not live)
            chosen.append(pair[:half] if earlier else pair[half:])
        self._mixer.advance(
            b"".join(chosen), self._live, aligned, complete == self._mixed_version + 1
        )
        self._mixed_version = complete
        self.x = self._mixer.x
        self._is_gradient_outdated = True

    def _evaluate(self) -> None:
        mixer = self._mixer
        self._summed_bodies = None
        # A change may have come just after the gradient for its version had left.
        self._flags = subtotal.CHANGED * (
            0 <= self._mixed_version - self._changed_at <= 1 <= self._mixed_version
        )
        if mixer.history == UNKNOWN:
            self._flags |= subtotal.LOST
        else:
            try:
                self._own_part = self._measure()
                self._is_gradient_outdated = False
                return
            except CostError:
                if not mixer.can_backtrack:
                    raise
                self.cost.gradient(mixer.best_point)  # if it fails there too, no point will do
                self._flags |= subtotal.UNDEFINED
        self._own_part = np.zeros(self._y_layout.short)
        self.gradient = np.zeros(self.cluster.size)
        self._is_gradient_outdated = False

    def _measure(self) -> Array:
        mixer = self._mixer
        cost = self.cost
        curvature = None
        if mixer.wants_curvature:
            self.gradient, curvature = subtotal.measure(
                cost, mixer.x, self._y_layout, self._hessian
            )
            self._hessian = curvature.hessian
        else:
            self.gradient = cost.gradient(mixer.x)
        algorithm = self.setup.algorithm
        earlier = self.gradient
        before = mixer.before[0]
        if algorithm.mode == "async" and not np.array_equal(before, mixer.x):
            # A user's cost may read a sensor, so only two gradients taken together tell a slope.
            known = cost.game_type.affine or not algorithm.continuous
            kept = self._recent_gradients.get(before.tobytes()) if known else None
            earlier = cost.gradient(before) if kept is None else kept
        self._recent_gradients = {before.tobytes(): earlier, mixer.x.tobytes(): self.gradient}
        return self._y_layout.pack(self.gradient, earlier, curvature)

    def _gather(self, ys: Bodies) -> None:
        bodies = [ys.get(child, subtotal.NOTHING) for child in self.y_sources]
        if bodies == self._summed_bodies:
            return
        history = self._mixer.history
        total = self._own_part
        flags = self._flags
        self._summed_bodies = bodies
        self._is_sum_complete = self._mixed_version > 0
        expected = self._mixed_version, self._absent_checksum
        for body in bodies:
            head = subtotal.Head.of(body)
            if (head.version, head.absent_checksum) != expected:
                self._is_sum_complete = False
                break
            numbers = np.frombuffer(body, offset=subtotal.HEAD.size)
            flags |= int(head.flags) | subtotal.LOST * (head.history != history)
            if len(numbers) == len(total):
                total = total + numbers
            elif not flags & subtotal.UNDEFINED:
                flags |= subtotal.LOST
        self._total = total
        self._total_flags = flags
        if not self._is_sum_complete or self._root is not None:  # no one needs the curvature yet
            total = total[-self._y_layout.short :]
        version = self._mixed_version if self._is_sum_complete else 0
        self.y_body = (
            subtotal.HEAD.pack(version, history, self._absent_checksum, flags) + total.tobytes()
        )

    def _propose(self, root: Root, flags: int, total: Array) -> None:
        # A cluster that the others went on without catches up in one go.
        version = max(self._mixed_version + 1, *self._versions)
        pair = self._pairs[self._own]
        made = root.propose(version, self._mixer, self._y_layout.unpack(flags, total))
        self._pairs[self._own] = pair[len(pair) // 2 :] + made
        self._versions = (*self._versions[: self._own], version, *self._versions[self._own + 1 :])
        self._is_body_outdated = True
