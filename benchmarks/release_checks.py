"""The checks before a release: runs each benchmark that the docs quote, and refreshes its figures.

A check is a `text` block whose first line is `$ python benchmarks/...`. Its output replaces the
rest of that block. What has passed is kept in .release for as long as the code stays the same, so
a run that was stopped goes on where it was. The machine should be idle.

A benchmark prints its figures on stdout, and its progress on stderr.
"""

from __future__ import annotations

import argparse
import hashlib
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_BLOCK = re.compile(r"^```text\n\$ python (benchmarks/[^\n]*)\n(.*?)^```", re.M | re.S)
_CODE = ("mc_game_ros", "benchmarks", "launch")
_LONGEST = 1200  # seconds: the checks take a few minutes each, so one that takes this long hangs


def commands(page: Path) -> list[str]:
    return [command for command, _ in _BLOCK.findall(page.read_text("utf-8"))]


def code_digest(root: Path) -> str:
    files = sorted(file for folder in _CODE for file in (root / folder).rglob("*"))
    sources = (file for file in files if file.is_file() and "__pycache__" not in file.parts)
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()[:12]


def run(root: Path, command: str, log: Path) -> bool:
    """Its output is in `log` only once it has passed."""
    draft = log.with_suffix(".failed")
    with tempfile.TemporaryDirectory() as home, draft.open("wb") as output:
        settings = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_HOME": home}
        arguments = [
            "timeout",
            "--foreground",
            str(_LONGEST),
            sys.executable,
            *shlex.split(command),
        ]
        code = subprocess.call(arguments, cwd=root, stdout=output, env=os.environ | settings)
    if code == 0:
        draft.replace(log)
    return code == 0


def refresh(page: Path, command: str, output: str) -> None:
    def block(found: re.Match[str]) -> str:
        return (
            f"```text\n$ python {command}\n{output.rstrip()}\n```"
            if found[1] == command
            else found[0]
        )

    page.write_text(_BLOCK.sub(block, page.read_text("utf-8")), "utf-8")


def check(root: Path, words: list[str]) -> list[str]:
    """Returns the commands that have failed."""
    kept = root / ".release" / code_digest(root)
    kept.mkdir(parents=True, exist_ok=True)
    failed = []
    for page in sorted((root / "docs").glob("*.md")):
        for command in commands(page):
            if words and not any(word in command for word in words):
                continue
            log, began = kept / (re.sub(r"\W+", "_", command) + ".txt"), time.monotonic()
            if log.exists() or run(root, command, log):
                refresh(page, command, log.read_text("utf-8"))
                print(f"passed in {time.monotonic() - began:4.0f} s: {command}", flush=True)
            else:
                failed.append(command)
                print(f"FAILED: {command}; see {log.with_suffix('.failed')}", flush=True)
    return failed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the checks whose commands have one of these")
    sys.exit(bool(check(ROOT, parser.parse_args().words)))
