"""Warns of an agent's parameter that a constraint of its own would seem to read, and cannot."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import CostError, listing
from ..game_model.space import Cluster, Space
from ..numerics.arrays import as_floats
from ..numerics.convex import ConstraintFunction
from ..numerics.derivatives import typical_point
from ..numerics.user_function import UserFunction
from .constraint_keys import own_parameters
from .misplaced import words_in


class _Watched(dict[str, Any]):
    """Parameters that note which of them are asked for, even in vain."""

    def __init__(self, params: Any) -> None:
        super().__init__(params)
        self.asked: set[Any] = set()

    def __getitem__(self, key: str) -> Any:
        self.asked.add(key)
        return super().__getitem__(key)

    def __contains__(self, key: object) -> bool:
        self.asked.add(key)
        return super().__contains__(key)

    def __iter__(self) -> Iterator[str]:  # with this, `**params` goes through __getitem__
        return super().__iter__()

    def get(self, key: str, default: Any = None) -> Any:
        self.asked.add(key)
        return super().get(key, default)


def warn_of_ignored_params(data: dict[str, Any], space: Space, source: str) -> None:
    """Constraints are public, as every agent keeps x inside them. An agent's parameters are not."""
    public = data["game"].get("params") or {}
    ignored: dict[tuple[str, str], dict[str, tuple[str, Any]]] = {}
    for cluster in space.clusters:
        agents = data["clusters"][cluster.name]["agents"]
        for piece in cluster.functions:
            differing = [
                (agent, key, value)
                for agent in _bound_agents(cluster, piece)
                for key, value in own_parameters(agents[agent]).items()
                if key not in piece.params and as_floats(value) != as_floats(public.get(key))
            ]
            read = _keys_read(cluster, piece) if differing else ()
            for agent, key, value in differing:
                if key in read:
                    ignored.setdefault((piece.name, key), {})[agent] = cluster.name, value
    for (name, key), owners in ignored.items():
        agent, (home, value) = next(iter(owners.items()))
        instead = f"game.params.{key}" if key in public else "its own default"
        others = f" So is that of {listing(list(owners)[1:])}." * (len(owners) > 1)
        warnings.warn(
            f"{source}clusters.{home}.agents.{agent}.{key} is private, and is ignored by the "
            f"constraint {name}, which reads {instead}.{others} Give the value in the function's "
            f"own params, which are public: function: {{name: {name}, params: "
            f"{{{key}: {value if isinstance(value, (int, float)) else '...'}}}}}",
            stacklevel=4,
        )


def _bound_agents(cluster: Cluster, piece: ConstraintFunction) -> list[str]:
    """The one on whose share the function is, or else the whole cluster."""
    owners = [agent for agent, share in cluster.shares().items() if share == piece.part]
    return owners or list(cluster.agents)


def _keys_read(cluster: Cluster, piece: ConstraintFunction) -> set[Any]:
    """Those that one call asks for, and those that its code names for some other branch."""
    function = piece.function
    assert isinstance(function, UserFunction)
    watched = _Watched(function.params)
    with contextlib.suppress(CostError), np.errstate(all="ignore"):
        replace(function, params=watched)(typical_point(piece.box(cluster.constraints)))
    named = set(words_in(function.function, set(), with_arguments=False))
    return watched.asked | (named & function.params.keys())
