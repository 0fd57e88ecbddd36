"""One agent's private cost: the user's functions, checked on every call."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..digest import canonical, digest
from ..errors import CostError, ScenarioError, suggestion
from ..numerics.arrays import EPSILON, Array, max_norm, shorten
from ..numerics.derivatives import forward
from ..numerics.derivatives.costs import Differences, Hessian
from ..numerics.derivatives.scales import magnitude, perturbation
from ..numerics.derivatives.sparsity import curved_entries
from ..numerics.interior.program import Program
from ..numerics.polytope import Polytope
from ..numerics.sketch import HessianRows
from ..source_lines import line_of_error, line_of_result
from .coarseness import Coarseness, GradientCoarseness, ValueCoarseness
from .game_type import AgentInfo, CostFunction, GameType, no_cost
from .ignored_params import HOME_OF, ParamGuard, live_remedy
from .own_problem import read_own_problem, with_feasibility
from .param_reads import THOROUGH, Reader, agent_readers
from .parameters import conform

LARGE_BLOCK = 128  # entries: with more, a call for each of them outweighs all else that is done
VALUES_AN_ENTRY = 4  # calls of a cost, as a rule, for each entry of a gradient by differences
MAGNITUDE_CALLS = 2  # of the gradient, to find the size of its terms
RUNAWAY = 1e12  # a function that fails this far out is a victim of divergence
# Told of each call of a user's function, so that a thread can tell a slow step from one that hangs.
ON_CALL: ContextVar[Callable[[], None]] = ContextVar("on_call", default=lambda: None)
_NO_GUARD = ParamGuard()


class Cost:
    """`is_changed` tells that the parameters are no longer those that it was made with.

    With it come the agent's other private parts, where the game has them: `of_cluster`, which
    counts once for all members, and for a member of a sum, its `own` problem and `own_term`.
    """

    def __init__(
        self,
        game_type: GameType,
        agent: AgentInfo,
        domain: Polytope,
        is_changed: bool = False,
        *,
        of_cluster: Cost | None = None,
        own: Program | None = None,
        entries: range | None = None,
        guard: ParamGuard = _NO_GUARD,
    ) -> None:
        """The gradient is in `entries`, which by default are those of the agent's block."""
        self.of_cluster = of_cluster
        self.own = own
        self.guard = guard
        self.game_type = game_type
        self.is_changed = is_changed
        self.given = agent.params  # plain data, before a built-in game turns it into arrays
        if game_type.read_params is not None:
            agent = replace(agent, params=game_type.read_params(agent))
        self.agent = agent
        self.domain = domain
        self.entries = entries or range(agent.block.start, agent.block.stop)
        self.variable = "x" if entries is None else "u"
        self._gradients = self._values = 0  # calls so far
        self._exact = Differences(self.value, domain)
        self._of_value = ValueCoarseness(self.value, self.entries, domain)
        self._coarseness: Coarseness = self._of_value  # of the function that gives the gradient
        if game_type.gradient is not None:
            self._coarseness = GradientCoarseness(self.gradient, self.value, self.entries, domain)

    @cached_property
    def own_term(self) -> Cost | None:
        """`own_cost`, as a function of u."""
        kind, own = self.game_type, self.own
        if own is None or kind.own_cost is None:
            return None
        term = GameType(kind.own_cost, kind.own_gradient)
        return Cost(term, self.agent, own.polytope, entries=range(own.size))

    @property
    def gradient_calls(self) -> int:
        """Since `reset_count`, with those of its other parts. Looks for noise do not count."""
        if self.of_cluster is None and self.own is None:
            return self._gradients
        return self._gradients + sum(part.gradient_calls for part in self._parts)

    @property
    def own_gradient_calls(self) -> int:
        """Without those of its other parts."""
        return self._gradients

    def reset_count(self) -> None:
        for cost in (self, *self._parts):
            cost._gradients = 0

    @property
    def _parts(self) -> list[Cost]:
        return [part for part in (self.of_cluster, self.own_term) if part is not None]

    @property
    def is_zero(self) -> bool:
        return self.game_type.cost is no_cost

    def terms(self, is_root: bool) -> list[Cost]:
        """The costs in x that its agent answers for. Its cluster's counts once, at the root."""
        own = [] if self.is_zero else [self]
        return [*own, self.of_cluster] if is_root and self.of_cluster is not None else own

    @property
    def is_excluded(self) -> bool:
        """Whether this is a member of a sum whose own constraints cannot be met."""
        return self.own is not None and not self.own.is_feasible

    @property
    def is_coarse(self) -> bool:
        """Whether the gradient had more noise than rounding explains, when last measured."""
        return self._coarseness.differences is not None

    def is_coarse_at(self, x: Array) -> bool:
        return self._look(x) is not None

    def value_noise(self, x: Array) -> float:
        """A bound on the error of `value` near x; zero if it is as exact as a double."""
        coarse = None if self.game_type.affine else self._of_value.look(self.domain.clip(x))
        return 0.0 if coarse is None else coarse.noise

    @cached_property
    def revision(self) -> int:
        """Equal for two costs of an agent if they are the same, as far as can be told."""
        return digest([self.given, self.game_type.is_private])

    @property
    def changes(self) -> dict[str, Any]:
        """The agent's own parameters that `with_params` has replaced."""
        return {key: self.given[key] for key in self.guard.changed}

    @cached_property
    def _readers(self) -> list[Reader]:
        of_u = self.own_term.domain if self.own_term else None
        return agent_readers(self.game_type, self.agent, self.domain, self.own is not None, of_u)

    def reads(self, key: str, points: int = THOROUGH) -> bool:
        """Whether the agent's own functions may read this parameter, by trial calls."""
        return key in self.agent.params and any(
            reader.may_read(key, count) for count in (1, points) for reader in self._readers
        )

    def with_params(self, changes: Mapping[str, Any], public: Mapping[str, Any] = {}) -> Cost:
        """The same cost with some parameters replaced by values of the same kind.

        `public` are values of the game's parameters. They reach the cluster's cost too, and give
        way to an agent's or a cluster's own of the same name.
        """
        news = self.changed_params(changes)
        shown = {k: v for k, v in public.items() if k in self.given and k not in self.guard.own}
        agent = replace(self.agent, params={**self.given, **self._conformed(shown), **news})
        own = self.own and with_feasibility([read_own_problem(self.game_type, agent)])[0]
        common = self.of_cluster
        if common is not None and public:
            common = common.with_params({}, public)
        parts: dict[str, Any] = {"of_cluster": common, "guard": self.guard.after(news)}
        cost = Cost(self.game_type, agent, self.domain, True, own=own, **parts)
        cost.guard.sample(cost.reads)
        for key in news:
            if key in HOME_OF and not cost.reads(key):
                raise ScenarioError(
                    f"{key}: this agent's cost does not read it; {live_remedy(key)}"
                )
        return cost

    def changed_params(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Those that are new. Checks names and shapes, and calls none of the user's functions."""
        known = {**self.agent.params, **self.given}
        for key, value in changes.items():
            if key not in known:
                self.guard.after({key: value})  # which has the better words, if it knows the key
                hint = live_remedy(key) if key in HOME_OF else suggestion(key, known)
                raise ScenarioError(f"unknown parameter '{key}'; {hint}")
        news = {
            key: value
            for key, value in self._conformed(changes).items()
            if key not in self.given or canonical(value) != canonical(self.given[key])
        }
        self.guard.after(news)
        return news

    def _conformed(self, values: Mapping[str, Any]) -> dict[str, Any]:
        known, any_length = {**self.agent.params, **self.given}, self.game_type.read_params is None
        return {key: conform(key, value, known[key], any_length) for key, value in values.items()}

    def check_params(self, x: Array) -> None:
        """Fails if a function that reads a parameter only near x would ignore the agent's."""
        try:
            self.guard.look(self.domain.clip(x), self.reads)
        except ScenarioError as error:
            raise CostError(self.agent.name, str(error)) from error

    def within(self, domain: Polytope) -> Cost:
        """The same cost, to be called inside other bounds."""
        if domain is self.domain:
            return self
        agent = replace(self.agent, params=self.given)
        parts: dict[str, Any] = {"of_cluster": self.of_cluster and self.of_cluster.within(domain)}
        parts |= {"own": self.own, "guard": self.guard}
        return Cost(self.game_type, agent, domain, self.is_changed, **parts)

    def twin(self) -> Cost:
        """For calls far from x, which would spoil what this one knows of its noise."""
        agent = replace(self.agent, params=self.given)
        entries = self.entries if self.variable == "u" else None
        return Cost(self.game_type, agent, self.domain, entries=entries)

    def value(self, x: Array) -> float:
        self._values += 1
        answer = self._call(self.game_type.cost, x)
        if answer.size != 1:
            raise self._refusal(self.game_type.cost, x, f"{answer.size} numbers, not one")
        value = float(answer.item())
        if not math.isfinite(value):
            raise self._refusal(self.game_type.cost, x, _spell(value))
        return value

    def gradient(self, x: Array) -> Array:
        function = self.game_type.gradient
        if function is None:
            return self.numerical_gradient(x)[0]
        self._gradients += 1
        answer = self._call(function, x).ravel()
        if len(answer) != len(self.entries):
            whole = f"x[{self.agent.kind}.block]" if self.variable == "x" else "u"
            wanted = f"{len(self.entries)}, one for each entry of {whole}"
            raise self._refusal(function, x, f"{answer.size} numbers, not {wanted}")
        if np.count_nonzero(np.isfinite(answer)) < len(answer):
            raise self._refusal(function, x, _spell(max_norm(answer)))
        return answer

    def numerical_gradient(self, x: Array) -> tuple[Array, Array]:
        """With its error. A cost that was exact elsewhere is trusted, unless a slope is zero."""
        x = self.domain.clip(x)
        self._gradients += 1
        known = self._of_value
        with np.errstate(all="ignore"):
            if known.is_known_exact or (coarse := known.look(x)) is None:
                slopes, errors = self._exact.gradient(x, self.entries)
                if (coarse := known.doubt(x, slopes)) is None:
                    return slopes, errors
            return coarse.gradient(x, self.entries)

    def measure(self, x: Array) -> tuple[Array, Array]:
        """The gradient and its error, from rounding or from the noise that is measured near x."""
        if self.game_type.gradient is None:
            self._look(x)
            return self.numerical_gradient(x)
        gradient = self.gradient(x)
        coarse = self._look(x)
        rounding = EPSILON * self.magnitude(x, gradient)
        return gradient, rounding if coarse is None else rounding + coarse.noise

    def fingerprint(self, x: Array) -> list[float]:
        """Numbers that change when the cost near x does, from as few calls as will do."""
        if self.game_type.gradient is not None:
            return self.gradient(x).tolist()
        return [self.value(x), self.value(x + perturbation(x + (x == 0), self.domain))]

    def magnitude(self, x: Array, gradient: Array) -> Array:
        """The size of the terms that make up the gradient at x."""
        return magnitude(self.gradient, x, self.domain, gradient, self.is_coarse)

    def jacobian(self, x: Array, columns: range) -> Array:
        """The gradient's derivatives in `columns`, which must take in the agent's block."""
        x = self.domain.clip(x)
        with np.errstate(all="ignore"):
            if self.game_type.gradient is None:
                return self._hessian(x, columns).rows([columns.index(e) for e in self.entries])
            return self._gradient_jacobian(x, columns)

    def curvature(self, x: Array) -> Array:
        """The diagonal of the Hessian in the block."""
        return self.hessian_rows(x, ()).diagonal

    def hessian_rows(
        self, x: Array, places: Sequence[int], last: HessianRows | None = None
    ) -> HessianRows:
        """Of the Hessian in the block.

        The `last` ones are kept if the gradient is affine. With no `gradient` a Hessian is costly,
        so they are also kept if its diagonal still fits.
        """
        if last is not None and self.game_type.affine:
            return last
        x = self.domain.clip(x)
        entries, before = self.entries, self._gradients
        with np.errstate(all="ignore"):
            if self.game_type.gradient is None:
                return self._rows_from_values(x, places, last)
            if len(entries) > LARGE_BLOCK:
                rows = self._sparse_rows(x, places, last)
            else:
                rows = HessianRows.of(self._gradient_jacobian(x, entries), places)
        if self.game_type.affine:
            self._gradients = before + affine_hessian_calls(len(entries))
        return rows

    def _rows_from_values(
        self, x: Array, places: Sequence[int], last: HessianRows | None
    ) -> HessianRows:
        """They count as the gradients that so many values would give."""
        size = len(self.entries)
        differences, before = self._look(x) or self._exact, self._values
        hessian = differences.hessian(x, self.entries)
        costly = size > 16  # from here on, more calls than two gradients
        if not (costly and last is not None and _fits(last.diagonal, hessian.diagonal)):
            last = HessianRows(hessian.diagonal, hessian.rows(places))
        self._gradients += math.ceil((self._values - before) / (VALUES_AN_ENTRY * size))
        return last

    def _look(self, x: Array) -> Differences | None:
        """A built-in cost is exact."""
        if self.game_type.affine:
            return None
        before = self._gradients  # whoever shares this cost may have looked already
        found, self._gradients = self._coarseness.look(self.domain.clip(x)), before
        return found

    def _hessian(self, x: Array, entries: range) -> Hessian:
        return (self._look(x) or self._exact).hessian(x, entries)

    def _gradient_jacobian(self, x: Array, columns: Sequence[int]) -> Array:
        if (coarse := self._look(x)) is not None:
            return coarse.jacobian(x, columns)
        return forward.jacobian(self.gradient, x, columns, self.domain, self.game_type.affine)

    def _sparse_rows(
        self, x: Array, places: Sequence[int], last: HessianRows | None
    ) -> HessianRows:
        """A Hessian's rows are its columns, so only those and the curved entries take a call."""
        entries, chosen = self.entries, np.array(places, dtype=int)
        known = np.zeros(len(entries), dtype=bool) if last is None else last.diagonal != 0
        curved = np.flatnonzero(curved_entries(self.gradient, x, entries, self.domain, known))
        taken = np.union1d(curved, chosen)
        columns = self._gradient_jacobian(x, tuple((taken + entries.start).tolist()))
        diagonal = np.zeros(len(entries))
        diagonal[taken] = columns[taken, np.arange(len(taken))]
        rows = columns[:, np.searchsorted(taken, chosen)].T
        rows[:, chosen] = (rows[:, chosen] + rows[:, chosen].T) / 2
        return HessianRows(diagonal, rows)

    def _call(self, function: CostFunction, x: Array) -> Array:
        # A copy, which the function may change; clipped, as mixing can round past a bound.
        argument = x.copy() if self.domain.is_free else self.domain.clip(x)
        ON_CALL.get()()
        try:
            answer = function(argument, self.agent)
        except (Exception, SystemExit) as error:
            place = line_of_error(function, error)
            problem = f"{type(error).__name__}: {error} ({place}){self._hint(error)}"
            raise self._error(problem, x) from error
        if type(answer) is np.ndarray and answer.dtype == float:
            return answer.copy()
        try:
            numbers = np.asarray(answer)
        except ValueError:
            numbers = np.asarray(None)
        if numbers.dtype.kind not in "fiub":
            raise self._refusal(function, x, f"{answer!r:.60}, which is not real numbers")
        return numbers.astype(float)

    def _hint(self, error: BaseException) -> str:
        key = error.args[0] if isinstance(error, KeyError) and error.args else None
        if not isinstance(key, str) or key in self.agent.params:
            return ""
        return (
            f". The scenario gives this {self.agent.kind} no parameter '{key}'. If it is another "
            "owner's, name your own agents or cluster under `only`"
        )

    def _refusal(self, function: CostFunction, x: Array, what: str) -> CostError:
        place = line_of_result(function, self.domain.clip(x), self.agent)
        point = shorten(x)
        name = getattr(function, "__name__", "the function")
        problem = f"{name} returned {what} at {self.variable} = {point} ({place})"
        return self._error(problem, x)

    def _error(self, problem: str, x: Array) -> CostError:
        runaway = not max_norm(x) < RUNAWAY
        return CostError(self.agent.name, problem, runaway=runaway, kind=self.agent.kind)


def affine_hessian_calls(size: int) -> int:
    """What a built-in cost's Hessian counts as, whether it is taken alone or stacked."""
    return size + 1 + MAGNITUDE_CALLS


def _fits(old: Array, new: Array) -> bool:
    """To a quarter of the entry: finer than a metric needs."""
    return bool((np.abs(new - old) <= np.abs(old) / 4).all())


def _spell(value: float) -> str:
    return "NaN" if math.isnan(value) else "infinity"
