"""Stores what a release writes, and the examples of its manual, for later releases to be tried on.

    python test/compatibility/store_release.py CHECKOUT NAME

All is written by the code in CHECKOUT. The only edit is to make `folder` in each result relative.
"""

import itertools
import json
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "support"))

import rich_game
from harness import examples
from release import GAME, LOOSE_TOLERANCE, SCENARIO, STORED

from mc_game_ros.ros.processes import middleware

ROBOTS = """
version: 1
game: {type: fleet, params: {formation: 0}}
clusters: {blue: {agents: {b: {target: [0.3, 1]}}}, red: {agents: {r: {target: [0.3, -1]}}}}
algorithm: {mode: async}
robots: {max_speed: 1}
"""
OPEN = """
version: 1
game: {type: cournot, params: {price_intercept: 250}}
clusters: {north: {agents: {n1: {a: 2, b: 10}}}, south: {agents: {s1: {a: 1, b: 9}}}}
algorithm: {mode: async, continuous: true, open: true}
network: {events: [{at: 1, join: {agent: s2, cluster: south, params: {a: 2, b: 5}}}]}
"""


def store(source, target):
    def mc_game(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(source)}
        subprocess.run(
            [sys.executable, "-m", "mc_game_ros", *arguments], env=environment, check=True
        )

    def command(name, scenario, out, *changes):
        mc_game(name, scenario, "--out", target / out, *(f"--set={each}" for each in changes))

    files = {"depots.py": GAME, "depots.yaml": SCENARIO, "robots.yaml": ROBOTS, "open.yaml": OPEN}
    for name, text in files.items():
        Path(name).write_text(text)
    for method, mode in itertools.product(("auto", "paper"), ("lockstep", "async")):
        changes = f"algorithm.method={method}", f"algorithm.mode={mode}"
        command("split", "depots.yaml", f"split/{method}_{mode}", *changes)
        for driver in ("sim", "run"):
            command(driver, "depots.yaml", f"{driver}/{method}_{mode}", *changes, LOOSE_TOLERANCE)
    command("run", "robots.yaml", "run/robots", LOOSE_TOLERANCE)

    manual = {page.name: page for page in [source / "README.md", *source.glob("docs/*.md")]}
    if "!file" in manual["scenarios.md"].read_text():
        for name in ("sim", "split"):
            command(name, rich_game.write(Path("rich")), f"{name}/rich")
    if "sums.md" in manual:
        mc_game("new", "sum", "--kind", "sum")
        for name in ("sim", "split"):
            command(name, "sum.yaml", f"{name}/sum")
    if "open_games.md" in manual:
        command("sim", "open.yaml", "sim/open", LOOSE_TOLERANCE)
    for file in target.glob("*/*/result.json"):
        absolute, relative = json.dumps(str(file.parent)), json.dumps(file.parent.name)
        file.write_text(file.read_text().replace(absolute, relative))

    (target / "manual").mkdir()
    for name, page in manual.items():
        if blocks := [f"```{language}\n{text}```\n" for language, text in examples(page)]:
            (target / "manual" / name).write_text("\n".join(blocks))
    shutil.copytree(
        source / "mc_game_ros/scenario/bundled",
        target / "bundled",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    names = {
        "python": runpy.run_path(source / "mc_game_ros/__init__.py")["__all__"],
        "launch": sorted(file.name for file in source.glob("launch/*.py")),
    }
    (target / "names.json").write_text(json.dumps(names) + "\n")


if __name__ == "__main__":
    checkout, folder = Path(sys.argv[1]).resolve(), STORED / sys.argv[2]
    folder.mkdir(parents=True)  # what a release has stored is never written again
    middleware.stay_on_localhost()
    # Without today's profile, Fast DDS 3.2 can crash the first release.
    with tempfile.TemporaryDirectory() as scratch, middleware.starting_middleware():
        os.chdir(scratch)
        store(checkout, folder)
