"""One function for each command. Each returns its answer as data and as text."""

from __future__ import annotations

import contextlib
import json
import tempfile
import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import ScenarioError, listing
from ..ros.processes import environment, middleware, plan
from ..runs.describe import describe
from ..runs.result import Result, strict
from ..runs.run_folder import DiskFullError, check_place
from ..scenario.load import load_scenario
from ..scenario.overrides import parse_assignments
from ..scenario.scenario import Scenario
from ..scenario.schema import SCHEMA_FILE
from ..scenario.split import split as split_scenario
from ..verify.central.check import check as check_scenario
from ..verify.prepare import prepare
from .explain import explain
from .progress import Progress

Answer = tuple[dict[str, Any], str]
_TEMPLATES = Path(__file__).with_name("templates")


def _load(options: Namespace, **more: Any) -> Scenario:
    if getattr(options, "record", None):
        more["algorithm.record"] = options.record
    return load_scenario(options.scenario, {**parse_assignments(options.set), **more})


def _prepared(scenario: Scenario) -> Scenario:
    with Progress("finding the step"):
        prepared = prepare(scenario)
    for text in prepared.warnings:
        warnings.warn(text, stacklevel=1)
    return prepared.scenario


def _outcome(result: Result, scenario: Scenario) -> Answer:
    data = result.to_dict()
    if scenario.algorithm.records_all and result.trace:
        data["trace"] = strict(dict(result.trace))
    return data, describe(data)


def _written(paths: list[Path], advice: str = "") -> Answer:
    lines = [f"Wrote {path}" for path in paths]
    return {"status": "written", "files": list(map(str, paths))}, "\n".join(
        [*lines, advice]
    ).strip()


def run(options: Namespace) -> Answer:
    scenario = _load(options, **({"algorithm.continuous": True} if options.continuous else {}))
    environment.require_ros()
    plan.check_namespace(options.namespace)
    if options.out:
        with contextlib.suppress(DiskFullError):  # the monitor says so, and the game runs
            check_place(Path(options.out))
    if options.discovery == "localhost":
        middleware.stay_on_localhost()
    from ..ros.processes.supervisor import supervise

    if (options.processes or 0) > plan.MOST_PROCESSES < len(scenario.agents):
        warnings.warn(
            f"using {plan.MOST_PROCESSES} processes: discovery finds few more", stacklevel=1
        )
    with tempfile.TemporaryDirectory(prefix="mc_game_") as scratch:
        processes = plan.make_plan(
            _prepared(scenario),
            Path(scratch),
            scenario.agents,
            monitor=True,
            run_id=plan.new_run_id(scenario),
            processes=options.processes,
            out=options.out or "",
            fast=not options.no_fast,
            state=options.state,
            fresh=options.fresh,
            forked=True,
        )
        with Progress() as show:
            result = supervise(processes, options.namespace, show)
    return _outcome(replace(result, method=scenario.algorithm.method), scenario)


def update(options: Namespace) -> Answer:
    scenario = _load(options)
    environment.require_ros()
    plan.check_namespace(options.namespace)
    from ..ros.processes.updating import deliver

    with Progress("updating"):
        courier = deliver(_prepared(scenario), options.namespace, options.run_id, options.timeout)
    if courier.refusal:
        raise ScenarioError(f"the game refused {options.scenario}: {courier.refusal}")
    taken, missing = courier.taken, courier.missing
    lines = [f"Taken by {len(taken)}: {', '.join(taken)}."]
    if courier.charter is None:
        lines = [
            f"No running game of this scenario answered in {options.timeout:g} s. It needs the "
            "same domain, namespace and run id, the same built-in type, and the same first cluster."
        ]
    elif not courier.is_issued:
        lines = ["No member has issued the update. Most of the game must be in touch for that."]
    elif missing:
        lines.append(
            f"Not heard from {len(missing)}: {', '.join(missing)}. They catch up when back."
        )
    status = "updated" if courier.is_done else "incomplete" if courier.is_issued else "unanswered"
    message = "\n".join(lines)
    return {"status": status, "message": message, "taken": taken, "missing": missing}, message


def sim(options: Namespace) -> Answer:
    from ..sim.simulate import simulate

    scenario = _load(options)
    with Progress() as show:
        try:
            return _outcome(simulate(scenario, out=options.out, progress=show), scenario)
        except KeyboardInterrupt as interruption:
            if not hasattr(interruption, "result"):  # before the agents started
                raise
            return _outcome(interruption.result, scenario)


def solve(options: Namespace) -> Answer:
    from ..verify.central.solve import solve as solve_scenario

    scenario = _load(options)
    with Progress("solving"):
        return _outcome(solve_scenario(scenario), scenario)


def check(options: Namespace) -> Answer:
    scenario = _load(options)
    with Progress("checking"):
        facts = check_scenario(scenario)
    for text in facts["warnings"]:
        warnings.warn(text, stacklevel=1)
    return strict(facts), explain(facts)


def split(options: Namespace) -> Answer:
    scenario = _load(options)
    if scenario.own_agents:
        owners = listing(scenario.own_agents)
        raise ScenarioError(f"{options.scenario} is already the private file of {owners}")
    return _written(split_scenario(_prepared(scenario), Path(options.out)))


def sweep(options: Namespace) -> Answer:
    from .sweep import sweep as run_sweep

    paths, summary = run_sweep(options)
    return _written(paths, summary)


def report(options: Namespace) -> Answer:
    from ..runs.report.page import write_report

    folders = [Path(folder) for folder in options.folders]
    page = Path(options.out) if options.out else folders[0] / "report.html"
    return _written(write_report(folders, page, options.figures))


def new(options: Namespace) -> Answer:
    base = Path(options.name.removesuffix(".yaml").removesuffix(".py"))
    if base.is_dir() or options.name.endswith("/"):
        base = base / "my_game"
    templates = sorted(_TEMPLATES.glob(f"{options.kind}.*"), reverse=True)  # the scenario is first
    files = {Path(f"{base}{each.suffix}"): each.read_text("utf-8") for each in templates}
    scenario = next(iter(files))
    names = {"NAME": base.name, "FILE": f"{base.name}.py", "TABLE": f"{base.name}.csv"}
    names["METHOD"] = f"{base.name}.py:PushPull"
    for mark, name in names.items():
        files[scenario] = files[scenario].replace(f"@{mark}@", json.dumps(name, ensure_ascii=False))
    try:
        for path in files:
            if path.exists():
                raise ScenarioError(f"{path} exists; choose another name")
        base.parent.mkdir(parents=True, exist_ok=True)
        for path, text in files.items():
            path.write_text(text, "utf-8")
    except OSError as error:
        raise ScenarioError(f"cannot write {scenario}: {error.strerror}") from error
    return _written(list(files), f"Next: mc-game check {scenario}, then mc-game sim {scenario}")


def schema(options: Namespace) -> Answer:
    text = SCHEMA_FILE.read_text(encoding="utf-8")
    return json.loads(text), text.strip()
