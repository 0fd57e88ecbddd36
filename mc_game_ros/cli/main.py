"""Parses the command line, and turns outcomes into exit codes."""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TextIO

from .. import __version__
from ..errors import CostError, ScenarioError
from ..ros.processes.environment import limit_blas_threads
from .termination import interrupt_on_sigterm

_GOOD = ("converged", "completed", "valid", "written", "updated")
_KINDS = ("png", "svg", "pdf")
_SELF_CONTAINED = ("sim", "solve", "check")  # they start no process that an abrupt end would leave


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mc-game",
        description="Find the Nash equilibrium of a multi-cluster game, with no central computer.",
        epilog="Exit code 0: converged, completed or valid. 1: any other outcome. 2: bad input.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, scenario: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary)
        if scenario:
            sub.add_argument(
                "scenario",
                metavar="SCENARIO",
                help="a file, package://NAME/FILE, or cournot, cournot_leader, paper, microgrid, "
                "charging, fleet, crossing or site_day",
            )
            sub.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="change a key of the scenario, such as algorithm.step_size=0.1",
            )
        sub.add_argument("--json", action="store_true", help="print one JSON object")
        return sub

    run = command("run", "run the game on real ROS 2 nodes")
    run.add_argument("--out", metavar="DIR", help="the run folder (default: under ~/.ros)")
    run.add_argument(
        "--processes", type=int, metavar="N", help="for the agents (default: one each)"
    )
    run.add_argument("--namespace", default="", help="of the nodes and topics")
    run.add_argument(
        "--continuous", action="store_true", help="go on until interrupted (async mode)"
    )
    run.add_argument(
        "--discovery",
        choices=("localhost", "environment"),
        default="localhost",
        help="stay on this machine (default), or follow the ROS environment variables",
    )
    run.add_argument(
        "--state", default="", metavar="DIR", help="for a live game's saved state, or none"
    )
    run.add_argument("--fresh", action="store_true", help="delete that, and start from the file")
    run.add_argument("--no-fast", action="store_true", help="use plain rclpy messages and executor")
    update = command("update", "give a running open game this scenario's public part")
    update.add_argument("--namespace", default="", help="of the game's nodes and topics")
    update.add_argument("--run-id", type=int, default=0, metavar="N", help="of the game")
    update.add_argument(
        "--timeout", type=float, default=10, metavar="SECONDS", help="to wait for all members"
    )
    sim = command("sim", "run the agents in virtual time, with no ROS")
    sim.add_argument("--out", metavar="DIR", help="write a run folder")
    for sub in (run, sim):
        sub.add_argument(
            "--record",
            choices=("sampled", "all"),
            help="log a selection of rounds that thins out (default), or every round",
        )
    command("solve", "find the equilibrium centrally, as a reference")
    command("check", "explain a scenario without running it")
    split = command("split", "write one file for each agent, with only its own parameters")
    split.add_argument("--out", metavar="DIR", required=True)
    sweep = command("sweep", "simulate every combination of some values, into tables and plots")
    sweep.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=A,B,C",
        help="values for a key, such as algorithm.method=paper,auto,mine.py:Mine",
    )
    sweep.add_argument("--seeds", type=int, default=1, metavar="N", help="runs of each combination")
    sweep.add_argument(
        "--jobs", type=int, metavar="N", help="processes (default: one for each core)"
    )
    sweep.add_argument(
        "--figures", choices=_KINDS, help="also write each plot of the error at a column's width"
    )
    sweep.add_argument("--out", metavar="DIR", required=True)
    report = command("report", "draw run folders as one HTML page", scenario=False)
    report.add_argument("folders", nargs="+", metavar="DIR", help="several are overlaid")
    report.add_argument("--out", metavar="FILE", help="default: report.html in the first folder")
    report.add_argument("--figures", choices=_KINDS, help="also write each figure")
    new = command("new", "write a commented scenario and game file to start from", scenario=False)
    new.add_argument("name", nargs="?", default="my_game", help="writes NAME.yaml and NAME.py")
    new.add_argument(
        "--kind",
        choices=("joint", "sum", "method"),
        default="joint",
        help="with sum, members have private problems, and are listed in NAME.csv; with method, "
        "NAME.py holds an algorithm of your own",
    )
    command("schema", "print the JSON Schema of scenario files", scenario=False)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    parser = build_parser()
    options, rest = parser.parse_known_args(arguments)
    # One --set may be followed by several assignments, before or after the scenario.
    if getattr(options, "set", None):
        words = [options.scenario, *rest]
        options.scenario = next((word for word in words if "=" not in word), words[0])
        words.remove(options.scenario)
        rest = [word for word in words if "=" not in word or word.startswith("-")]
        options.set += [word for word in words if word not in rest]
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    limit_blas_threads()
    from . import commands  # NumPy must not start before the line above

    stdout = sys.stdout
    give_up = partial(_show, {"status": "interrupted"}, "interrupted", options.json, stdout)
    try:
        # A user's cost may print, and stdout must stay one object.
        with (
            interrupt_on_sigterm(give_up if options.command in _SELF_CONTAINED else None),
            contextlib.redirect_stdout(sys.stderr),
            warnings.catch_warnings(),
        ):
            warnings.showwarning = lambda text, *_, **__: print(f"warning: {text}", file=sys.stderr)
            answer, text = getattr(commands, options.command)(options)
    except (ScenarioError, CostError) as error:
        print(f"error: {error}", file=sys.stderr)
        status = "invalid" if isinstance(error, ScenarioError) else "failed"
        answer = {"status": status, "message": str(error)}
        text = ""
    except KeyboardInterrupt:
        return give_up()
    return _show(answer, text, options.json, stdout)


def _show(answer: Mapping[str, Any], text: str, as_json: bool, stdout: TextIO) -> int:
    """Returns the exit code."""
    status = answer.get("status", "written")
    try:
        if as_json:
            if text and status not in _GOOD:
                print(f"{status}: {answer.get('message', '')}", file=sys.stderr)
            print(json.dumps(answer), file=stdout, flush=True)
        elif text:
            text = text.encode(stdout.encoding, "replace").decode(stdout.encoding)
            print(text, file=stdout, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stdout.fileno())
    return 0 if status in _GOOD else 2 if status == "invalid" else 1
