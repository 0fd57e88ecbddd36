"""An agent's own requests, from `replan` until a plan has taken them. They outlast charters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from .messages import Request

_SHOWN = 8  # to the others: plans that fall further behind are skipped anyway
_KEPT = 64  # so that an agenda which is long on its way still finds the values for its step


class Asked(NamedTuple):
    request: Request
    params: Mapping[str, Any]


class Requests:
    def __init__(self, incarnation: int) -> None:
        self.incarnation = incarnation
        self.shown: tuple[Request, ...] = ()
        self.is_changed = True  # by the agent's user, since `show`
        self._waiting: list[Asked] = []
        self._count = 0

    @property
    def params(self) -> Mapping[str, Any]:
        """Of all that wait."""
        return _together(self._waiting).params if self._waiting else {}

    def show(self) -> tuple[Request, ...]:
        self.is_changed = False
        return self.shown

    def add(self, asked: Asked) -> None:
        (step, _, values), params = asked
        self._count, self.is_changed = self._count + 1, True
        waiting = [*self._waiting, Asked(Request(step, self._count, values), params)]
        # A controller that counts from the start again has given up its higher steps.
        if any(each.request.step > step for each in waiting):
            values = tuple(v._replace(step=step) for v in _together(waiting).request.values)
            waiting = [Asked(Request(step, self._count, values), _together(waiting).params)]
        self._keep(_shortened(waiting, _KEPT))

    def take(self, step: int, seen: int) -> Mapping[str, Any]:
        """The parameters for that plan, by the requests that its coordinator has `seen`."""
        count = sum(request.step <= step and request.number <= seen for request, _ in self._waiting)
        taken = self._waiting[:count]
        self._keep(self._waiting[count:])
        return _together(taken).params if taken else {}

    def _keep(self, waiting: list[Asked]) -> None:
        self._waiting = waiting
        self.shown = tuple(each.request for each in _shortened(waiting, _SHOWN))


def _shortened(waiting: list[Asked], most: int) -> list[Asked]:
    extra = len(waiting) - most + 1
    return [_together(waiting[:extra]), *waiting[extra:]] if extra > 1 else waiting


def _together(some: list[Asked]) -> Asked:
    """As if the last had had the values of all."""
    values = {value.key: value for request, _ in some for value in request.values}
    params = {key: value for _, given in some for key, value in given.items()}
    return Asked(some[-1].request._replace(values=tuple(values.values())), params)
