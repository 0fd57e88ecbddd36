"""From a charter, and what one owner knows besides, to a scenario."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...errors import ScenarioError
from ...game.game import Game
from ...game.game_type import GameType
from ...game.space import Space
from ...methods.holding import HELD, Mark
from ...methods.setup import Algorithm, Setup, Start
from ...methods.start import initial_estimates
from ...numerics.arrays import Array
from ...scenario import overrides, schema
from ...scenario.build_game import build_game
from ...scenario.build_space import build_space
from ...scenario.constraint_keys import own_parameters
from ...scenario.robots import build_robots
from ...scenario.scenario import Scenario
from .charter import Charter
from .graphs import topology_of
from .growth import grown
from .public_part import SECTIONS, public_part, require_known_functions
from .talk import MALFORMED

Private = Mapping[str, Mapping[str, Any]]  # parameters, by agent
_INSET = 0.01  # of the way to a random start: costs are often undefined on a bound


def given_params(file: Scenario, name: str) -> dict[str, Any]:
    """All that the file has under an agent's name."""
    return file.data["clusters"][file.game.space.cluster_of[name].name]["agents"][name] or {}


def private_params(file: Scenario) -> dict[str, dict[str, Any]]:
    """Of the agents whose costs the file has."""
    return {name: given_params(file, name) for name in file.game.costs}


def enact(
    charter: Charter, file: Scenario, private: Private, game_type: GameType | None = None
) -> Scenario:
    """With the costs of the members that are in `private`. The prepared `file` gives all else."""
    scenario = _enact_public(charter, file)
    known = [name for name in scenario.agents if name in private and name in charter.members]
    clusters = {
        cluster: {
            **spec,
            "agents": {
                name: {**own_parameters(dict(private.get(name, {}))), **public}
                for name, public in spec["agents"].items()
            },
        }
        for cluster, spec in scenario.data["clusters"].items()
    }
    data, space = {**scenario.data, "clusters": clusters}, scenario.game.space
    game_type = (game_type or file.code.game_type) if known else None
    return replace(scenario, data=data, game=build_game(data, space, game_type, known))


def setup_of(charter: Charter, file: Scenario, run: int) -> Setup:
    scenario = _enact_public(charter, file)
    return Setup(
        scenario.game.space, scenario.topology, scenario.algorithm, scenario.network,
        scenario.require_tuning(), charter.rank[2], run, scenario.shares_are_stated,
        frozenset(scenario.agents).difference(charter.members), _start(charter),
        frozenset(scenario.agents).difference(charter.listed),
        scenario.data["game"].get("params") or {},
        {name: load for name, load in file.fixed_loads.items() if name in charter.listed},
    )  # fmt: skip


def carried(start: Start, old: Space, new: Space, charter: Charter) -> dict[str, list[float]]:
    """A start for another space. Entries are matched by name, and new ones are about 0."""
    places = {label: place for place, label in enumerate(old.labels)}
    found = np.array([places.get(label, -1) for label in new.labels])
    for cluster in new.clusters:  # a block that is no one's may come to divide evenly, or cease to
        was = old.blocks.get(cluster.name, slice(0, 0))
        if was.stop - was.start == cluster.size and (found[cluster.block] < 0).all():
            found[cluster.block] = range(was.start, was.stop)
    is_new = found < 0
    scales = start.scales[found]
    for cluster in new.clusters:
        kept = scales[cluster.block][~is_new[cluster.block]]
        scales[cluster.block][is_new[cluster.block]] = np.median(kept) if kept.size else 1.0
    x = start.x[found]
    if is_new.any():
        least = new.local.clip(np.zeros(new.size))
        inside = initial_estimates(new, Algorithm(), new.agents[:1])[0]
        is_played = ~new.entries_of(set(new.agents).difference(charter.members))
        x = np.where(is_new, least + _INSET * is_played * (inside - least), x)
    marks = np.where(is_new, Mark.UNKNOWN, start.marks[found] % HELD)
    return {"x": x.tolist(), "marks": marks.tolist(), "scales": scales.tolist()}


@lru_cache(maxsize=8)  # the agents of a process ask for the same few
def _enact_public(charter: Charter, file: Scenario) -> Scenario:
    try:
        data = _data(charter, file)
        schema.check(data)
        space = build_space(data, file.code)
        algorithm = replace(file.algorithm, seed=charter.public["seed"])
        if charter.epoch or charter.joined:  # `initial` is of the file's x
            algorithm = replace(algorithm, initial="random")
        scenario = replace(file, data=data, algorithm=algorithm, game=Game(space, {}))
        space = _with_held_entries(charter, space, scenario.shares_are_stated)
        return replace(
            scenario,
            game=Game(space, {}),
            topology=topology_of(charter, space),
            robots=build_robots(data, space, algorithm),
        )
    except ScenarioError:
        raise
    except MALFORMED as error:
        raise ScenarioError(f"the game's data are malformed: {error!r:.100}") from error


def _data(charter: Charter, file: Scenario) -> dict[str, Any]:
    own, kind = file.data, file.code.game_type
    public = grown(
        charter, kind.width if kind else None, spans_x=own["game"]["type"] == "quadratic"
    )
    require_known_functions(public, public_part(file), f"the file of scenario '{file.name}'")
    params = own["game"].get("params") or {}
    for key in (key for key in public["params"] if isinstance(params.get(key), np.ndarray)):
        public["params"][key] = np.array(public["params"][key])
    for cluster, spec in public["clusters"].items():
        spec.pop("params", None)
        if "params" in own["clusters"].get(cluster, ()):
            spec["params"] = own["clusters"][cluster]["params"]
    data: dict[str, Any] = {
        **{key: own[key] for key in ("version", "name", "algorithm") if key in own},
        "game": {**own["game"], "params": public["params"]},
        **{key: public[key] for key in ("clusters", *SECTIONS) if key in public},
    }
    if "robots" in own:
        data["robots"] = _robots(data, file, is_updated=charter.serial > 0)
    return data


def _robots(data: dict[str, Any], file: Scenario, is_updated: bool) -> dict[str, Any]:
    """What was set for one robot alone, as an override, outlasts any update."""
    robots = {"robots": overrides.plain((data if is_updated else file.data)["robots"])}
    for key, value in file.overrides.items():
        if key.startswith("robots."):
            overrides.apply(robots, key, value)
    starts = robots["robots"].get("start", {}) | file.data["robots"].get("start", {})
    return {**robots["robots"], "start": starts}


def _start(charter: Charter) -> Start | None:
    if charter.start is None:
        return None
    return Start(**{key: np.array(values, dtype=float) for key, values in charter.start.items()})


def _with_held_entries(charter: Charter, space: Space, has_shares: bool) -> Space:
    """Those of agents that have left, as a `when_absent`: a newcomer could not know them else."""
    if (start := _start(charter)) is None:
        return space
    if any(each.shape != (space.size,) or not np.isfinite(each).all() for each in start):
        raise ValueError("a start of the wrong size")
    last: Array = np.where(start.marks == Mark.UNKNOWN, np.nan, start.x)
    clusters = []
    for cluster in space.clusters:
        gone = set(cluster.agents).difference(charter.members)
        stated = cluster.when_absent
        is_held = cluster.shares_of(gone) & (has_shares or stated is not None)
        is_held |= len(gone) == len(cluster.agents)
        if is_held.any() and not cluster.is_sum:
            stated = np.full(cluster.size, np.nan) if stated is None else stated
            stated = np.where(is_held & np.isnan(stated), last[cluster.block], stated)
            cluster = replace(cluster, when_absent=stated)
        clusters.append(cluster)
    return replace(space, clusters=tuple(clusters))
