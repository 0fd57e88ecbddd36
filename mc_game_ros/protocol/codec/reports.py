"""Reports as frames, and statements of health as JSON. Readers trust nothing in either.

A report: the prefix, round, time, revision, limits, may_end, locally_converged,
at_precision_limit, is_confirmed, is_excluded, the error bound, the lengths of u, of its
multipliers and of the cluster's, the number of absent agents, their places, the shared multipliers,
the cluster's, the gradient, the held entries, a member's u, part, price and multipliers, the
tallies, and the estimates, of which the last is the payload.
"""

from __future__ import annotations

import json
from itertools import accumulate, chain, pairwise
from typing import Any

import numpy as np

from ...game.contribution import Contribution
from ...game.error_bound import ErrorBound
from ...methods.setup import Setup
from ..messages import Drop
from ..reports import EdgeHealth, Health, Report
from . import header

_HEAD = 19  # doubles, up to and with the number of absent agents
_TALLY = 4  # doubles
_TYPES = {
    "int": int,
    "str": str,
    "bool": bool,
    "float": (int, float),
    "float | None": (int, float, type(None)),
    "bool | None": (bool, type(None)),
    "dict[str, int]": dict,
    "dict[str, Any] | None": (dict, type(None)),
}
_FIELDS: dict[type, list[Any]] = {
    record: [_TYPES.get(kind, list) for kind in record.__annotations__.values()]
    for record in (Health, EdgeHealth)
}


def pack_report(report: Report, setup: Setup) -> bytes:
    absent = [setup.topology.x.index[name] for name in report.absent]
    member = report.contribution
    head = [
        report.round,
        report.time,
        report.revision,
        report.limits,
        report.may_end,
        report.locally_converged,
        report.at_precision_limit,
        report.is_confirmed,
        report.is_excluded,
        *report.error_bound,
        *((0, 0) if member is None else (len(member.decision), len(member.multipliers))),
        len(report.cluster_multipliers),
        len(report.load),
        len(absent),
        *absent,
    ]
    parts: list[Any] = [head, report.multipliers, report.cluster_multipliers, report.gradient]
    parts += [
        report.held,
        report.load,
        *(member or ()),
        [*chain(*report.tallies)],
        *report.estimates,
    ]
    return header.prefix(setup.digest, setup.run) + np.concatenate(parts).tobytes()


def unpack_report(frame: bytes, agent: str, setup: Setup) -> Report | Drop:
    """The report, or the reason for dropping it."""
    space = setup.space
    if fault := header.find_fault(header.prefix(setup.digest, setup.run), frame):
        return fault
    numbers = np.frombuffer(frame)
    if len(numbers) < _HEAD or not 0 <= numbers[_HEAD - 1] < len(space.agents):
        return Drop.WRONG_SIZE
    *head, is_confirmed, is_excluded, absolute, relative = numbers[3 : _HEAD - 5].tolist()
    own, rows, limits_of_cluster, load, count = (
        numbers[_HEAD - 5 : _HEAD].clip(0, len(numbers)).astype(int).tolist()
    )
    round_, time, revision, limits, may_end, locally_converged, at_precision_limit = head
    size = space.cluster_of[agent].size
    member = [own, size, size, rows] if own else []
    ends = list(
        accumulate([_HEAD, count, space.shared_count, limits_of_cluster, size, size, load, *member])
    )
    rounds, rest = divmod(len(numbers) - ends[-1], _TALLY + space.size)
    if rounds < 1 or rest or load not in (0, size):
        return Drop.WRONG_SIZE
    tallies, estimates = np.split(numbers[ends[-1] :], [rounds * _TALLY])
    places, multipliers, of_cluster, gradient, held, loaded, *parts = (
        numbers[a:b] for a, b in pairwise(ends)
    )
    return Report(
        agent, int(round_), time, list(estimates.reshape(rounds, -1)),
        multipliers, gradient, int(revision),
        held != 0, bool(locally_converged), bool(at_precision_limit),
        frozenset(space.agents[int(p) % len(space.agents)] for p in places), bool(may_end),
        int(limits), ErrorBound(absolute, relative), Contribution(*parts) if parts else None,
        bool(is_confirmed), tallies.reshape(rounds, -1).tolist(), of_cluster, bool(is_excluded),
        loaded,
    )  # fmt: skip


def pack_json(content: dict[str, Any], setup: Setup) -> str:
    return json.dumps({"wire": header.VERSION, "digest": setup.digest, "run": setup.run, **content})


def unpack_json(text: str, setup: Setup) -> dict[str, Any] | None:
    """The content, if the text is from this run."""
    try:
        content = json.loads(text)
        marks = [content.pop(key) for key in ("wire", "digest", "run")]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None
    return dict(content) if marks == [header.VERSION, setup.digest, setup.run] else None


def pack_health(health: Health, setup: Setup) -> str:
    return pack_json({**vars(health), "edges": [vars(edge) for edge in health.edges]}, setup)


def unpack_health(text: str, agent: str, setup: Setup) -> Health | None:
    content = unpack_json(text, setup)
    if content is None:
        return None
    try:
        health = Health(**{**content, "edges": [EdgeHealth(**edge) for edge in content["edges"]]})
    except (KeyError, TypeError):
        return None
    parts: list[Any] = [health, *health.edges]
    sound = all(all(map(isinstance, vars(part).values(), _FIELDS[type(part)])) for part in parts)
    sound = sound and all(isinstance(n, int) for e in health.edges for n in e.dropped.values())
    return health if sound and health.agent == agent else None
