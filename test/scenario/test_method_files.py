"""How a scenario names a user's method, and what its copies keep of that."""

import inspect
import shutil
import sys
from pathlib import Path

import numpy as np
import own_methods
import pytest
from harness import SMALL
from oracles import assert_near

from mc_game_ros import ScenarioError, load_scenario, simulate
from mc_game_ros.scenario.split import split
from mc_game_ros.scenario.writing import to_yaml
from mc_game_ros.verify.prepare import prepare

SOURCE = inspect.getsource(own_methods)


@pytest.fixture(autouse=True)
def own_modules(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name in [name for name in sys.modules if name.split(".")[0] in ("lab", "steps")]:
        del sys.modules[name]


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def scenario_with(algorithm, **overrides):
    write("home/mine.py", SOURCE)
    write("home/game.yaml", f"{SMALL}algorithm: {algorithm}\n")
    return load_scenario("home/game.yaml", overrides)


@pytest.mark.parametrize(
    ("algorithm", "words"),
    [
        ("{method: papr}", "did you mean 'paper'"),
        ("{method: mine.py}", "add its class"),
        ("{method: main.py:Still}", "no file.*did you mean 'mine.py'"),
        ("{method: mine:Still}", "no built-in method, Python file or module.*'mine.py'"),
        ("{method: mine.py:Pushpull}", "did you mean 'PushPull'"),
        ("{method: mine.py:np}", "must be a subclass of mc_game_ros.Method"),
        ("{method: mine.py:Method}", "must define send and step"),
        ("{method: mine.py:PushPull}", r"needs the option 'alpha'.*mine.py, line \d"),
        ("{method: mine.py:PushPull, options: {alfa: 1}}", "options.alfa.*did you mean 'alpha'"),
        ("{method: mine.py:Still, options: {agent: 1}}", "takes no option 'agent'"),
        ("{method: paper, options: {alpha: 1}}", "for a method of your own"),
    ],
)
def test_a_wrong_name_or_option_is_named_with_its_line(algorithm, words):
    with pytest.raises(ScenarioError, match=f"game.yaml, line 7: algorithm.*{words}"):
        scenario_with(algorithm)


def test_an_override_may_choose_a_built_in_method_or_a_file_in_the_working_folder():
    own = "{method: mine.py:PushPull, options: {alpha: 0.1}}"
    assert simulate(scenario_with(own, **{"algorithm.method": "auto"})).converged
    write("mine.py", SOURCE.replace("agent, alpha\n", "agent, 1 / 0\n"))
    here = scenario_with(own, **{"algorithm.method": "mine.py:PushPull"})
    assert "ZeroDivisionError" in simulate(here).message


def test_the_digest_covers_the_class_and_its_options():
    def digest(method="PushPull", alpha=0.1, file="mine.py"):
        return scenario_with(f"{{method: {file}:{method}, options: {{alpha: {alpha}}}}}").digest

    write("home/same.py", SOURCE.replace("\n", "\r\n"))
    write("home/other.py", SOURCE.replace("- old", "+ old"))
    given = scenario_with("{options: {alpha: 0.1}}", **{"algorithm.method": own_methods.PushPull})
    assert digest() == digest(file="same.py") == given.digest
    assert len({digest(), digest(alpha=0.2), digest("Gossip"), digest(file="other.py")}) == 4


@pytest.mark.parametrize("how", ["file", "module", "class"])
def test_run_folders_and_split_files_run_from_elsewhere(how, monkeypatch):
    text = SOURCE.replace("agent, alpha\n", "agent, steps.first(alpha)\n")
    folder = "home/lab" if how == "module" else "home/methods"
    write(f"{folder}/steps.py", "def first(values):\n    return values.flat[0]\n")
    write(f"{folder}/mine.py", "from . " * (how == "module") + f"import steps\n{text}")
    write("home/lab/__init__.py", "")
    write("home/game.yaml", SMALL)
    method = {"file": "methods/mine.py:PushPull", "module": "lab.mine:PushPull"}.get(how)
    monkeypatch.syspath_prepend("home" if how == "module" else folder)
    if how == "class":
        monkeypatch.delitem(sys.modules, "mine", raising=False)
        method = __import__("mine").PushPull
    algorithm = {"method": method, "options": {"alpha": np.array([0.1])}}
    scenario = prepare(load_scenario("home/game.yaml", {"algorithm": algorithm})).scenario

    write("scratch/s.yaml", to_yaml(scenario.as_data()))  # as a launcher hands it to the nodes
    first = simulate(load_scenario("scratch/s.yaml"), out="run")
    split(scenario, Path("parts"))
    shutil.rmtree("home")
    sys.modules.pop("steps", None)
    for name in ("run", "parts"):
        shutil.move(name, f"moved_{name}")

    stored = load_scenario("moved_run/scenario_as_run.yaml")
    again = simulate(stored, out="again")
    assert first.converged and (again.rounds, again.method) == (first.rounds, first.method)
    assert_near(again.x, first.x, 0)
    assert {p.name for p in Path("again").rglob("*.py")} - {"__init__.py"} == {
        "mine.py",
        "steps.py",
    }
    assert load_scenario("moved_parts/n1.yaml").digest == stored.digest == scenario.digest
