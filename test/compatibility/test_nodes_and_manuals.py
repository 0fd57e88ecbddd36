"""Today's nodes on each release's files, and on the examples of its manual."""

import json
from pathlib import Path

import pytest
from harness import examples, run_page
from oracles import ROOT, assert_near
from release import ANSWER, NEEDS, RELEASES

from mc_game_ros.ros.processes.middleware import starting_middleware

TOPICS = ("commands", "deployment", "fleets", "networks", "python", "ros", "scenarios", "tutorial")
FIRST = ["README.md", *(f"docs/{topic}.md" for topic in TOPICS)]
PAGES = dict(zip(RELEASES, [FIRST, [*FIRST, "docs/robots.md"]], strict=True))
# Real runs are slow, and test_stored_files.py has every combination without nodes.
EACH_PAIR = pytest.mark.parametrize(
    ("release", "method", "mode"),
    [
        (RELEASES[0], "auto", "lockstep"),
        pytest.param(RELEASES[0], "paper", "async", marks=pytest.mark.slow),
        (RELEASES[1], "auto", "async"),
        pytest.param(RELEASES[1], "paper", "lockstep", marks=pytest.mark.slow),
    ],
    indirect=["release"],
)


@EACH_PAIR
def test_its_split_files_play_together(release, start, method, mode):
    release("split", method, mode, "robots")
    monitor = start.node("monitor", scenario="robots/van1.yaml", out="run")
    agents = [start.node("agent", scenario=f"robots/{name}.yaml") for name in NEEDS]
    for process in (monitor, *agents):
        process.finish()
    assert_near(json.loads(Path("run/result.json").read_text())["x"], ANSWER[:-1], 1e-4)


@EACH_PAIR
def test_the_folder_of_a_real_run_opens_and_runs_again(release, start, cli, method, mode):
    with starting_middleware():  # without today's profile, Fast DDS 3.2 can crash the first release
        release("run", method, mode, "old")
    assert cli("report", "old")[0] == 0
    assert_near(start.run("old/scenario_as_run.yaml").result()["x"], ANSWER[:-1], 1e-4)


@pytest.mark.parametrize(("commit", "page"), [(c, page) for c in PAGES for page in PAGES[c]])
def test_its_documented_examples_run(install, start, commit, page):
    """Unless a later manual starts that page with the same ones, and so has them run anyway."""
    later = [ROOT, *(install(c).source for c in RELEASES[RELEASES.index(commit) + 1 :])]
    old = install(commit).source / page
    same = [examples(root / page)[: len(examples(old))] for root in later if (root / page).exists()]
    assert examples(old) in same or run_page(old, start) > 0
