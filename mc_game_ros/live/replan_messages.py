"""What a message on a `replan` topic asks of each agent that it reaches."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..errors import ScenarioError, suggestion
from ..scenario.document import MAX_VALUES, Document

_OF_AGENT = ("params", "start")
_MAPPINGS = ("params", "public", "shared")
_MOST_KNOWN = 100  # messages, whose second copy may yet come: a subscription queues ten


class Request(NamedTuple):
    """The arguments of `replan`."""

    step: Any
    params: Mapping[str, Any]
    public: Mapping[str, Any]
    shared: Mapping[str, Any]
    start: Any


class ReplanMessage(NamedTuple):
    to_all: Request
    agents: Mapping[str, Mapping[str, Any]]  # by name, `params` and `start` of its own

    def request(self, name: str) -> Request:
        common, own = self.to_all, self.agents.get(name, {})
        params = {**common.params, **_mapping(own, "params")}
        return common._replace(params=params, start=own.get("start", common.start))


def read_message(text: str, is_to_group: bool) -> ReplanMessage:
    """Checks its form, and leaves the values to `replan`. Raises ScenarioError."""
    data = _parse(text)
    if not isinstance(data, dict):
        raise ScenarioError("expected a mapping, such as {step: 3, params: {a: 2.5}}")
    if "agents" in data and not is_to_group:
        raise ScenarioError("'agents' is for the topic of a cluster or of the game")
    _check_keys(data, [*Request._fields, *["agents"] * is_to_group])
    if "step" not in data:
        raise ScenarioError("the key 'step' is missing")
    agents = _mapping(data, "agents")
    own = {name: _mapping(agents, name, "agents.") for name in agents}
    for name, given in own.items():
        _check_keys(given, _OF_AGENT, f"agents.{name}: ")
        _mapping(given, "params", f"agents.{name}.")
    params, public, shared = (_mapping(data, key) for key in _MAPPINGS)
    return ReplanMessage(Request(data["step"], params, public, shared, data.get("start")), own)


def _parse(text: str) -> Any:
    """JSON is YAML too, but its own parser is some thirty times quicker. YAML's has the words."""
    if text.count(",") <= MAX_VALUES:
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(text, object_pairs_hook=_without_duplicates)
    return Document(text, "the message", ("params",)).data


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("a key comes twice")
    return found


def _mapping(data: Mapping[str, Any], key: str, where: str = "") -> Mapping[str, Any]:
    if not isinstance(value := data.get(key), dict | None):
        raise ScenarioError(f"{where}{key}: expected a mapping, got {value!r:.40}")
    return value or {}


def _check_keys(data: Mapping[str, Any], known: Sequence[str], where: str = "") -> None:
    for key in data:
        if key not in known:
            raise ScenarioError(f"{where}unknown key '{key:.40}'; {suggestion(key, known)}")


class Copies:
    """A latched message comes by both subscriptions, and again if its publisher is found anew.

    Where the middleware gives no time, equal messages have one mark. Each fresh one still counts.
    """

    def __init__(self) -> None:
        self._awaits_fresh: dict[object, bool] = {}  # by the marks of those that were taken

    def is_copy(self, mark: object, may_be_replay: bool) -> bool:
        known = self._awaits_fresh
        if mark not in known or may_be_replay:
            return mark in known
        is_awaited, known[mark] = known[mark], False
        return is_awaited

    def note(self, mark: object, may_be_replay: bool) -> None:
        self._awaits_fresh[mark] = may_be_replay
        if len(self._awaits_fresh) > _MOST_KNOWN:
            del self._awaits_fresh[next(iter(self._awaits_fresh))]


class History:
    """What one agent has taken from all its topics, so that a replay undoes none of it.

    Times are those of publication. `before` is that of the last message before it restarted.
    """

    def __init__(self, before: float) -> None:
        self.newest = self._before = before
        self._step, self._topic = 0, ""  # of the newest
        self._given_at: dict[tuple[str, str], float] = {}

    def is_newest(self, request: Request, topic: str, published_at: float) -> bool:
        """Of a replay. A topic's steps rise even if its publisher's clock is set back."""
        follows = topic == self._topic and type(request.step) is int and request.step > self._step
        return follows or published_at > self.newest

    def remainder(self, request: Request, published_at: float) -> Request | None:
        """Of any other replay: what no newer message has given, for the step of the newest."""
        if published_at <= self._before:
            return None

        def left(part: str) -> dict[str, Any]:
            given = getattr(request, part).items()
            return {k: v for k, v in given if self._given_at.get(_slot(part, k), 0) < published_at}

        params, public, shared = map(left, _MAPPINGS)
        is_news = params or public or shared
        return Request(self._step, params, public, shared, None) if is_news else None

    def note(self, request: Request, topic: str, published_at: float, is_newest: bool) -> None:
        if is_newest:
            self._step, self._topic = request.step, topic
            self.newest = published_at = max(published_at, self.newest)
        for part in _MAPPINGS:
            self._given_at |= {_slot(part, key): published_at for key in getattr(request, part)}


def _slot(part: str, key: str) -> tuple[str, str]:
    """Rows stand and fall with their ends."""
    return part, key.replace("A_", "b_") if part == "shared" else key
