"""The `algorithm`, `network` and `tuning` sections."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..errors import KeyPath, ScenarioError
from ..game.graphs.network import Action, Event, Faults, Network
from ..game.graphs.topology import Topology
from ..game.space import Space
from ..methods.mode import MODES
from ..methods.setup import Algorithm, Tuning
from .build_space import require_length
from .build_topology import named_agents, require_known
from .code import GameCode
from .method_code import METHOD, OPTIONS, build_own_method


def build_algorithm(data: dict[str, Any], space: Space, code: GameCode) -> Algorithm:
    spec = dict(data.get("algorithm", {}))
    network = data.get("network", {})
    step = spec.pop("step_size", "auto")
    spec.update({key: int(spec[key]) for key in ("max_rounds", "seed") if key in spec})
    spec["mode"] = MODES[spec["mode"]] if "mode" in spec else Algorithm.mode
    options = spec.pop("options", None) or {}
    if code.method is not None:
        spec.update(method=code.method.label, own=build_own_method(code.method.kind, options))
    elif options:
        message = "these are for a method of your own; the built-in ones take only step_size"
        raise ScenarioError(message, OPTIONS)
    algorithm = Algorithm(**spec, step_size=None if step == "auto" else float(step))
    if algorithm.continuous and not algorithm.mode.follows_changes:
        raise ScenarioError("continuous operation needs mode: async", ("algorithm", "continuous"))
    if algorithm.open and not algorithm.continuous:
        raise ScenarioError("an open game needs continuous: true", ("algorithm", "open"))
    changes = [e for e in network.get("events", []) if {"join", "update"} & set(e)]
    if changes and not algorithm.open:
        raise ScenarioError("to join or update, a game needs open: true", ("network", "events"))
    beyond_paper = {
        "open: true": algorithm.open,
        "block: sum": space.sums,
        "cluster_cost": code.game_type and code.game_type.cluster_cost,
        "abs_cost": space.region.abs_cost,
        "constraints that are functions": space.region.convex,
        "shared_constraints": algorithm.own and space.shared_count,
    }
    for what in filter(beyond_paper.get, beyond_paper) if algorithm.method != "auto" else ():
        why = ", as a Method knows only a gradient and a projection" * bool(algorithm.own)
        message = f"method: {algorithm.method} cannot take {what}{why}; use method: auto"
        raise ScenarioError(message, METHOD)
    if isinstance(algorithm.initial, list):
        require_length(algorithm.initial, space.size, "entry of x", ("algorithm", "initial"))
    for name, row in algorithm.initial.items() if isinstance(algorithm.initial, dict) else ():
        path = ("algorithm", "initial", name)
        require_known(name, space.agents, path)
        if isinstance(row, list):
            require_length(row, space.size, "entry of x", path)
    slowest = min([algorithm.rate, *network.get("rates", {}).values()])
    if spec.get("leave_after", np.inf) < 10 / slowest:
        message = f"must be at least {10 / slowest:g}, which is ten steps of the slowest agent"
        raise ScenarioError(message, ("algorithm", "leave_after"))
    # On a slow or distant network the defaults grow, so that no wait for it looks like a fault.
    delays = [part.get("delay", 0) for part in (network, *network.get("edges", []))]
    return replace(
        algorithm,
        is_guarded=algorithm.continuous and "robots" not in data,
        has_robots="robots" in data,
        leave_after=spec.get("leave_after", max(algorithm.leave_after, 100 / slowest)),
        stall_after=spec.get(
            "stall_after", max(algorithm.stall_after, 50 / slowest, 30 * max(delays))
        ),
    )


def build_network(spec: dict[str, Any], space: Space, topology: Topology) -> Network:
    default = Faults(
        **{field.name: spec[field.name] for field in fields(Faults) if field.name in spec}
    )
    edges = {}
    for place, override in enumerate(spec.get("edges", [])):
        path = ("network", "edges", place)
        changes = dict(override)
        source = changes.pop("from")
        target = changes.pop("to")
        kinds = changes.pop("kind", "xy")
        require_known(source, space.agents, (*path, "from"))
        require_known(target, space.agents, (*path, "to"))
        chosen = [e for e in topology.edges_from(source) if e.target == target and e.kind in kinds]
        if not chosen:
            raise ScenarioError(f"the graphs have no such edge from {source} to {target}", path)
        edges.update({edge: replace(default, **changes) for edge in chosen})
    for name in spec.get("rates", {}):
        require_known(name, space.agents, ("network", "rates", name))
    joiners = [event["join"]["agent"] for event in spec.get("events", []) if "join" in event]
    events = [
        _event(event, space, topology, joiners, ("network", "events", place))
        for place, event in enumerate(spec.get("events", []))
    ]
    events.sort(key=lambda event: event.at)
    return Network(default, edges, tuple(events), spec.get("rates", {}), spec.get("range"))


def _event(
    spec: dict[str, Any], space: Space, topology: Topology, joiners: list[str], path: KeyPath
) -> Event:
    actions = [key for key in spec if key != "at"]
    if len(actions) != 1:
        kinds = "stop, leave, start, restart, partition, heal, cut, mend, join and update"
        raise ScenarioError(f"an event has one of {kinds}", path)
    action, given = Action(actions[0]), spec[actions[0]]
    at = (*path, actions[0])
    if action is Action.HEAL:
        return Event(spec["at"], action)
    if action is Action.UPDATE:
        return Event(spec["at"], action, details=given)
    if action is Action.JOIN:
        if given["agent"] in space.agents:
            raise ScenarioError(f"'{given['agent']}' is in the scenario already; use `start`", at)
        return Event(spec["at"], action, ((given["agent"],),), given)
    if action in (Action.CUT, Action.MEND):
        for place, (source, target) in enumerate(given):
            for name in (source, target):
                require_known(name, space.agents, (*at, place))
            if target not in topology.union.targets[source]:
                message = f"the graphs have no edge from {source} to {target}"
                raise ScenarioError(message, (*at, place))
        return Event(spec["at"], action, tuple(map(tuple, given)))
    return Event(spec["at"], action, named_groups(action, given, space, joiners, at))


def named_groups(
    action: Action, given: Any, space: Space, joiners: Collection[str], path: KeyPath = ()
) -> tuple[tuple[str, ...], ...]:
    """The agents that an event is of, or the sides of a partition."""
    several = not isinstance(given, str) and not all(isinstance(item, str) for item in given)
    groups = tuple(
        named_agents(side, space, path, joiners) for side in (given if several else [given])
    )
    named = [name for group in groups for name in group]
    if len(set(named)) < len(named):
        raise ScenarioError("an agent is named twice", path)
    if action is Action.PARTITION and len(groups[0]) == len({*space.agents, *joiners}):
        message = "this puts everyone on one side; write two sides as [[a, b], [c, d]]"
        raise ScenarioError(message, path)
    return groups


def build_tuning(data: dict[str, Any], space: Space, algorithm: Algorithm) -> Tuning | None:
    """Older files hold settings for `method: auto` too, which now finds its own."""
    if "tuning" not in data or algorithm.step_size is None or algorithm.method != "paper":
        return None
    spec = dict(data["tuning"])
    current = [algorithm.mode.name, algorithm.method]
    if (made_for := spec.pop("for", current)) != current:
        raise ScenarioError(
            f"these settings were tuned for {' and '.join(made_for)}, not {' and '.join(current)}; "
            "split the scenario again, or set algorithm.step_size=auto",
            ("tuning", "for"),
        )
    require_length(
        spec.get("penalty", []), space.shared.rows, "shared constraint", ("tuning", "penalty")
    )
    for name, places in spec.get("entries", {}).items():
        require_known(name, space.agents, ("tuning", "entries", name))
        if max(places, default=0) >= space.cluster_of[name].size:
            raise ScenarioError("an entry lies outside the block", ("tuning", "entries", name))
    return Tuning(
        algorithm.step_size,
        is_found=spec.get("step_size") == algorithm.step_size,
        **{key: spec[key] for key in ("penalty", "dual_step", "entries") if key in spec},
    )
