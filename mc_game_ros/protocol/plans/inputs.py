"""The game of a plan, as one agent has it: its own values, and the public ones."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...digest import canonical
from ...errors import CostError, ScenarioError
from ...game.cost import Cost
from ...game.limits import why_infeasible, with_limits
from ...game.space import Space
from ...numerics.arrays import Array
from .messages import Agenda
from .terms import Terms
from .values import InForce


class Inputs:
    """Only tasks and their jobs change it."""

    def __init__(self, cost: Cost, stated: Space) -> None:
        self.cost = cost  # of the last plan, with any `set_params` since
        self.params: Mapping[str, Any] = {}  # of plans that it could not play
        self._stated = stated
        self._tried: tuple[Cost, bytes, Cost] | None = None  # the last that was made, and of what

    def try_out(
        self, params: Mapping[str, Any], given: InForce, space: Space | None, x: Array
    ) -> Cost:
        """A job. It raises ScenarioError if no plan could be made. With the `space` of the present
        limits, it looks at the constraints too."""
        try:
            if space is not None:
                _feasible(space, given.terms, given.ends)
            cost = self._cost_with({**self.params, **params}, given.terms)
            for each in cost.terms(is_root=True):
                each.value(x)
        except CostError as error:
            raise ScenarioError(f"the cost fails with these values: {error.problem}") from error
        return cost

    def space_of(self, agenda: Agenda, terms: Terms, is_checked: bool) -> Space:
        """Raises ScenarioError."""
        if is_checked:
            return _feasible(self._stated, terms, agenda.limit_values)
        return terms.space(with_limits(self._stated, agenda.limit_values))

    def play(self, terms: Terms) -> Cost:
        """A job. Raises ScenarioError."""
        self.cost, self.params = self._cost_with(self.params, terms), {}
        return self.cost

    def _cost_with(self, params: Mapping[str, Any], terms: Terms) -> Cost:
        if not (params or terms.public):
            return self.cost
        key = canonical([params, terms.public])
        if self._tried is None or self._tried[0] is not self.cost or self._tried[1] != key:
            self._tried = self.cost, key, self.cost.with_params(params, terms.public)
        return self._tried[2]


def _feasible(old: Space, terms: Terms, limits: Mapping[int, float]) -> Space:
    try:
        new = terms.space(with_limits(old, limits))
    except ValueError as error:
        raise ScenarioError(f"shared: {error}") from error
    if why := why_infeasible(old, new):
        raise ScenarioError(f"the plan is infeasible: {why}")
    return new
