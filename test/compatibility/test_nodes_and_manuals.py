"""Today's nodes on each release's files, and on the examples of its manual."""

import json
import re
from pathlib import Path

import pytest
from harness import examples, run_examples
from oracles import ROOT, assert_near
from release import ANSWER, FULL_TOLERANCE, NEEDS, RELEASES, STORED, stored_names

# Real runs are slow, and test_stored_files.py has every combination without nodes.
QUICK = ("110b37d/auto_lockstep", "733a210/auto_async", "76957ae/paper_lockstep")
STANDS_ALONE = re.compile(r"mc-game \w+ cournot .*\n")  # a block that needs none before it


def each_method_and_mode(kind):
    marks = {True: (), False: pytest.mark.slow}
    return [
        pytest.param(name, marks=marks[name.replace(f"{kind}/", "") in QUICK])
        for name in stored_names(f"{kind}/*_*")
    ]


@pytest.mark.parametrize("name", each_method_and_mode("split"))
def test_its_split_files_play_together(stored, start, name):
    stored(name)
    monitor = start.node("monitor", scenario="old/van1.yaml", out="run")
    agents = [start.node("agent", scenario=f"old/{agent}.yaml") for agent in NEEDS]
    for process in (monitor, *agents):
        process.finish()
    assert_near(json.loads(Path("run/result.json").read_text())["x"], ANSWER[:-1], 1e-4)


@pytest.mark.parametrize("name", each_method_and_mode("run"))
def test_the_folder_of_a_real_run_runs_again(stored, start, name):
    run = start.run(stored(name) / "scenario_as_run.yaml", "--set", FULL_TOLERANCE)
    assert_near(run.result()["x"], ANSWER[:-1], 1e-4)


def still_to_run(name):
    """The examples of a stored page, less those that are run anyway with a later one."""
    release, _, page = Path(name).parts
    later = [STORED / each / "manual" for each in RELEASES[RELEASES.index(release) + 1 :]]
    pages = [folder / page for folder in (ROOT, ROOT / "docs", *later)]
    theirs = [examples(each) for each in pages if each.exists()]
    blocks = examples(STORED / name)
    if STANDS_ALONE.fullmatch(blocks[-1][1]) and any(blocks[-1] in each for each in theirs):
        blocks.pop()
    return [] if any(each[: len(blocks)] == blocks for each in theirs) else blocks


@pytest.mark.parametrize("name", list(filter(still_to_run, stored_names("manual/*.md"))))
def test_its_documented_examples_run(start, name):
    assert run_examples(still_to_run(name), start) > 0
