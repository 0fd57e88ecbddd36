"""Stored files run the module that they were made with, whatever is installed later."""

import shutil
import sys
from pathlib import Path

import pytest
from oracles import assert_near

from mc_game_ros import ScenarioError, load_scenario, simulate, solve
from mc_game_ros.scenario.writing import to_yaml

FILES = {
    "lab/__init__.py": "",
    "lab/games/__init__.py": "",
    "lab/games/market.py": """
from pathlib import Path
import lab_units
from ..wishes import WISH

MORE = float(Path(__file__).with_name("more.txt").read_text())

def cost(x, agent):
    from lab import late
    return (x[0] - WISH - MORE - lab_units.KILO - late.EXTRA) ** 2
""",
    "lab/games/more.txt": "{0}",
    "lab/wishes.py": "from . import late\nWISH = 10 * {0}\ndef cap(x, params): return x - 9e9",
    "lab/late.py": "EXTRA = 100 * {0}",
    "lab/private.py": "",
    "lab_units.py": "KILO = 1000 * {0}",
}
SCENARIO = """
version: 1
game: {type: lab.games.market, files: [more.txt]}
clusters: {c: {agents: {a: {}}, constraints: {function: cap}}}
"""


def install(digit):
    for name, text in FILES.items():
        (file := Path("lib", name)).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text.format(digit))


@pytest.fixture(autouse=True)
def package(tmp_path, monkeypatch):
    install(1)
    Path("s.yaml").write_text(SCENARIO)
    monkeypatch.syspath_prepend(tmp_path / "lib")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    for name in [name for name in sys.modules if name.split(".")[0] in ("lab", "lab_units")]:
        del sys.modules[name]


def answer(file):
    return solve(load_scenario(file)).x


def test_the_copy_outlives_an_edit_and_a_removal(cli):
    assert cli("sim", "s.yaml", "--out", "run")[0] == cli("split", "s.yaml", "--out", "to")[0] == 0
    assert not Path("to/lab/private.py").exists()
    install(2)
    assert_near(answer("run/scenario_as_run.yaml"), [1111], 1e-6)
    assert_near(answer("s.yaml"), [2222], 1e-6)
    assert_near(answer("to/a.yaml"), [1111], 1e-6)
    shutil.rmtree("lib")
    simulate(load_scenario("run/scenario_as_run.yaml"), out="again")
    shutil.rmtree("run")
    assert_near(answer("again/scenario_as_run.yaml"), [1111], 1e-6)


def test_the_scenario_that_nodes_get_makes_the_same_copy():
    scenario = load_scenario("s.yaml")
    Path("scratch").mkdir()
    Path("scratch/s.yaml").write_text(to_yaml(scenario.as_data()))
    assert load_scenario("scratch/s.yaml").code.copies("g.py") == scenario.code.copies("g.py")


def test_a_copy_that_lacks_a_file_never_falls_back_on_the_package():
    simulate(load_scenario("s.yaml"), out="run")
    Path("run/lab/games/market.py").unlink()
    with pytest.raises(ScenarioError, match=r"there is no file .*market\.py"):
        load_scenario("run/scenario_as_run.yaml")
