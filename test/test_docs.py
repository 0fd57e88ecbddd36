"""Runs the commands and the code in the docs, a page at a time and in order."""

import importlib.util
import re
import sys

import pytest
from harness import examples, optional_library, run_examples
from oracles import ROOT

import mc_game_ros

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_a_page_runs(page, start):
    assert run_examples(examples(page), start) > 0


@pytest.mark.parametrize(
    "text",
    [text for page in PAGES for _, text in examples(page) if optional_library(text)],
    ids=optional_library,
)
def test_an_example_runs_where_its_library_is_installed(text, start):
    library = optional_library(text)
    if not importlib.util.find_spec(library):
        pytest.skip(f"{library} is not installed: pip install {library}")
    start(sys.executable, "-c", text).finish()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_launch_files_and_arguments_exist(page):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\(([\w./]*)(?:#([\w-]+))?\)", text):
        target = target or page.name
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            assert anchor in [
                re.sub("[.,':`]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
    declared = (ROOT / "mc_game_ros" / "ros" / "launching.py").read_text()
    declared += (ROOT / "mc_game_ros" / "ros" / "nodes" / "parameters.py").read_text()
    for name, arguments in re.findall(r"ros2 launch mc_game_ros (\S+\.py)(.*)", text):
        assert (ROOT / "launch" / name).is_file()
        assert all(f'"{key}"' in declared for key in re.findall(r"(\w+):=", arguments))


def test_the_readme_shows_what_the_command_prints(start):
    shown = re.search(r"^\.\.\.\n(.*?)^\.\.\.", PAGES[0].read_text("utf-8"), re.M | re.S)[1]
    assert shown in start(sys.executable, "-m", "mc_game_ros", "run", "cournot").finish().log


def test_the_guide_to_the_paper_shows_the_templates_class():
    template = (ROOT / "mc_game_ros" / "cli" / "templates" / "method.py").read_text("utf-8")
    page = (ROOT / "docs" / "paper.md").read_text("utf-8")
    shown = re.search(r"^```py\n(.*?)^```", page, re.M | re.S)[1]
    statements = [line for line in shown.splitlines() if "def " not in line]
    assert len(statements) > 10 and all(line in template for line in statements)


def test_the_public_api_is_documented():
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in mc_game_ros.__all__:
        assert f"`{name}" in text
        assert getattr(mc_game_ros, name).__name__ == name
