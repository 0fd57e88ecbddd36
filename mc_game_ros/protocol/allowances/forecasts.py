"""The parts of sums in all their entries, as one agent knows them.

Only a member's neighbours have its forecast while it is heard. They spread it once it is not.
"""

from __future__ import annotations

import numpy as np

from ...game.space import Cluster
from ...numerics.arrays import Array
from .absence import Company
from .accounts import AMENDED, closed, forget_old, whole
from .messages import Forecast

NO_PART = np.zeros(0)


class Forecasts:
    def __init__(self, name: str) -> None:
        self.members: dict[str, Forecast] = {}  # of its own cluster
        self.totals: dict[str, Forecast] = {}  # by cluster
        self.heard: dict[str, tuple[Forecast, ...]] = {}  # the last on each y edge
        self._name = name

    def merge_totals(self, forecasts: tuple[Forecast, ...]) -> None:
        for forecast in forecasts:
            if _is_newer(forecast, self.totals.get(forecast.name)):
                self.totals[forecast.name] = forecast

    def review(self, cluster: Cluster, company: Company) -> None:
        """Of one that is heard, only its own word counts: it may have restarted, at version 1."""
        self.heard = {name: each for name, each in self.heard.items() if name in company.everyone}
        heard = set(company.present[cluster.name]) - company.suspected
        for name in heard.intersection(self.members) - {self._name, *self.heard}:
            del self.members[name]
        for source, forecasts in self.heard.items():
            for forecast in forecasts:
                if (
                    forecast.name == source
                    if forecast.name in heard
                    else _is_newer(forecast, self.members.get(forecast.name))
                ):
                    self.members[forecast.name] = forecast
        forget_old(self.members, cluster.agents)

    def state(self, name: str, part: Array, fixed: Array, is_total: bool = False) -> None:
        table = self.totals if is_total else self.members
        old = table.get(name)
        if not (old and not old.closed and all(map(np.array_equal, old[3:], (part, fixed)))):
            table[name] = Forecast(name, whole(old.version) + 1 if old else 1, 0, part, fixed)

    def recall(self, name: str, block: Array, fixed: Array) -> None:
        """A whole sum has fallen silent, and this was its block."""
        old = self.totals.get(name, Forecast(name, 0, 0, NO_PART, fixed))
        if not (old.closed or len(old.part)):
            self.totals[name] = old._replace(version=whole(old.version) + AMENDED, part=block)

    def close(self, name: str, is_total: bool, is_listed: bool) -> None:
        table = self.totals if is_total else self.members
        if (old := table.get(name)) is not None and not old.closed:
            table[name] = closed(old, table, part=old.fixed * is_listed)

    def for_members(self, company: Company) -> tuple[Forecast, ...]:
        heard = company.everyone - company.suspected - {self._name}
        return tuple(
            forecast for name, forecast in sorted(self.members.items()) if name not in heard
        )


def _is_newer(forecast: Forecast, old: Forecast | None) -> bool:
    return old is None or (forecast.version, forecast.closed) > (old.version, old.closed)
