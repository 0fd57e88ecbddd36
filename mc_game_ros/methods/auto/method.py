"""`method: auto` in one agent: gradients up a spanning tree, and proposals out over the x edges.

Proposals are numbered by *version*. A root makes the next only when it has every cluster's last,
and from a new point only when its whole tree has reached that point. So keeping one earlier version
is enough for all roots to see every version, and all agents every point, whatever the network does.
Frames restate everything, so a lost frame loses nothing.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np

from ...errors import CostError
from ...game_model.blur import Blur
from ...game_model.cost import Cost
from ...game_model.members import Contribution
from ...game_model.remainder import why_no_remainder
from ...game_model.response import Response
from ...numerics.arrays import Array
from ...numerics.sketch import HessianRows
from ...reasons import Reason
from ..base import Method, Raw
from ..setup import Setup, Start
from . import proposal, subtotal
from .board import Board
from .branch import Branch
from .fence import Fence
from .holding import HELD, Mark
from .mixer import Mixer, Stage
from .obstacles import obstacle
from .pricing import Call
from .root import Root

Bodies = Mapping[str, bytes]
_IN_FLIGHT = 2  # points that may still rest on gradients from before a change


class AutoMethod(Method[Raw, Raw]):
    def __init__(self, setup: Setup, cost: Cost, before: Method[Any, Any] | None = None) -> None:
        """A member of a sum goes on from what it did `before` an open game changed."""
        super().__init__(setup, cost)
        branch = before._branch if isinstance(before, AutoMethod) else None
        guess = branch.contribution if branch and branch.is_priced else None
        space = setup.space
        self._own = space.clusters.index(self.cluster)
        self._x_layout = layout = proposal.Layout(space, setup.algorithm)
        self._y_layout = subtotal.Layout(self.cluster.size, setup.algorithm)
        self._branch: Branch | None = None
        if self.cluster.is_sum:
            self._branch = Branch(cost, self.cluster.size, setup.algorithm.tolerance, guess)
            self.y_informants = setup.topology.y[self.cluster.name].sources[self.name]
        self._y_start = 0 if self._branch is None else self._branch.length  # of the subtotal
        self._board = Board(layout, space.size)
        self._mixer = Mixer(setup, layout, self.x)
        self.x = self._mixer.x
        self._first_price = guess and guess.price
        self._mixed_version = 0.0
        self._no_x = bytes(8 * space.size)
        self._points = 0  # that this agent has been through
        self._converged_from = 0  # the first point that can show convergence
        self._changed_at = -math.inf  # the point at which the cost last changed
        self._hessians: dict[tuple[str, str], HessianRows] = {}
        self._recent_gradients: dict[bytes, Array] = {}  # the last two gradients, by point
        self._summed_bodies: list[bytes] | None = None
        self._absent: frozenset[str] | None = None
        self._silent: frozenset[str] = frozenset()  # in any cluster
        self._all_absent = self._silent
        self._held_from = 0  # the first point that is sure to show what is held for them
        self._was_moving = False  # when they left, so their last proposal may yet be on its way
        self._decision: tuple[Array, Fence, Array | None] | None = None  # for that x and fence
        self._reason: tuple[object, object, Reason | None] | None = None  # for that space and held
        self.regroup(setup.gone, frozenset(), frozenset())
        if self._are_leavers_placed():
            self._held_from = 0
        self._evaluate()
        self._open()
        self._catch_up()
        self._gather({})
        self._write_x_body()
        self._write_y_body()

    def regroup(
        self, absent: frozenset[str], suspected: frozenset[str], unheard: frozenset[str]
    ) -> None:
        setup = self.setup
        self._live = [
            cluster is self.cluster
            or (suspected.isdisjoint(cluster.agents) and not absent.issuperset(cluster.agents))
            for cluster in setup.space.clusters
        ]
        self._mixer.gone = [c.name for c in setup.space.clusters if absent.issuperset(c.agents)]
        self._doubt()
        if absent - self._all_absent:
            self._held_from = self._converged_from + 1
            self._was_moving = not self._mixer.is_locally_converged
        self._all_absent, self._silent = absent, absent | suspected
        self._is_body_outdated = True
        gone = [name for name in self.cluster.agents if name in absent]
        if frozenset(gone) == self._absent:
            return
        self._absent = frozenset(gone)
        self._summed_bodies = None
        self._absent_checksum = float(zlib.crc32("\n".join(gone).encode()))
        graph = setup.topology.y[self.cluster.name].without(gone)
        self.y_sources = graph.children.get(self.name, [])
        self._root: Root | None = None
        self._begun_at: float | None = None  # the version that the root is working from
        if graph.root == self.name:
            call = self._call
            price = self._first_price if call is None else None if call.shortfall else call.price
            self._root = Root(setup, self.cluster, self._x_layout, gone, price)
        if self.cost.of_cluster is not None:  # the root adds that, and this may be a new root
            self._is_gradient_outdated = True
            self._recent_gradients = {}

    def set_setup(self, setup: Setup) -> None:
        super().set_setup(setup)
        self._mixer.set_space(setup.space)
        if self._root is not None:
            self._root.set_space(setup.space)

    def set_cost(self, cost: Cost) -> None:
        if self._branch is not None:
            self._branch.set_cost(cost)
        super().set_cost(cost)
        self._changed_at = self._points
        self._doubt()
        self._is_gradient_outdated = True
        if cost.game_type.affine:  # its Hessian would be kept without a check
            self._hessians = {}
        self._recent_gradients = {}

    def step(self, xs: Mapping[str, Raw], ys: Mapping[str, Raw]) -> None:
        self._step({s: m.whole for s, m in xs.items()}, {s: m.whole for s, m in ys.items()})

    def _step(self, xs: Bodies, ys: Bodies) -> None:
        board = self._board
        for body in xs.values():
            self._is_body_outdated |= board.read(body)
        self._open()
        if self._is_body_outdated or self._is_gradient_outdated:
            self._catch_up()
        self._gather(ys)
        is_overruled = self._branch is not None and self._branch.hear(ys.values())
        root = self._root
        is_due = root is not None and self._mixed_version == board.versions[self._own]
        if root is not None and is_due and self._work(root, ys, is_overruled):
            self._propose(root)
            self._catch_up()
            self._gather(ys)
        self._gather_replies(ys)
        if self._is_body_outdated:
            self._write_x_body()
        self._write_y_body()

    def warm_start(self, leavers: Array) -> Start:
        """For an open game to go on from. `leavers` marks the entries of those just gone."""
        mixer, decision = self._mixer, self.decision()
        x = np.where(leavers, mixer.known, self.x if decision is None else decision)
        found, start = Start(x, mixer.marks, mixer.norm.scales), self.setup.start
        if start is None:
            return found
        is_silent = np.zeros(len(x), dtype=bool)  # no root has published for these
        for cluster, version in zip(self.setup.space.clusters, self._board.versions, strict=True):
            is_silent[cluster.block] = not version
        return Start(*(np.where(is_silent, *pair) for pair in zip(start, found, strict=True)))

    def _are_leavers_placed(self) -> bool:
        """Whether the setup itself says what is held for each agent that has gone."""
        held, space, gone = self._mixer.fence.held, self.setup.space, self.setup.gone
        theirs = space.entries_of(gone)
        is_placed = not theirs.any() or (held is not None and not np.isnan(held[theirs]).any())
        return is_placed and all(
            c.is_sum or c.shares() for c in map(space.cluster_of.__getitem__, gone)
        )

    def multipliers(self) -> Array:
        return self._mixer.price

    def held(self) -> Array:
        return super().held() if self._root is None else self._root.held

    def contribution(self) -> Contribution | None:
        return None if self._branch is None else self._branch.contribution

    def reason_to_withhold(self) -> Reason | None:
        mixer, space = self._mixer, self.setup.space
        if found := obstacle(space, self.cluster, mixer, self._absent or (), self._call):
            return found
        if (held := mixer.fence.held) is None or not self._silent:
            return None
        if self._reason is None or self._reason[0] is not space or self._reason[1] is not held:
            reason = why_no_remainder(self._silent, space, ~np.isnan(held), mixer.x)
            self._reason = space, held, reason
        return self._reason[2]

    def decision(self) -> Array | None:
        """The feasible point that is nearest to x. Mixing may cross shared constraints."""
        x, fence = self.x, self._mixer.fence
        if self.setup.algorithm.mode == "lockstep":
            return x
        if self._branch is not None and not self._branch.is_priced:
            return None
        if self._decision is None or self._decision[0] is not x or self._decision[1] is not fence:
            self._decision = x, fence, fence.nearest_feasible(x)
        found = self._decision[2]
        return None if self._points < self._held_from and self._may_be_wrong(found) else found

    def _may_be_wrong(self, decision: Array | None) -> bool:
        """Whether it may have moved a leaver's entries, or have left them at the wrong values."""
        return any(
            self._was_moving
            or decision is not self.x
            or (self._mixer.known[cluster.block] != self.x[cluster.block]).any()
            or (cluster.when_absent is not None and not np.isnan(cluster.when_absent).all())
            or Mark.UNKNOWN in self._mixer.marks[cluster.block] % HELD
            for cluster in self.setup.space.clusters
            if not self._all_absent.isdisjoint(cluster.agents)
        )

    def is_locally_converged(self) -> bool:
        is_done = self._points >= self._converged_from and self._mixer.is_locally_converged
        return is_done and not self.reason_to_withhold()

    def is_at_precision_limit(self) -> bool:
        return self._mixer.is_at_precision_limit

    def blur(self) -> Blur:
        return Blur() if self._root is None else self._root.blur

    @property
    def _call(self) -> Call | None:
        return None if self._branch is None else self._branch.call

    def _doubt(self) -> None:
        """Something has changed that the proposals on their way may not show."""
        is_behind = max(self._board.versions) > self._mixed_version
        self._converged_from = self._points + is_behind + _IN_FLIGHT

    def _write_x_body(self) -> None:
        parts = self._board.write()
        self.x_message = Raw(b"".join([*parts, self.x.tobytes()]), [*parts, self._no_x])
        self._is_body_outdated = False

    def _write_y_body(self) -> None:
        branch, own = self._branch, self._subtotal
        self.y_message = (
            Raw(own) if branch is None else Raw(branch.body + own, [*branch.parts, own])
        )

    def _catch_up(self) -> None:
        complete = min(compress(self._board.versions, self._live))
        if complete > self._mixed_version:
            chosen, aligned = self._board.choose(complete, self._live)
            self._mixer.advance(chosen, self._live, aligned)
            self._mixed_version = complete
            self._summed_bodies = None
            if self._mixer.stage is not Stage.PRICES:
                self._points += 1
                if self._branch is not None:
                    self._branch.commit()
                self.x = self._mixer.x
                self._is_gradient_outdated = True
        if self._is_gradient_outdated:
            self._evaluate()

    def _evaluate(self) -> None:
        mixer = self._mixer
        self._summed_bodies = None
        # A change may have come just after the gradient for its version had left.
        self._flags = subtotal.CHANGED * (self._points - self._changed_at <= 1 <= self._points)
        if mixer.stage is Stage.LOST:
            self._flags |= subtotal.LOST
        else:
            try:
                self._own_part = self._measure()
                self._is_gradient_outdated = False
                return
            except CostError:
                if (refuge := mixer.descent.stepper.refuge) is None:
                    raise
                self._gradient_at(refuge)  # if it fails there too, no point will do
                self._flags |= subtotal.UNDEFINED
        self._own_part = np.zeros(self._y_layout.short)
        self.gradient = np.zeros(self.cluster.size)
        self._is_gradient_outdated = False

    @property
    def _terms(self) -> list[Cost]:
        """The costs whose gradients this agent sends."""
        common = self.cost.of_cluster
        own = [] if self.cost.is_zero else [self.cost]
        return own if common is None or self._root is None else [*own, common]

    def _gradient_at(self, x: Array) -> Array:
        gradients = [cost.gradient(x) for cost in self._terms] or [np.zeros(self.cluster.size)]
        return sum(gradients[1:], gradients[0])

    def _measure(self) -> Array:
        mixer = self._mixer
        layout = self._y_layout
        curvature = None
        if mixer.wants_curvature:
            self.gradient, curvature = subtotal.measure(
                self._terms, mixer.x, layout, self._hessians
            )
        else:
            self.gradient = self._gradient_at(mixer.x)
        algorithm = self.setup.algorithm
        earlier = self.gradient
        before = mixer.descent.before
        if algorithm.mode == "async" and not np.array_equal(before, mixer.x):
            # A user's cost may read a sensor, so only two gradients taken together tell a slope.
            known = not algorithm.continuous or all(c.game_type.affine for c in self._terms)
            kept = self._recent_gradients.get(before.tobytes()) if known else None
            earlier = self._gradient_at(before) if kept is None else kept
        self._recent_gradients = {before.tobytes(): earlier, mixer.x.tobytes(): self.gradient}
        return layout.pack(self.gradient, earlier, curvature)

    def _gather(self, ys: Bodies) -> None:
        start = self._y_start
        bodies = [ys[c][start:] if c in ys else subtotal.NOTHING for c in self.y_sources]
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
        is_awaited = self._is_sum_complete and self._mixer.stage is Stage.GRADIENTS
        if not is_awaited or self._root is not None:  # no one needs the curvature
            total = total[-self._y_layout.short :]
        version = self._mixed_version if self._is_sum_complete else 0
        self._subtotal = (
            subtotal.HEAD.pack(version, history, self._absent_checksum, flags) + total.tobytes()
        )

    def _work(self, root: Root, ys: Bodies, is_overruled: bool) -> bool:
        """The root's part, up to its proposal. True once it can make that.

        Its call `is_overruled` if an earlier root's had a higher number.
        """
        is_new = self._begun_at != self._mixed_version
        if is_new:
            if self._mixer.stage is Stage.PRICES:
                root.begin(self._mixer, None)
            elif self._is_sum_complete:
                root.begin(self._mixer, self._y_layout.unpack(self._total_flags, self._total))
            else:
                return False
            self._begun_at = self._mixed_version
        while (branch := self._branch) is not None and (call := root.call) is not None:
            if is_new or is_overruled:
                branch.announce(call)
            self._gather_replies(ys)
            if branch.total is None:
                return False
            root.hear(self._mixer, Response.unpack(branch.total, self.cluster.size))
            is_new = True
        return True

    def _gather_replies(self, ys: Bodies) -> None:
        if self._branch is not None:
            children = [ys.get(child, b"") for child in self.y_sources]
            self._branch.gather(children, self._absent_checksum)

    def _open(self) -> None:
        """A root's guess is the cluster's starting point. The first root may never have started."""
        if self._root is not None and not self._board.versions[self._own]:
            self._root.begin(self._mixer, None)
            self._propose(self._root)

    def _propose(self, root: Root) -> None:
        # A cluster that the others went on without catches up in one go.
        version = max(self._mixed_version + 1, *self._board.versions)
        self._board.post(self._own, version, root.propose(version, self._mixer))
        self._begun_at = None
        self._is_body_outdated = True
