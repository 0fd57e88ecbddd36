"""A validated scenario, and the data that writes it out again."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..digest import digest
from ..errors import ScenarioError, listing, suggestion
from ..game.builtin import BUILT_IN
from ..game.cost import Cost
from ..game.game import Game
from ..game.graphs.network import Action, Network
from ..game.graphs.topology import Topology
from ..methods.setup import Algorithm, Setup, Tuning
from ..numerics.arrays import Array
from .build_game import own_agents
from .code import GameCode
from .constraint_keys import own_constraints
from .plant import PlantSettings
from .public_settings import public_settings
from .robots import Robots
from .writing import compact


@dataclass(frozen=True, eq=False)
class Scenario:
    """Made by `load_scenario` or `make_scenario`. `name`, `agents` and `blocks` are public."""

    name: str
    game: Game = field(repr=False)
    topology: Topology = field(repr=False)
    algorithm: Algorithm = field(repr=False)
    network: Network = field(repr=False)
    tuning: Tuning | None = field(repr=False)
    robots: Robots | None = field(repr=False)
    plant: PlantSettings | None = field(repr=False)
    data: dict[str, Any] = field(repr=False)
    code: GameCode = field(repr=False)
    overrides: Mapping[str, Any] = field(default_factory=dict, repr=False)  # already in `data`

    @property
    def agents(self) -> tuple[str, ...]:
        return self.game.space.agents

    @property
    def blocks(self) -> dict[str, slice]:
        return dict(self.game.space.blocks)

    @property
    def own_agents(self) -> tuple[str, ...]:
        """Those that a private file is for; none in a whole scenario."""
        return own_agents(self.data, self.game.space)

    @cached_property
    def digest(self) -> int:
        """Differs between games whose frames must not mix. Private data is left out."""
        return digest(self.public_parts)

    @cached_property
    def public_parts(self) -> dict[str, int]:
        """The digest of each public setting, by its place in the file."""
        found = public_settings(self.data["game"], self.game.space, self.topology, self.algorithm)
        return {place: digest(value) for place, value in found.items()}

    @cached_property
    def shares_are_stated(self) -> bool:
        """Whether the scenario itself gives each agent an equal share of its cluster's block."""
        game_type = self.code.game_type
        if self.robots is not None or (game_type is not None and game_type.width):
            return True
        return all(
            "dim" not in spec or any(map(own_constraints, spec["agents"].values()))
            for spec in self.data["clusters"].values()
            if spec.get("block") != "sum"
        )

    def require_tuning(self) -> Tuning:
        assert self.tuning is not None, "tune the scenario first"
        return self.tuning

    def setup(self, run: int = 0) -> Setup:
        return Setup(
            self.game.space, self.topology, self.algorithm, self.network,
            self.require_tuning(), self.digest, run, self.shares_are_stated,
            public=self.data["game"].get("params") or {}, fixed_loads=self.fixed_loads,
        )  # fmt: skip

    @cached_property
    def fixed_loads(self) -> dict[str, Array]:
        """Those that are not 0, of the members whose problems it has."""
        owns = {name: cost.own for name, cost in self.game.costs.items()}
        return {name: own.fixed_load for name, own in owns.items() if own and own.fixed_load.any()}

    def require_agent(self, name: str) -> None:
        if name not in self.agents:
            hint = suggestion(name, self.agents)
            raise ScenarioError(f"scenario '{self.name}' has no agent '{name}'; {hint}")

    def require_newcomer(self, name: str) -> None:
        if not self.algorithm.open:
            raise ScenarioError(f"no one can join scenario '{self.name}': it lacks open: true")
        if name in self.agents:
            raise ScenarioError(f"the name '{name}' is in use in the scenario; leave out `join`")

    def require_no_changes(self) -> None:
        """For real nodes."""
        if any(event.action in (Action.JOIN, Action.UPDATE) for event in self.network.events):
            raise ScenarioError(
                "the events join and update are for `mc-game sim`. On real nodes, start an agent "
                "with `join`, and run `mc-game update`"
            )

    def own_cost(self, name: str) -> Cost:
        self.require_agent(name)
        if name not in self.game.costs:
            reason = "gives it no parameters" if self.game.costs else "leaves it to EmbeddedAgent"
            if self.own_agents and name not in self.own_agents:
                reason = f"is the file of {listing(self.own_agents)}"
            raise ScenarioError(f"no cost for agent {name}: scenario '{self.name}' {reason}")
        return self.game.costs[name]

    def require_costs(self, purpose: str) -> None:
        if not self.game.is_complete:
            lacking = listing(name for name in self.agents if name not in self.game.costs)
            message = f"{purpose} needs every agent's cost, and scenario '{self.name}' "
            message += f"has no parameters for {lacking}" if self.game.costs else "has none"
            raise ScenarioError(message)

    def as_data(self, game_file: str | None = None, only: str | None = None) -> dict[str, Any]:
        """The scenario with its tuned settings filled in; with `only`, one agent's share of it.

        With `game_file`, it is for a folder that holds `code.copies(game_file)`.
        """
        data = {"version": self.data["version"], "name": self.name, **self.data}
        if only is not None:
            data["clusters"] = {name: _share(spec, only) for name, spec in data["clusters"].items()}
        data = copy.deepcopy(data)
        data = compact(
            data, is_built_in=data["game"]["type"] in BUILT_IN and not self.code.companions
        )
        if self.code.file is not None:
            data["game"]["type"] = game_file or str(self.code.file)
        if companions := self.code.companions:
            data["game"]["files"] = list(companions if game_file else map(str, companions.values()))
        if (method := self.code.method) is not None:
            data["algorithm"]["method"] = method.name(is_copy=game_file is not None)
        data.pop("tuning", None)
        if self.tuning is not None and self.algorithm.method == "paper":
            data.setdefault("algorithm", {})["step_size"] = self.tuning.step_size
            if tuning := _tuning_data(self.tuning):
                data["tuning"] = {
                    "for": [self.algorithm.mode.name, self.algorithm.method],
                    **tuning,
                }
        if only is not None:
            data["only"] = only
            data.pop("plant", None)  # it needs every agent's parameters
            if isinstance(given := data.get("algorithm", {}).get("initial"), dict):
                data["algorithm"]["initial"] = {only: given[only]} if only in given else "random"
        return data


def _share(cluster: dict[str, Any], only: str) -> dict[str, Any]:
    """What one agent may know of a cluster."""
    agents = {a: given if a == only else _public(given) for a, given in cluster["agents"].items()}
    hidden: dict[str, Any] = {"params": {}} if "params" in cluster and only not in agents else {}
    return {**cluster, "agents": agents, **hidden}


def _public(given: dict[str, Any] | None) -> dict[str, Any]:
    """An agent's constraints are public, as every agent keeps x inside them."""
    return {"constraints": own} if (own := own_constraints(given)) else {}


def _tuning_data(tuning: Tuning) -> dict[str, Any]:
    data = {
        "step_size": tuning.step_size if tuning.is_found else None,
        "penalty": [float(value) for value in tuning.penalty],
        "dual_step": tuning.dual_step,
        "entries": {name: list(places) for name, places in tuning.entries.items()},
    }
    return {key: value for key, value in data.items() if value}
