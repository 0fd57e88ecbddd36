"""Stating a game with sums: its files, their faults, what they give away, and what is written."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from oracles import BUNDLED, assert_near

from mc_game_ros import ScenarioError, load_scenario, make_scenario, simulate, solve

GAME = "def own_problem(agent):\n    return {'Q': 1, 'r': -agent.params['want']}\n"
FILE = "version: 1\ngame: {type: g.py}\nclusters: {c: {block: sum, agents: !file t.csv}}\n"


def roster(text, encoding="utf-8"):
    Path("g.py").write_text(GAME)
    Path("s.yaml").write_text(FILE)
    Path("t.csv").write_bytes(text.encode(encoding))
    return load_scenario("s.yaml").data["clusters"]["c"]["agents"]


@pytest.mark.parametrize(
    "text",
    [
        "name,want,kind\n007,1.5,van\nno,1200,bus\n",
        "Name;want;kind\r\n007;1,5;van\r\nno;1200;bus\r\n\r\n",
        'Our fleet\nwant\tname\tkind\n1.5\t"007"\tvan\n1200\tno\tbus\n',
        ",name,want,kind\n0,007,1.5,van\n1,no,1200,bus\n",
    ],
    ids=["plain", "German", "a title and tabs", "pandas"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_each_row_is_a_member(text, encoding):
    agents = roster(text, encoding)
    assert agents == {"007": {"want": 1.5, "kind": "van"}, "no": {"want": 1200, "kind": "bus"}}
    assert isinstance(agents["no"]["want"], int)


def test_a_guessed_code_page_is_warned_of():
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert roster('name,want\nMüller,"1,200.5"\n', "cp1252") == {"Müller": {"want": 1200.5}}


def test_an_empty_cell_gives_no_parameter():
    agents = roster("name,want,fast\na,1,TRUE\nb,2,\n")
    assert agents == {"a": {"want": 1, "fast": True}, "b": {"want": 2}}


@pytest.mark.parametrize("mark", ",;")
def test_a_cell_may_hold_a_list(mark):
    rows = [("name", "want", "sun", "kind"), ("a", "1", '"[0, 2.5]"', "[new]"), ("b", "2", "3", "")]
    agents = roster("".join(mark.join(row) + "\n" for row in rows))
    assert agents == {
        "a": {"want": 1, "sun": [0, 2.5], "kind": "[new]"},
        "b": {"want": 2, "sun": 3},
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,want\na,[1 2]\n", "line 2: column want: write the list"),
        ('name,want\na,"[1, NaN]"\n', "write the list"),
        ("name;want\na;[1,5]\n", "could be a decimal mark. In a list, put a space"),
        ("id,want\na,1\n", "no column 'name'.*name: COLUMN"),
        ("name,want\n", "no agents"),
        ("name,want\na,1\na,2\n", "line 3: 'a' is already on line 2"),
        ("name,want\na,1\n,2\n", "line 3: this row has no name"),
        ("name,want,want\na,1,2\n", "2 columns are called 'want'"),
        ("name,want\na,1\nb,n/a\n", "line 3: column want: 'n/a' is not a number"),
        ("name,want\na,1,5\n", "is a comma decimal"),
        ("name,want,other\na,1\n", "line 2: 2 cells, and the header has 3"),
        ("name,want\na,1\nTotal,1\n", "row of totals"),
        ("name,wants\na,1\n", "no parameter 'want'; did you mean 'wants'"),
    ],
)
def test_a_faulty_table_is_refused(text, words):
    with pytest.raises(ScenarioError, match=words):
        roster(text)


def stated(problem, **spec):
    cluster = {"block": "sum", "dim": 2, "agents": {"van": {}}, **spec}
    return make_scenario({"c": cluster}, own_problem=lambda _: problem)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (None, "expected a dict"),
        ({"uper": 1}, "did you mean 'upper'"),
        ({"r": [1, 2, 3]}, "r: expected a number or 2"),
        ({"r": [1, np.nan]}, "r: expected finite numbers"),
        ({"Q": -1}, "not convex"),
        ({"Q": [[1, 2], [2, 1]]}, "not convex"),
        ({"A_eq": [[1, 1]]}, "A_eq needs b_eq"),
        ({"A_ub": [[1, 1, 1]], "b_ub": 1}, "A_ub: expected rows of 2"),
        ({"matrix": np.ones((3, 2))}, "matrix: expected 2 rows"),
        ({"abs_cost": {"weight": -1}}, "at least 0"),
    ],
)
def test_a_faulty_problem_is_refused_with_its_members_name(problem, words):
    with pytest.raises(
        ScenarioError, match=f"clusters.c.agents.van: own_problem of van: .*{words}"
    ):
        stated(problem)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: load_scenario("charging", {"algorithm.method": "paper"}),
            "cannot take block: sum",
        ),
        (lambda: load_scenario("cournot", {"clusters.company_a.block": "sum"}), "own_problem"),
        (lambda: stated({}, agents={"a": {"constraints": {"upper": 1}}}), "would be public"),
        (lambda: stated({}, params={"fee": 1}), "for cluster_cost"),
        (lambda: stated({}, block="joint"), "it has no cost"),
        (lambda: load_scenario("cournot", {"shared_constraints.total.upper": 1}), "one dim"),
    ],
)
def test_a_faulty_scenario_is_refused(make, words):
    with pytest.raises(ScenarioError, match=words):
        make()


def test_cluster_cost_always_counts_and_cannot_be_a_helper():
    code = "own_cost = 3\ndef cost(x, agent): return (x[0] - 4) ** 2\n"
    Path("s.yaml").write_text("version: 1\ngame: {type: g.py}\nclusters: {c: {agents: {a: {}}}}")
    Path("g.py").write_text(code + "def cluster_cost(x, cluster): return x[0] ** 2")
    assert_near(solve(load_scenario("s.yaml")).x, [2], 1e-6)
    Path("g.py").write_text(code + "def cluster_cost(values): return sum(values)")
    with pytest.raises(ScenarioError, match="If it is only a helper, rename it"):
        load_scenario("s.yaml")


def test_the_cost_of_a_joint_cluster_counts_once_whoever_is_its_root():
    cluster = {"agents": {name: {} for name in "abc"}, "dim": 1, "graph": "complete"}
    scenario = make_scenario(
        {"c": {**cluster, "params": {"pull": 12}}},
        lambda x, _: x[0] ** 2,
        cluster_cost=lambda x, cluster: -cluster.params["pull"] * x[0],
        algorithm={"mode": "async"},
        network={"events": [{"at": 1, "leave": "a"}]},
    )
    assert_near(solve(scenario).x, [2], 1e-6)
    assert_near(simulate(scenario).x, [3], 1e-6)


def test_a_split_file_has_no_other_members_problem_and_the_digest_has_none(cli):
    marks = {"clusters.north.agents.n2.need": 31.41592, "clusters.north.params.fee": 2.71828}
    cli("split", "charging", "--out", "parts", "--set", *(f"{k}={v}" for k, v in marks.items()))
    texts = {file.name: file.read_text() for file in Path("parts").iterdir()}
    assert [name for name, text in texts.items() if "31.41592" in text] == ["n2.yaml"]
    knows_fee = {name for name, text in texts.items() if "2.71828" in text}
    assert knows_fee == {f"n{k}.yaml" for k in range(1, 11)}
    assert texts["e1.yaml"].count("need") == 1
    whole, part = load_scenario("charging"), load_scenario("parts/n2.yaml")
    assert (whole.digest, whole.public_parts) == (part.digest, part.public_parts)
    assert cli("check", "parts/n2.yaml")[1]["members"]["checked"] == 1


def test_the_run_folder_has_every_member_and_the_text_a_selection(cli, capsys):
    from mc_game_ros.runs.describe import describe

    code, result, _ = cli("sim", "charging", "--out", "run")
    assert code == 0
    rows = list(csv.reader(Path("run/members.csv").read_text().splitlines()))
    assert rows[0][:3] == ["cluster", "agent", "u0"]
    needs = dict(np.loadtxt(BUNDLED / "charging_east.csv", str, delimiter=",", usecols=(0, 4)))
    east = {row[1]: np.array(row[2:], float) for row in rows if row[0] == "east"}
    assert len(rows) == 31
    assert_near([u.sum() for u in east.values()], [float(needs[name]) for name in east], 1e-8)
    assert_near(sum(east.values()), result["decisions"]["east"], 1e-5)
    assert describe(result).count("and 6 more") == describe(result).count("(price)") == 3
    assert cli("report", "run")[0] == 0
    assert "Sums and prices" in Path("run/report.html").read_text()
    shutil.move("run", "elsewhere")
    assert_near(cli("solve", "elsewhere/scenario_as_run.yaml")[1]["x"], result["x"], 1e-6)
    assert json.loads(Path("elsewhere/run.json").read_text())["sums"] == ["north", "east", "south"]


def test_new_writes_a_sum_that_checks_and_runs(cli):
    assert cli("new", "yard", "--kind", "sum")[1]["files"] == ["yard.yaml", "yard.py", "yard.csv"]
    assert cli("check", "yard.yaml")[1]["warnings"] == []
    assert cli("sim", "yard.yaml")[1]["status"] == "converged"
    assert len((BUNDLED / "charging.yaml").read_text().splitlines()) < 40


@pytest.mark.parametrize("wrong", ["own_gradient", "cluster_gradient"])
def test_check_finds_a_wrong_gradient(wrong):
    from mc_game_ros.verify.central.check import check

    gradients = dict.fromkeys(["own_gradient", "cluster_gradient"], lambda v, _: 2 * (v - 3))
    scenario = make_scenario(
        {"c": {"block": "sum", "agents": {"a": {}}}},
        own_cost=lambda u, _: (u[0] - 3) ** 2,
        cluster_cost=lambda x, _: (x[0] - 3) ** 2,
        **{**gradients, wrong: lambda v, _: 3 * (v - 3)},
    )
    who = "agent a" if wrong == "own_gradient" else "cluster c"
    with pytest.raises(ScenarioError, match=f"{who}: its gradient does not match"):
        check(scenario)
