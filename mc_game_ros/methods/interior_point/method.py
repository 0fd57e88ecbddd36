"""The interior-point method in one agent.

In async mode its messages restate everything, so a lost one loses nothing. In lockstep none is
lost, and they say each thing once.
"""

from __future__ import annotations

from collections.abc import Mapping
from operator import is_
from typing import Any

import numpy as np

from ...game.contribution import Contribution
from ...game.cost import Cost
from ...game.error_bound import ErrorBound
from ...game.shortfall import Excess, read_excess
from ...game.space import Space
from ...numerics.arrays import Array
from ...reasons import Reason
from ..base import BaseMethod, Reserved
from ..holding import HELD, Mark
from ..setup import Setup, Start
from .attempt import Task, reachable
from .branch import Branch
from .clearing import Clearing
from .finished import Finished, obstacle
from .members import Members
from .messages import Answer, Call, Move, Reply, XMessage, YMessage
from .post_log import PostLog
from .root import Root
from .routes import Forwarding, routes


class InteriorPointMethod(BaseMethod[XMessage, YMessage]):
    def __init__(
        self, setup: Setup, cost: Cost, incarnation: int, before: BaseMethod[Any, Any] | None = None
    ) -> None:
        """Until it has a new answer, it hands out what it had `before` an open game changed."""
        super().__init__(setup, cost)
        space, start = setup.space, setup.start
        self._incarnation = incarnation
        self._log, self._branch = PostLog(), Branch(self.name, self._members)
        self._forwarding = Forwarding(self.name)
        self._root: Root | None = None
        self._start = self.x, np.full(space.size, Mark.UNKNOWN) if start is None else start.marks
        self._absent = setup.gone
        self._reserved = Reserved()
        self._answer: Answer | None = None  # the last that it has taken up
        self._finished: Finished | None = None
        self._decision: tuple[Space | None, Array | None] = None, None  # for that space
        self._obstacle: Reason | None = None
        self._sent: tuple[Call | None, Reply | None] = None, None
        self.gradient = np.zeros(self.cluster.size)
        self.y_informants = setup.topology.y[self.cluster.name].sources[self.name]
        if isinstance(before, InteriorPointMethod) and (old := before._finished) and start:
            fresh = self.gradient, np.zeros(space.shared_count)
            self._finished = Finished(0, *self._start, old.contribution, *fresh).within(cost)
        self._grow_tree()
        self._find_routes()
        self.x_message = XMessage((), None, self.x)
        self.y_message = YMessage(1, 0, None, None, self.gradient)

    def step(self, xs: Mapping[str, XMessage], ys: Mapping[str, YMessage]) -> None:
        log, branch = self._log, self._branch
        log.read(xs.values())
        branch.hear(ys)
        if self._root is not None:
            self._root.step(log, branch)
        if branch.solve > log.answered:
            branch.gather()
        if log.answer is not None and log.answer is not self._answer:
            self._take_up(log.answer)
        if self._finished is None and branch.call and isinstance(branch.call.body, Move):
            self.x = branch.call.body.x
        self._publish()

    def _take_up(self, answer: Answer) -> None:
        branch, space = self._branch, self.setup.space
        members = branch.solves.get(answer.solve)
        self._answer, self._obstacle = answer, obstacle(answer, space, self.cluster, self._absent)
        if answer.x is None and members is not None:
            return
        x = members.move.x if members and members.move else None
        if members is None or x is None or answer.x is None or (x != answer.x).any():
            branch.wanted = max(branch.wanted, answer.solve + 1)  # it had no part in that one
            return
        own = members.contributions().get(self.name)
        found = Finished(
            answer.solve, x, answer.marks, own, members.gradient,
            answer.shared_multipliers, error_bound=ErrorBound(relative=answer.error),
            load=members.load, shortfall=read_excess(space, answer.excess),
        )  # fmt: skip
        if self._root is not None and (solve := self._root.solves.get(answer.solve)):
            bound = ErrorBound(*map(max, found.error_bound, solve.attempt.error_bound()))
            found = found._replace(
                cluster_multipliers=solve.attempt.multipliers(), error_bound=bound
            )
        self._finished = found.within(self.cost) if branch.wanted > answer.solve else found
        self.x, self.gradient, self._decision = found.x, found.gradient, (None, None)

    def _publish(self) -> None:
        log, branch, forwarding = self._log, self._branch, self._forwarding
        if restates := not self.setup.algorithm.mode.waits_for_edges:
            known = log.count, branch.call and branch.call.serial
            forwarding.step(known, max(log.newest, branch.solve) > log.answered)
        posts, answer = log.take(restates)
        posts = tuple(post for post in posts if forwarding.passes_posts(post.place))
        old, readers = self.x_message, forwarding.readers if restates else None
        is_same = len(posts) == len(old.posts) and all(map(is_, posts, old.posts))
        if not (is_same and answer is old.answer and self.x is old.x and readers is old.readers):
            self.x_message = XMessage(posts, answer, self.x, readers)
        call = branch.call if forwarding.passes_calls else None
        call, reply = held = call, None if branch.is_root else branch.reply
        if branch.solve <= log.answered:
            call = reply = None
        elif not restates:
            call, reply = (None if a is b else a for a, b in zip(held, self._sent, strict=True))  # type: ignore[assignment]
        self._sent = held
        new = YMessage(branch.wanted, branch.broken, call, reply, self.y_message.gradient)
        if new[:2] != self.y_message[:2] or not all(map(is_, new[2:], self.y_message[2:])):
            summed = getattr(reply and reply.body, "gradient", None)
            self.y_message = new._replace(gradient=summed.value) if summed else new

    def _members(self) -> Members:
        cost, terms = self.cost, self.cost.terms(self._branch.is_root)
        costs, load = [cost], np.zeros(self.cluster.size)
        if self._branch.is_root:
            load = self._reserved.loads.get(self.cluster.name, load)
        if self._reserved.is_stopped and cost.own is not None:
            costs, load = [], load + cost.own.fixed_load
        return Members(costs, terms, load, reachable(self.setup.algorithm.tolerance))

    def _task(self) -> Task:
        setup, space = self.setup, self.setup.space
        x, marks = self._last_point
        if (last := self._answer) and last.x is not None:  # as a root that has restarted has none
            x, marks = last.x, last.marks
        x, live, algorithm = x.copy(), self._live(), setup.algorithm
        for place, cluster in enumerate(space.clusters):
            if cluster.is_sum and place not in live:
                x[cluster.block] = self._reserved.loads.get(cluster.name, 0.0)
        return Task(
            space, space.clusters.index(self.cluster), live, self._branch.absent, setup.has_shares,
            x, marks, reachable(algorithm.tolerance), Clearing(space), algorithm.continuous,
        )  # fmt: skip

    @property
    def _last_point(self) -> tuple[Array, Array]:
        """x and its marks, of the last answer or else of the start."""
        finished = self._finished
        return self._start if finished is None else (finished.x, finished.marks)

    def _live(self) -> tuple[int, ...]:
        clusters = enumerate(self.setup.space.clusters)
        return tuple(place for place, c in clusters if not self._absent.issuperset(c.agents))

    def _grow_tree(self) -> None:
        branch, cluster = self._branch, self.cluster
        gone = [name for name in cluster.agents if name in self._absent]
        branch.grow(self.setup.topology.y[cluster.name], gone)
        self.y_sources = branch.children
        place = self.setup.space.clusters.index(cluster)
        self._root = (
            Root(self.name, self._incarnation, place, self._task) if branch.is_root else None
        )

    def _find_routes(self) -> None:
        clusters = (cluster.name for cluster in self.setup.space.clusters)
        self._forwarding.follow(routes(self.setup.topology, clusters, self._absent))

    def regroup(
        self, absent: frozenset[str], suspected: frozenset[str], unheard: frozenset[str]
    ) -> None:
        live, changed, self._absent = self._live(), absent ^ self._absent, absent
        self._find_routes()
        if not changed.isdisjoint(self.cluster.agents):
            self._grow_tree()
        elif self._root is not None and live != self._live():
            self._root.abandon()
        clusters = (self.setup.space.cluster_of[name] for name in changed & absent)
        if any(cluster.when_absent is not None and not cluster.is_sum for cluster in clusters):
            self._decision = self.setup.space, None  # its entries are about to leap

    def set_reserved(self, reserved: Reserved) -> None:
        old, self._reserved = self._reserved, reserved
        if self.cluster.is_sum and reserved.is_stopped != old.is_stopped:
            self._branch.note_change()
        if self._root is not None and reserved.loads is not old.loads:
            self._root.is_behind = True

    def set_setup(self, setup: Setup) -> None:
        super().set_setup(setup)
        if self._root is not None:
            self._root.is_behind = True

    def set_cost(self, cost: Cost) -> None:
        if self._finished is not None and cost.own is not self.cost.own:
            self._finished = self._finished.within(cost)
        super().set_cost(cost)

    def note_cost_change(self) -> None:
        self._branch.note_change()

    def warm_start(self, leavers: Array) -> Start:
        x, marks = self._last_point
        return Start(x, marks, np.ones(len(x)))

    def multipliers(self) -> Array:
        if self._finished is None:
            return np.zeros(self.setup.space.shared_count)
        return self._finished.multipliers

    def cluster_multipliers(self) -> Array:
        return np.zeros(0) if self._finished is None else self._finished.cluster_multipliers

    def load(self) -> Array:
        return super().load() if self._finished is None else self._finished.load

    def shortfall(self) -> tuple[Excess, ...]:
        return () if self._finished is None else self._finished.shortfall

    def plotted_y(self) -> Array | None:
        return self.y_message.gradient

    def held(self) -> Array:
        if self._finished is None:
            return super().held()
        return self._finished.marks[self.cluster.block] >= HELD

    def contribution(self) -> Contribution | None:
        return self._finished and self._finished.contribution

    def reason_to_withhold(self) -> Reason | None:
        return self._obstacle

    def decision(self) -> Array | None:
        finished, space = self._finished, self.setup.space
        if finished is None or (self.cluster.is_sum and finished.contribution is None):
            return None
        if not self.setup.algorithm.mode.follows_changes:
            return finished.x
        if self._decision[0] is not space:
            self._decision = space, finished.nearest_feasible(space)
        return self._decision[1]

    def is_locally_converged(self) -> bool:
        if (finished := self._newest) is None:
            return False
        tolerance = self.setup.algorithm.tolerance
        return not finished.shortfall and finished.error_bound.is_useful(tolerance)

    def has_given_up(self) -> bool:
        return self._newest is not None and not self.is_locally_converged()

    @property
    def _newest(self) -> Finished | None:
        """Its part of the last answer, unless another solve is due."""
        finished, branch, root = self._finished, self._branch, self._root
        newest = max(self._log.newest, branch.solve, branch.wanted)
        if finished is None or finished.solve < newest or (root is not None and root.is_behind):
            return None
        return finished

    def is_still_converged(self) -> bool:
        return self.is_locally_converged()

    def is_at_precision_limit(self) -> bool:
        """Nothing moves once there is an answer."""
        return self.is_locally_converged()

    def error_bound(self) -> ErrorBound:
        """Before the first answer, the error of the last iterate."""
        if self._finished is not None:
            return self._finished.error_bound
        members = self._branch.solves.get(self._branch.solve)
        return ErrorBound(relative=1.0 if members is None else members.error)
