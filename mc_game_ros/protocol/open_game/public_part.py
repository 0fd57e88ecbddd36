"""The part of a scenario that may travel: data that all owners share, and no code."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ...digest import digest
from ...errors import ScenarioError, listing
from ...game.builtin import BUILT_IN
from ...game.cost import Cost
from ...numerics.arrays import as_lists
from ...scenario.code import EXTERNAL, GAME_AS_RUN
from ...scenario.constraint_keys import own_constraints
from ...scenario.scenario import Scenario
from .charter import Charter

SECTIONS = ("links", "x_graph", "shared_constraints", "robots")


def is_private_file(file: Scenario) -> bool:
    """Whether it is some owners' own, and not one that all players share."""
    return bool(file.own_agents) or not file.game.is_complete


def is_private_cost(cost: Cost, file: Scenario) -> bool:
    """Whether no file that all players share has it. Its agent then never quotes it to them."""
    return cost.game_type.is_private or cost.agent.name not in file.agents or is_private_file(file)


def public_part(scenario: Scenario) -> dict[str, Any]:
    data = scenario.data
    clusters = {
        name: {
            **{key: value for key, value in spec.items() if key != "params"},
            "agents": {
                agent: {"constraints": own} if (own := own_constraints(given)) else {}
                for agent, given in spec["agents"].items()
            },
        }
        for name, spec in data["clusters"].items()
    }
    sections = {key: data[key] for key in SECTIONS if key in data}
    public = {"params": data["game"].get("params") or {}, "seed": scenario.algorithm.seed}
    return dict(as_lists({**public, "clusters": clusters, **sections}))


def first_charter(scenario: Scenario) -> Charter:
    rosters = {cluster.name: list(cluster.agents) for cluster in scenario.game.space.clusters}
    return Charter(public_part(scenario), rosters, file_digest=scenario.digest)


def game_id(scenario: Scenario, run: int) -> int:
    """What all files of one open game have in common, through any update."""
    kind = scenario.data["game"]["type"]
    return digest([kind if kind in BUILT_IN else "", next(iter(scenario.blocks)), run])


def update_of(scenario: Scenario) -> dict[str, Any]:
    """What `check_update` needs. The type is only ever compared."""
    if not scenario.algorithm.open:
        raise ScenarioError(
            f"scenario '{scenario.name}' is not of an open game: it lacks open: true"
        )
    named = list(scenario.overrides)  # limits among these are meant, even if they are as stated
    return {"type": _type_of(scenario), "public": public_part(scenario), "named": named}


def check_update(update: dict[str, Any], own: Scenario, charter: Charter) -> None:
    """Refuses one that is of another game than that of the file `own` and the `charter`."""
    kinds = {update["type"], _type_of(own)}
    old, new = charter.public["clusters"], update["public"]["clusters"]
    problem = ""
    if len(kinds) > 1 and (kinds & set(BUILT_IN) or "" not in kinds):
        problem = f"its type is '{update['type']}', and that of the running game '{_type_of(own)}'"
    elif lacking := [name for name in old if name not in new]:
        problem = f"it lacks the cluster {listing(lacking)}"
    elif next(iter(new)) != next(iter(old)):
        problem = f"its first cluster is not {next(iter(old))}"
    elif changed := [name for name in old if _sum_dim(old[name]) != _sum_dim(new[name])]:
        problem = f"it changes the sum {listing(changed)}, or its dim"
    elif ("robots" in charter.public) != ("robots" in update["public"]):
        problem = "only one of the two has robots"
    if problem:
        raise ScenarioError(f"the update is of another game: {problem}")
    require_known_functions(update["public"], charter.public, "the running game")


def require_known_functions(public: dict[str, Any], known: dict[str, Any], whose: str) -> None:
    """Data that arrives must not choose which code runs."""
    if new := set(_function_names(public)) - set(_function_names(known)):
        raise ScenarioError(
            f"{whose} has no constraint with the function {listing(sorted(new))}, and no code "
            "travels. Name it in the first file, if only with params that leave it slack"
        )


def _function_names(public: dict[str, Any]) -> Iterator[str]:
    specs = [public.get("shared_constraints", {})]
    for cluster in public["clusters"].values():
        specs += [each.get("constraints", {}) for each in (cluster, *cluster["agents"].values())]
    for spec in specs:
        given = spec.get("function", [])
        for entry in given if isinstance(given, list) else [given]:
            names = [entry] if isinstance(entry, str) else [entry["name"], entry.get("jacobian")]
            yield from filter(None, names)


def _sum_dim(cluster: dict[str, Any]) -> int:
    return int(cluster.get("dim", 1)) if cluster.get("block") == "sum" else 0


def _type_of(scenario: Scenario) -> str:
    """Empty where that could be any game of a user's."""
    name = scenario.data["game"]["type"].replace("\\", "/").rpartition("/")[2]
    return "" if name in (EXTERNAL, GAME_AS_RUN) else name
