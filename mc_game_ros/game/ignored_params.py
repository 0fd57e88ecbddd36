"""Refuses a value that an agent states, or is given in a run, and that would have no effect."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..digest import canonical
from ..errors import ScenarioError
from ..numerics.arrays import Array
from .param_reads import Reader, another_value

LIMITS = ("lower", "upper", "A_ub", "b_ub", "A_eq", "b_eq")
_HOMES = {
    "a cluster's or an agent's `constraints`": LIMITS,
    "a cluster": ("constraints", "abs_cost", "when_absent", "dim", "graph", "agents"),
    "`algorithm`": ("step_size", "tolerance", "max_rounds", "initial", "method", "continuous"),
    "`game`": ("params", "files"),
    "the top level": ("shared_constraints", "algorithm", "network", "links", "x_graph", "robots"),
}
HOME_OF = {key: home for home, keys in _HOMES.items() for key in keys}
_POINTS = 32  # few will do, as a run looks again at its answer


def live_remedy(key: str) -> str:
    """For a setting that is given as a parameter, in a running game."""
    if key in LIMITS:
        return "to change a limit, use set_limits"
    return f"as a setting, it belongs in the scenario, under {HOME_OF[key]}"


@dataclass(frozen=True)
class CommonFunction:
    """One that never sees an agent's parameters: a constraint, or `cluster_cost`."""

    reader: Reader  # of a `part` of x
    part: slice
    stated: Collection[str]  # the keys of its own `params`
    constraint: str = ""  # its name
    is_shared: bool = False

    def __post_init__(self) -> None:
        params = self.reader.params  # so that a change of one can be refused without a call
        self.reader.sample({key: another_value(value) for key, value in params.items()}, 1)

    @property
    def is_limit(self) -> bool:
        """Whether it is a constraint of the agent's own, or of its cluster."""
        return bool(self.constraint) and not self.is_shared

    def refusal(self, key: str, value: Any, is_change: bool) -> ScenarioError:
        name = self.constraint
        who = f"the constraint {name}" if name else "cluster_cost"
        if is_change:
            remedy = "Give it to `replan` as public, or change it in the scenario"
            remedy += ", and restart or `update` an open game"
            remedy += ". For a limit that moves, use a bound or a row, and set_limits" * bool(name)
            return ScenarioError(f"{key}: {who} reads it, and would not see this change. {remedy}")
        instead = f"game.params.{key}" if key in self.reader.params else "its own default"
        if key in self.stated:
            instead = "that in its own params" if name else "that in the cluster's params"
        stated = f"params: {{{key}: {value if isinstance(value, (int, float)) else '...'}}}"
        remedy = f"the cluster, as {stated}"
        if name:
            remedy = f"the function, which is public: function: {{name: {name}, {stated}}}"
        return ScenarioError(
            f"the agent's {key} is private, and would be ignored by {who}, which reads {instead}. "
            f"Give the value to {remedy}. If it is for something else, rename it",
            (key,),
        )


class ParamGuard:
    """Holds an agent's own `values` against the `common` functions that concern it.

    `changed` names those that were set in a run.
    """

    def __init__(
        self,
        common: Sequence[CommonFunction] = (),
        values: Mapping[str, Any] | None = None,
        changed: frozenset[str] = frozenset(),
    ) -> None:
        self.common = common
        self._values = values or {}
        self.changed = changed
        self._unseen = [(each, unseen) for each in common if (unseen := self._unseen_by(each))]
        # Those to try again at an answer: where a limit, or a change, could be lost.
        self._watched = [
            (each, unseen)
            for each, unseen in self._unseen
            if each.is_limit or not changed.isdisjoint(unseen)
        ]

    @property
    def own(self) -> Collection[str]:
        """The names of those values. They hide the game's parameters of the same names."""
        return self._values.keys()

    def after(self, changes: Mapping[str, Any]) -> ParamGuard:
        """Refuses at once what is known to be ignored, and calls none of the user's functions."""
        guard = ParamGuard(self.common, {**self._values, **changes}, self.changed | set(changes))
        guard._refuse(lambda key: True)
        return guard

    def sample(self, is_used: Callable[[str], bool]) -> None:
        """`is_used` tells whether the agent's own functions read a key."""
        for each, unseen in self._unseen:
            each.reader.sample(unseen, _POINTS)
        self._refuse(is_used)

    def look(self, x: Array, is_used: Callable[[str], bool]) -> None:
        """Once this has refused, it always does."""
        for each, unseen in self._watched:
            each.reader.look(unseen, x[each.part])
        self._refuse(is_used)

    def _unseen_by(self, function: CommonFunction) -> dict[str, Any]:
        seen = function.reader.params
        return {
            key: value
            for key, value in self._values.items()
            if key not in seen or canonical(value) != canonical(seen[key])
        }

    def _refuse(self, is_used: Callable[[str], bool]) -> None:
        for each, unseen in self._unseen:
            for key in sorted(each.reader.keys.intersection(unseen)):
                is_change = key in self.changed
                may_differ = key in each.stated or not (is_change or each.is_limit)
                if not (may_differ and is_used(key)):
                    raise each.refusal(key, unseen[key], is_change)
