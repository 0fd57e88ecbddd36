"""Changes the parameters of a running agent's cost, once the cost has been tried with them."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ...errors import CostError, ScenarioError
from ...game_model.cost import Cost
from ...numerics.arrays import Array, as_lists
from ...scenario.overrides import plain
from ..transport.driver import Driver


@dataclass(eq=False)
class _Change:
    values: Mapping[str, Any]
    refusal: ScenarioError | None = None


class OwnParams:
    """With a worker, a change waits there for its trial, and `warn` is told if it fails that."""

    def __init__(self, driver: Driver, warn: Callable[[str], object]) -> None:
        self._driver = driver
        self._warn = warn
        self.has_refused = False  # after a wait; whoever shows the values may clear this
        self._lock = threading.Lock()
        self._waiting: list[_Change] = []
        self._on_trial: list[_Change] = []
        self._tried = threading.Event()  # set once all that are waiting have been

    @property
    def values(self) -> dict[str, Any]:
        with self._lock:
            changes, cost = self._on_trial + self._waiting, self._driver.runner.cost
        params = dict(plain({**cost.agent.params, **cost.given}, ("params",)))
        for change in changes:
            params |= change.values
        return params if cost.game_type.read_params is None else as_lists(params)

    def change(self, values: Mapping[str, Any], patience: float | None) -> None:
        """Raises ScenarioError if they are refused within `patience` seconds. None is no limit."""
        values, current = plain(values, ("params",)), self.values
        if as_lists(values).items() <= as_lists(current).items():
            return
        if isinstance(current.get("constraints"), dict) and "constraints" in values:
            raise ScenarioError("constraints are no parameter of the cost; use set_limits")
        if (worker := self._driver.worker) is None or patience is None:
            self._apply(values)
            return
        self._driver.runner.cost.changed_params(values)
        self._driver.unsettle()
        change = _Change(values)
        with self._lock:
            if not self._waiting:
                self._tried = worker.submit(self._try_all)
            # A sensor may be quicker than the cost, and then only its newest reading matters.
            rest = [each for each in self._waiting if not each.values.keys() <= values.keys()]
            self._waiting, tried = [*rest, change], self._tried
        if patience and not worker.is_slow and tried.wait(patience) and change.refusal:
            raise change.refusal

    def _try_all(self) -> None:
        with self._lock:
            self._on_trial, self._waiting = self._waiting, []
        for change in self._on_trial:
            try:
                self._apply(change.values)
            except ScenarioError as error:
                change.refusal = error
                self._warn(f"refused new parameters: {error}")
        with self._lock:
            self.has_refused |= any(change.refusal for change in self._on_trial)
            self._on_trial = []

    def _apply(self, values: Mapping[str, Any]) -> None:
        runner = self._driver.runner
        with self._driver.working:
            cost = runner.cost.with_params(values)
            if (agent := runner.agent) is not None:
                _try_out(agent.method.cost, cost.within(agent.setup.space.domain), agent.method.x)
            self._driver.set_cost(cost)


def _try_out(old: Cost, new: Cost, x: Array) -> None:
    try:
        new.gradient(x)
        # A user's cost may be slow to probe, and change with every reading of a sensor.
        turned = new.game_type.affine and ((new.curvature(x) < 0) & (old.curvature(x) >= 0)).any()
    except CostError as error:
        raise ScenarioError(f"the cost fails with these values: {error.problem}") from error
    if turned:
        raise ScenarioError("these values would make the cost concave, and the game could diverge")
