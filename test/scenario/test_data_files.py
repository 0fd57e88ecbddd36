"""`!file`, arrays among the parameters, and what run folders and split files carry."""

import pickle
import shutil

import numpy as np
import pytest
from oracles import assert_near
from scipy import sparse

from mc_game_ros import ScenarioError, load_scenario, make_scenario, simulate
from mc_game_ros.scenario.document import Document

PRICES = [1.5, 1234.25, -3.0]


def read(tmp_path, content, tag="!file day.csv"):
    data = content if isinstance(content, bytes) else content.encode()
    (tmp_path / "day.csv").write_bytes(data)
    return Document(tag, "s.yaml", ("params", "p"), tmp_path).data


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n1234.25\n-3\n",
        "1.5,1234.25,-3",
        "p\n\uff11\uff0e\uff15\n1234.25\n-3\n",
        "1.5 1234.25 -3\n",
        "# price\n1.500000000000000000e+00\n1.23425e+03\n-3e0\n",
        "\ufeffprice\r\n1.5\r\n\r\n1234.25\r\n-3\r\n\r\n",
        "Prices for 2024,,\n,,\nday,price,\nMon,1.5,\n,,\nTue,1234.25,\nWed,-3,\n",
        "Year,2024\n\nday,price\nMon,1.5\nTue,1234.25\nWed,-3\n",
        ",price\n0,1.5\n1,1234.25\n2,-3\n",
        'price\n1.5\n"1,234.25"\n-3\n',
        "Preis\n1,5\n1234,25\n-3\n",
        "Preis\n1,50\n1234,25\n-3,00\n",
        '"1,5"\n"1234,25"\n"-3"\n',
        "Tag;Preis\n01.02.2024;1,5\n02.02.2024;1.234,25\n03.02.2024;\u22123\n",
        "sep=;\nheure;prix\n00:00;1,5\n01:00;1\u00a0234,25\n02:00;-3\n",
        "day\tprice\nMon\t1.5\nTue\t1234.25\nWed\t-3\n".encode("utf-16"),
        "Tag;Gebühr\nMo;1,5\nDi;1234,25\nMi;-3\n".encode("cp1252"),
    ],
)
def test_a_column_as_spreadsheets_save_it(content, tmp_path):
    assert read(tmp_path, content).tolist() == PRICES


def test_columns_by_name_and_whole_tables(tmp_path):
    table = "Day ahead;;\nhour;Price;load\n;ct;kW\n0;1,5;7\n1;1234,25;8\n2;-3;9\n"
    assert read(tmp_path, table, "!file {path: day.csv, column: price}").tolist() == PRICES
    both = read(tmp_path, table, "!file {path: day.csv, column: [load, hour]}")
    assert both.tolist() == [[7, 0], [8, 1], [9, 2]]
    assert read(tmp_path, table).shape == (3, 3)
    assert read(tmp_path, "1,5\n2,5", "!file {path: day.csv, decimal: ','}").tolist() == [1.5, 2.5]
    assert read(tmp_path, "1,5\n2,5", "!file {path: day.csv, decimal: .}").shape == (2, 2)


@pytest.mark.parametrize(
    ("content", "column", "words"),
    [
        ("1,5\n2,5\n", None, "day.csv, line 1: '1,5' could be one number or two"),
        ("h;p\n0;1.234\n1;5.678\n", None, "line 2: '1.234' could be 1.234 or 1234"),
        ("h;p\n0;1.5\n1;5,5\n", None, "line 3: '5,5' is not a number, with '.'"),
        ("p\nn/a\n2\n3\n", None, "line 2: 'n/a' is not a number"),
        ("p\nabout 1.5\n2\n", None, "line 2: 'about 1.5' may be a header or a spoilt number"),
        ("p\nabout 1.5\n2\n", "p", "line 2: 'about 1.5' is not a number"),
        ("p\n12 kW\n2\n", None, "line 2: '12 kW' is not a number"),
        ("p\n1\n2\noops\n4\n", None, "line 4: 'oops' is not a number"),
        ("h,p\n0,1\n1,\n2,3\n", "p", "line 3: a number is missing"),
        ("h,p\n0,1,5\n1,2,5\n", "p", "line 2: 3 cells"),
        ("h,p\nMon,1\nTotal,1\n", "p", "line 3: this looks like a row of totals"),
        ("p,p\n0,1\n", "p", "line 1: 2 columns are called 'p'"),
        ("hour,price\n0,1\n", "prize", "no column 'prize'; did you mean 'price'"),
        ("price\n", None, "holds no numbers"),
        ("", None, "holds no numbers"),
        (b"PK\x03\x04", None, "workbook"),
    ],
)
def test_what_is_doubtful_is_refused_with_its_line(content, column, words, tmp_path):
    with pytest.raises(ScenarioError, match=words):
        read(tmp_path, content, f"!file {{path: day.csv, column: {column or 'null'}}}")


def test_npy_files_are_never_unpickled_and_have_limits(tmp_path):
    def load(name):
        return Document(f"!file {name}", "s.yaml", ("params", "p"), tmp_path).data

    np.save("whole.npy", np.arange(6, dtype=">i4").reshape(2, 3))
    assert load("whole.npy").tolist() == [[0, 1, 2], [3, 4, 5]]
    np.save("objects.npy", np.array([{}], dtype=object))
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps([1.0]))
    (tmp_path / "short.npy").write_bytes((tmp_path / "whole.npy").read_bytes()[:-4])
    np.save("large.npy", np.zeros(1_000_001, dtype=np.int8))
    faults = {"objects": "never unpickled", "pickle": "not a sound", "short": "cut short"}
    for name, words in {**faults, "large": "limit of 1,000,000", "hole": "did you mean"}.items():
        with pytest.raises(ScenarioError, match=words):
            load(f"{name}.npy")


def test_a_message_cannot_name_a_file():
    with pytest.raises(ScenarioError, match="not allowed here"):
        Document("{a: !file day.csv}", "the message", ("params",))


GAME = """
import numpy as np
from helper import square

def cost(x, agent):
    assert type(agent.params["want"]) is np.ndarray and type(agent.params["tags"]) is list
    return square(x[agent.block] - 2 * agent.params["want"][:2])
"""
SCENARIO = """
version: 1
game: {type: game.py, files: [helper.py, tables], params: {tags: [1, 2]}}
clusters:
  A:
    agents: {a: {want: !file a.csv}}
    dim: 2
    constraints: {upper: !file {path: limits.csv, column: most}}
  B:
    agents: {b: {want: !file b.npy}}
    dim: 2
    constraints: {A_ub: !file row.csv, b_ub: !file one.csv}
"""


def test_run_folders_and_split_files_carry_what_they_need(cli, tmp_path):
    source = tmp_path / "source"
    (source / "tables").mkdir(parents=True)
    files = {"game.py": GAME, "s.yaml": SCENARIO, "helper.py": "def square(v): return v @ v"}
    files |= {"a.csv": "want\n1.0625\n7\n", "limits.csv": "entry,most\n0,9\n1,9\n"}
    for name, text in {**files, "row.csv": "1,1", "one.csv": "10", "tables/t.txt": ""}.items():
        (source / name).write_text(text)
    np.save(source / "b.npy", np.full(20_000, 4.0))
    assert cli("sim", source / "s.yaml", "--out", "run")[0] == 0
    assert cli("split", source / "s.yaml", "--out", "parts")[0] == 0
    shutil.rmtree(source)
    assert_near(
        cli("sim", "run/scenario_as_run.yaml", "--out", "again")[1]["x"], [2.125, 9, 5, 5], 1e-6
    )
    assert all((tmp_path / to / "tables" / "t.txt").exists() for to in ("again", "parts"))
    assert load_scenario("parts/a.yaml").game.costs["a"].given["want"].tolist() == [1.0625, 7]
    assert "1.0625" not in (tmp_path / "parts" / "b.yaml").read_text()
    assert "want" not in (tmp_path / "parts" / "a.yaml").read_text().split("B:")[1]


def test_each_game_gets_its_own_helper_even_unlisted(cli, tmp_path):
    for answer in (1, 2):
        (folder := tmp_path / f"game{answer}").mkdir()
        (folder / "wishes.py").write_text(f"WISH = {answer}")
        (folder / "g.py").write_text(
            "from wishes import WISH\ncost = lambda x, a: (x[0] - WISH) ** 2"
        )
        (folder / "s.yaml").write_text(
            "{version: 1, game: {type: g.py}, clusters: {A: {agents: {a: }}}}"
        )
        assert_near(cli("sim", folder / "s.yaml", "--out", f"run{answer}")[1]["x"], [answer], 1e-6)
        assert (tmp_path / f"run{answer}" / "wishes.py").read_text() == f"WISH = {answer}"


def test_an_array_stays_an_array_and_a_list_a_list():
    seen = {}

    def cost(x, agent):
        seen.update(agent.params)
        return ((x - (2 * agent.params["w"]).sum()) ** 2).sum()

    given = {"w": np.array([1, 2]), "pair": [1, 2], "none": np.zeros((0, 2))}
    scenario = make_scenario({"A": {"agents": {"a": given}}}, cost)
    assert_near(simulate(scenario).x, [6], 1e-6)
    changes = {"w": [3.0, 4.0, 5.0], "pair": np.array([7]), "none": [[1, 2]]}
    scenario.game.costs["a"].with_params(changes).value(np.zeros(1))
    assert (seen["w"].dtype, seen["pair"], seen["none"].shape) == (int, [7], (1, 2))


def test_sparse_matrices_and_one_initial_vector():
    scenario = make_scenario(
        {"A": {"agents": {"a": {"Q": sparse.identity(2, format="csr")}}, "dim": 2}},
        game={"type": "quadratic"},
        shared_constraints={"A_eq": sparse.coo_matrix([[1, 1]]), "b_eq": [2]},
        algorithm={"initial": np.array([5, -3]), "max_rounds": 100},
    )
    assert_near(simulate(scenario).x, [1, 1], 1e-6)
    first = simulate(load_scenario("cournot", {"algorithm.initial": list(range(10))}), out="run")
    assert first.converged
    with pytest.raises(ScenarioError, match="expected 10 numbers"):
        load_scenario("cournot", {"algorithm.initial": [1, 2]})
