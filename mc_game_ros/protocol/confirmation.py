"""A cluster's last test before it may settle, under any method: could it do better far from x?

A member that has locally converged checks its gradient and fills in its table (see
game/deviations.py). The tables are summed up the cluster's tree. If the root finds a better
move, that spreads down the y edges, and all members withhold their decisions. Nothing is agreed
or acknowledged: a member drops its table as soon as it has work again, and frames restate all.

With the tables goes the test for a flat minimum, which is in probing.py.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import islice
from typing import Any

import numpy as np

from ..game.confirmation import check_own_problem
from ..game.deviations import Deviations, Steps, table_length
from ..game.error_bound import WORST_COARSE_ACCURACY
from ..game.given_gradient import check_gradient, check_start
from ..methods.base import BaseMethod
from ..numerics.arrays import Array
from ..numerics.derivatives.given_slopes import NEAR, check_jacobians
from ..numerics.lines import entry_sizes
from ..reasons import Reason
from .messages import Check, YMessage
from .probing import Probing

# The table is spread over so many steps, or fewer, so that no step takes much longer than others.
_STEPS, _LEAST_CALLS = 8, 12
_MOVED = 2 * WORST_COARSE_ACCURACY  # of an entry's size: more than noise moves x at an answer


class Confirmation:
    def __init__(self, method: BaseMethod[Any, Any]) -> None:
        self._method = method
        self._table_length = table_length(method.cluster, bool(method.setup.space.shared.rows))
        self._is_start_checked = False
        self.regroup(method.setup.gone)

    def follow(self, method: BaseMethod[Any, Any]) -> None:
        """Another of the same agent."""
        self._method = method
        self.restart()

    def regroup(self, absent: Collection[str]) -> None:
        method = self._method
        self._graph = method.setup.topology.y[method.cluster.name].without(
            [name for name in method.cluster.agents if name in absent]
        )
        self.restart()

    def restart(self) -> None:
        self.message: Check | None = None
        self.is_passed = False  # as far as this member can tell
        self.objection: Reason | None = None
        self._tried: Deviations | None = None
        self._work: Steps[None] | None = None
        self._table: Array | None = None
        self._heard: Mapping[str, Check] | None = None
        self._probing: Probing | None = None

    @property
    def flatness(self) -> float:
        """How uncertain a flat minimum leaves a best response, if this member has found one."""
        return 0.0 if self._probing is None else self._probing.flatness

    def check_start(self) -> None:
        """Before the first step. Raises CostError."""
        if not self._is_start_checked:
            method = self._method
            check_start([method.cost], method.x, method.setup.algorithm.tolerance)
            self._is_start_checked = True

    def step(self, is_locally_converged: bool, ys: Mapping[str, YMessage]) -> None:
        """Raises CostError if a function is not what it should be, and then again at each step."""
        method = self._method
        if self._tried is not None and (not is_locally_converged or self._has_moved(self._tried)):
            self.restart()
        if not is_locally_converged:
            return
        if self._table is None:
            tried = self._tried or Deviations(method.setup.space, method.cluster, method.x)
            work, self._work = self._work or self._fill(tried), None
            calls = max(_LEAST_CALLS, self._table_length // _STEPS)
            list(islice(work, calls))
            self._tried, self._work = tried, work
        if self._tried is not None and self._table is not None and self._probing is not None:
            checks = {source: y.check for source, y in ys.items() if y.check is not None}
            if checks != self._heard or self._probing.has_work:
                self._gather(self._tried, self._table, self._probing, checks)
                self._heard = checks

    def _has_moved(self, tried: Deviations) -> bool:
        x = self._method.x
        if x is tried.x:
            return False
        sizes = entry_sizes(x, self._method.setup.space.local)
        return bool((np.abs(x - tried.x) > _MOVED * sizes).any())

    def _fill(self, tried: Deviations) -> Steps[None]:
        method, x = self._method, tried.x
        cost, member, setup = method.cost, method.contribution(), method.setup
        cost.check_params(x)
        is_root = self._graph.root == method.name
        terms = cost.terms(is_root)
        if is_root:
            check_jacobians(method.cluster.region.convex, x[method.cluster.block], NEAR)
            check_jacobians(setup.space.shared_convex, x, NEAR)
        for term in terms:
            check_gradient(term, x, setup.algorithm.tolerance)
        table = yield from tried.costs(terms)
        if method.cluster.is_sum:
            yield from check_own_problem(cost, member, setup.algorithm.tolerance)
            table = np.concatenate([table, (yield from tried.supply(cost, member))])
        self._probing = Probing(method, terms, x)
        self._table = table

    def _gather(
        self, tried: Deviations, table: Array, probing: Probing, checks: Mapping[str, Check]
    ) -> None:
        graph, name = self._graph, self._method.name
        below = [c in checks and checks[c].table for c in graph.children.get(name, ())]
        tables = [
            each for each in below if isinstance(each, np.ndarray) and len(each) == len(table)
        ]
        is_complete = len(tables) == len(below)
        total = sum(tables, table) if is_complete else None
        probes = [checks[c].probe for c in graph.children.get(name, ())] if is_complete else None
        if name == graph.root:
            found = None if total is None else tried.best(total, self._method.held())
            total, probe = None, probing.lead(None if found else probes)
        else:
            above = self._from_above(checks)
            moves = (each.finding for each in above if each.finding)
            found = next((move for move in moves if 0 <= move.move < tried.count), None)
            probe = probing.follow([each.probe for each in above], probes)
        self.is_passed = is_complete and not found and probing.is_passed
        self.objection = tried.reason(found) if found else probing.objection
        has_news = found or total is not None or probe.is_from_root
        self.message = Check(found, total, probe) if has_news else None

    def _from_above(self, checks: Mapping[str, Check]) -> list[Check]:
        """The root's words, only from sources nearer to it, or old ones could circle for ever."""
        graph, name = self._graph, self._method.name
        told = {s: c for s, c in checks.items() if c.finding or c.probe.is_from_root}
        hops = graph.hops_from(graph.root) if told else {}
        return [c for s, c in told.items() if hops.get(s, len(hops)) < hops.get(name, 0)]
