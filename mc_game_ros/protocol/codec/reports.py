"""Reports as frames, and statements of health as JSON. Readers trust nothing in either.

A report: the prefix, round, time, revision, limits, may_end, locally_converged,
at_precision_limit, is_confirmed, is_excluded, the error bound, the flatness, the lengths of u, of
its multipliers, of the cluster's, of the load and of the shared multipliers, the number of absent
agents, their places, the shared multipliers, the cluster's, the gradient, the held entries, the
load, a member's u, part, price and multipliers, the tallies, and the estimates, of which the last
is the payload.

The report of a plan: the prefix, and a `_PlanFrame` as records.py lays it out.
"""

from __future__ import annotations

import json
from itertools import accumulate, chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from ...game.contribution import Contribution
from ...game.error_bound import ErrorBound
from ...game.limits import as_array, from_array
from ...methods.setup import Setup
from ...numerics.arrays import Array, as_lists
from ..messages import Drop
from ..plans.plan import Plan, PlanRecord
from ..plans.terms import Terms
from ..reports import EdgeHealth, Health, Report
from . import header, records

_HEAD = 21  # doubles, up to and with the number of absent agents
_TALLY = 4  # doubles
_TYPES = {
    "int": int,
    "int | None": (int, type(None)),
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


class _Term(NamedTuple):
    key: str
    data: bytes


class _PlanFrame(NamedTuple):
    report: Array
    serial: int
    seconds: float
    step: int
    own: Array
    decision: Array
    price: Array
    late: str  # names, a line each
    players: str
    limits: Array  # their places, and then their values
    params: str  # JSON
    terms: tuple[_Term, ...]  # they may be long, so only the first player has them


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
        report.flatness,
        *((0, 0) if member is None else (len(member.decision), len(member.multipliers))),
        len(report.cluster_multipliers),
        len(report.load),
        len(report.multipliers),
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
    *head, is_confirmed, is_excluded, absolute, relative, flatness = numbers[3 : _HEAD - 6].tolist()
    own, rows, limits_of_cluster, load, shared, count = (
        numbers[_HEAD - 6 : _HEAD].clip(0, len(numbers)).astype(int).tolist()
    )
    round_, time, revision, limits, may_end, locally_converged, at_precision_limit = head
    size = space.cluster_of[agent].size
    member = [own, size, size, rows] if own else []
    ends = list(accumulate([_HEAD, count, shared, limits_of_cluster, size, size, load, *member]))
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
        loaded, flatness,
    )  # fmt: skip


def pack_plan_report(report: Report, setup: Setup) -> bytes:
    record = report.plan
    assert record is not None and record.terms is not None
    plan, limits = record.plan, record.limits
    terms = record.terms.values.items() if report.agent == record.players[0] else ()
    frame = _PlanFrame(
        np.frombuffer(pack_report(report, setup)), record.serial, record.seconds,
        plan.step, plan.own, plan.decision, plan.price, "\n".join(plan.late),
        "\n".join(record.players), as_array(limits),
        json.dumps(as_lists(record.params)), tuple(map(_Term._make, terms)),
    )  # fmt: skip
    return b"".join([header.prefix(setup.digest, setup.run), *records.pack(frame, _PlanFrame)])


def unpack_plan_report(data: bytes, agent: str, setup: Setup) -> Report | Drop:
    """The report with its plan, or the reason for dropping it."""
    prefix = header.prefix(setup.digest, setup.run)
    if fault := header.find_fault(prefix, data):
        return fault
    try:
        frame: _PlanFrame = records.Reader(data[len(prefix) :]).read_all(_PlanFrame)
        limits = from_array(frame.limits)
        params = json.loads(frame.params)
    except (ValueError, RecursionError):
        return Drop.WRONG_SIZE
    if isinstance(report := unpack_report(frame.report.tobytes(), agent, setup), Drop):
        return report
    late, players = tuple(frame.late.splitlines()), tuple(frame.players.splitlines())
    if agent not in players or not len(frame.decision) == len(frame.price) == len(report.gradient):
        return Drop.WRONG_SIZE
    plan = Plan(frame.step, frame.own, frame.decision, frame.price, report.multipliers, late)
    terms = Terms(dict(frame.terms)) if agent == players[0] else None
    params = params if isinstance(params, dict) else None
    report.plan = PlanRecord(plan, frame.serial, frame.seconds, terms, players, limits, params)
    return report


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
