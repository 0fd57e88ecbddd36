"""Matches the columns of a table of agents to the parameters that the game's functions read."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ..errors import ScenarioError
from ..game.game_type import AgentInfo, GameType
from ..game.ignored_params import LIMITS
from ..game.own_problem import read_own_problem
from ..game.param_reads import Reader, agent_readers, another_value, points_for
from ..game.space import Cluster, Space
from .data.header import column_key
from .data.roster import Heading, Spoilt

_UNIT = re.compile(r"(?<=\S)\s*(\(.*\)|\[.*\])$")
_POINTS = 8  # few, as a table often has columns that nothing reads
Params = dict[str, Any]
# From an agent's name and own parameters, to the keys that it asks for, and whether it works.
Trial = Callable[[str, Params], tuple[set[str], bool]]


def match_tables(data: dict[str, Any], space: Space, game_type: GameType | None) -> dict[str, Any]:
    """With each heading spelt as its parameter. With no `game_type`, that is left for later."""
    public = data["game"].get("params") or {}
    clusters = dict(data["clusters"])
    for cluster in space.clusters:
        agents = {name: own or {} for name, own in clusters[cluster.name]["agents"].items()}
        headings = {key: None for own in agents.values() for key in own if type(key) is Heading}
        if not headings:
            continue
        try:
            if game_type is None:
                names: dict[str, str] = {
                    key: Heading(_among(key, public) or key) for key in headings
                }
                agents = {agent: _spelt(own, names) for agent, own in agents.items()}
            else:
                trial = partial(_trial, game_type, space, cluster, public)
                agents = _matched(agents, headings, public, trial)
        except ScenarioError as error:
            raise ScenarioError(str(error), ("clusters", cluster.name, "agents")) from error
        clusters[cluster.name] = {**clusters[cluster.name], "agents": agents}
    return {**data, "clusters": clusters}


def _matched(
    agents: dict[str, Params], headings: Collection[str], public: Params, trial: Trial
) -> dict[str, Params]:
    names, asked = _spellings(agents, headings, public, trial)
    _refuse_doubles(names)
    found = {}
    for agent, given in agents.items():
        own = _spelt(given, names)
        spoilt = {key: cell for key, cell in own.items() if isinstance(cell, Spoilt)}
        if not asked.isdisjoint(spoilt):
            for key in sorted(trial(agent, own)[0].intersection(spoilt)):
                raise ScenarioError(spoilt[key].problem)
        found[agent] = own | {key: str(cell) for key, cell in spoilt.items()}
    return found


def _spellings(
    agents: dict[str, Params], headings: Collection[str], public: Params, trial: Trial
) -> tuple[dict[str, str], set[str]]:
    """By heading; and all keys that were asked for. A function that fails on one key tells of no
    later one, so it is tried until it tells nothing new."""
    asked: set[str] = set()
    has_worked = False

    def guess(heading: str) -> str:
        """For a function that takes all parameters at once, and so asks for none."""
        usual = re.sub(r"[\s-]+", "_", _UNIT.sub("", heading)).lower()
        return _among(heading, asked) or _among(heading, public) or usual

    names = {heading: guess(heading) for heading in headings}
    for agent, given in agents.items():
        while True:
            keys, works = trial(agent, _spelt(given, names))
            has_worked |= works
            if keys <= asked:
                break
            asked |= keys
            if names == (names := {heading: guess(heading) for heading in headings}):
                break
        if asked.issuperset(names.values()):
            break
    known = asked.union(LIMITS, public if has_worked else ())
    return {h: _plain(name if name in known else h) for h, name in names.items()}, asked


def _plain(heading: str) -> str:
    return str.__str__(heading)


def _among(heading: str, keys: Collection[str]) -> str | None:
    if heading in keys:
        return heading
    for form in column_key(heading), column_key(_UNIT.sub("", heading)):
        if near := [key for key in keys if isinstance(key, str) and column_key(key) == form]:
            return min(near)
    return None


def _refuse_doubles(names: dict[str, str]) -> None:
    """A column that is spelt exactly as the parameter wins over any other."""
    first: dict[str, str] = {}
    for heading, name in names.items():
        if name != heading and name in names:
            names[heading] = _plain(heading)
        elif first.setdefault(name, heading) != heading:
            raise ScenarioError(
                f"the columns '{first[name]}' and '{heading}' could both be the parameter {name}; "
                "choose with !file {path: ..., column: [...]}"
            )


def _spelt(own: Params, names: Mapping[str, str]) -> Params:
    """A value that is no cell, as from an override, wins."""
    cells = {names[key]: value for key, value in own.items() if type(key) is Heading}
    return cells | {key: value for key, value in own.items() if type(key) is not Heading}


def _trial(
    game_type: GameType, space: Space, cluster: Cluster, public: Params, name: str, own: Params
) -> tuple[set[str], bool]:
    own = {key: cell.stand_in if isinstance(cell, Spoilt) else cell for key, cell in own.items()}
    info = AgentInfo.of(name, space, {**public, **own})
    if (read_params := game_type.read_params) is not None:
        readers = [Reader(lambda _, p: read_params(replace(info, params=p)), info.params, None)]
    else:
        box = None
        if cluster.is_sum and game_type.own_cost is not None:
            with contextlib.suppress(ScenarioError):
                box = read_own_problem(game_type, info).polytope
        readers = agent_readers(game_type, info, space.domain, cluster.is_sum, box)
    others = {key: another_value(value) for key, value in own.items()}
    for reader in readers:
        reader.sample(others, min(points_for(len(cluster.agents)), _POINTS))
    return set().union(*(each.keys for each in readers)), all(r.has_worked for r in readers)
