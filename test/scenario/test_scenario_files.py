import json

import pytest
import yaml
from oracles import BUNDLED, assert_near, bundled

from mc_game_ros import ScenarioError, load_scenario, simulate
from mc_game_ros.scenario.names import token

CLEAN = """\
version: 1
name: Süd  # café
game:
  type: cournot
  params: {price_intercept: 250, price_slope: 1}
clusters:
  north:
    agents:
      n1: {a: 2.0, b: 10}
      n2: {a: 1.5, b: 12}
    graph: [[n1, n2], [n2, n1]]
  south:
    agents: {s1: {a: 1.0, b: 9}}
algorithm:
  tolerance: 0.000001
"""


def load(tmp_path, content):
    file = tmp_path / "s.yaml"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_scenario(file)


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("0.000001", "1e-6").replace("250", "2.5E2"),
        CLEAN.replace("b: 10", "b:\u00a0010"),
        f"---\n{CLEAN}...\n",
        CLEAN.replace("n1: {", "n1: &first {").replace("{a: 1.0,", "{<<: *first, a: 1.0,"),
    ],
    ids=range(11),
)
def test_files_as_people_save_them(tmp_path, content):
    assert load(tmp_path, content).data == load(tmp_path, CLEAN).data


@pytest.mark.parametrize("names", [("1", "01"), ("no", "on"), ("1e3", "null"), ("robot-2", "1.10")])
def test_names_stay_names(tmp_path, names):
    text = CLEAN.replace("n1", names[0]).replace("n2", names[1]).replace("north", "2024")
    scenario = load(tmp_path, text + f"network: {{events: [{{at: 0, start: {names[1]}}}]}}\n")
    assert scenario.agents == (*names, "s1")
    result = simulate(scenario, out="run")
    assert_near(result.x, simulate(load(tmp_path, CLEAN)).x, 1e-6)
    assert load_scenario("run/scenario_as_run.yaml").agents == scenario.agents


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("tolerance", "tolerence", ["line 15", "algorithm.tolerence", "'tolerance'"]),
        ("clusters", "cluster", ["line 6", "'clusters'"]),
        ("n2: {a", "n1: {a", ["line 10", "duplicate key 'n1'", "line 9"]),
        ("[n2, n1]", "[n2, nn1]", ["line 11", "unknown agent 'nn1'", "'n1'"]),
        ("[n2, n1]", "[n2, s1]", ["line 11", "another cluster"]),
        (", [n2, n1]", "", ["line 11", "n2 cannot reach n1"]),
        ("[[n1, n2], [n2, n1]]", "rign", ["line 11", "'ring'"]),
        ("[n2, n1]", "[n2]", ["line 11", "[from, to]"]),
        ("a: 1.5", "a: 1,5", ["line 10", "decimals with a point"]),
        ("a: 1.5", "a: [1, 5]", ["line 10", "n2.a", "expected a number"]),
        ("a: 1.5, ", "", ["line 10", "needs the parameter 'a'"]),
        ("price_slope", "price_slop", ["line 5", "'price_slope'"]),
        ("type: cournot", "type: cournout", ["line 4", "'cournot'"]),
        ("type: cournot", "type: gone.py", ["line 4", "gone.py"]),
        ("0.000001", ".nan", ["line 15", "finite"]),
        ("tolerance: 0.000001", "step_size: -1", ["line 15", "above 0"]),
        ("tolerance: 0.000001", "initial: {n1: [1, 2]}", ["line 15", "expected 3 numbers"]),
        ("tolerance: 0.000001", "continuous: true", ["line 15", "mode: async"]),
        (
            "    graph",
            "    constraints: {upper: [1, 2, 3]}\n    graph",
            ["line 11", "upper", "expected 2"],
        ),
        ("    graph", "\tgraph", ["line 11", "tabs"]),
        ("version: 1", "version: 2", ["line 1", "upgrade"]),
        ("version: 1\n", "", ["'version: 1'"]),
        ("s1", "n1", ["line 13", "already in cluster 'north'"]),
        ("s1", "n1-", ["line 13", "rename one"]),
        ("algorithm:", "links: [[n1, s1]]\nalgorithm:", ["line 14", "s1 cannot reach n1, n2"]),
        ("algorithm:", "network: {events: [{at: 1, stop: n3}]}\nalgorithm:", ["line 14", "'n3'"]),
        ("250", "!!python/object/apply:os.getcwd []", ["line 5", "not allowed"]),
    ],
)
def test_mistakes_exit_2_and_say_where(cli, tmp_path, old, new, words):
    (tmp_path / "s.yaml").write_bytes(CLEAN.replace(old, new).encode())
    code, answer, err = cli("sim", "s.yaml")
    assert (code, answer["status"]) == (2, "invalid")
    for word in ["s.yaml", *words]:
        assert word in err


LAUGHS = "a0: &a0 [1, 1, 1, 1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(20)
)
CROWD = ", ".join(f"r{i}: {{}}" for i in range(5001))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "not a scenario"),
        (bytes(range(1, 256)), "not YAML"),
        ("#" * (16 * 2**20 + 1), "16 MiB"),
        ("a: " + "[" * 50, "32 levels"),
        ("a: " + "[" * 100_000, "32 levels|nesting depth"),
        (LAUGHS, "2,000,000 values"),
        ("a: &a [*a]", "alias"),
        (CLEAN.replace("s1: {a: 1.0, b: 9}", CROWD), "limit of 5,000"),
        (
            CLEAN.replace("cournot", "quadratic").replace("graph", "dim: 1e9\n    graph"),
            "5,000 entries",
        ),
        (CLEAN + "---\n" + CLEAN, "second YAML document"),
    ],
    ids=range(10),
)
def test_limits(tmp_path, content, words):
    with pytest.raises(ScenarioError, match=words):
        load(tmp_path, content)


def test_bundled_files_meet_the_shipped_schema(cli):
    import jsonschema

    schema = cli("schema")[1]
    jsonschema.Draft7Validator.check_schema(schema)
    for file in BUNDLED.glob("*.yaml"):
        jsonschema.validate(bundled(file.stem), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({**yaml.safe_load(CLEAN), "algorithms": {}}, schema)


def test_tokens():
    names = ["a1", "1", "robot-2", "Süd", "monitor", "車"]
    assert [token(name) for name in names] == ["a1", "n1", "robot_2", "Sud", "nmonitor", "u8eca"]


def test_split_files_hold_one_agents_parameters(cli, tmp_path):
    assert (
        cli("split", "cournot", "--set", "clusters.company_a.agents.a2.b=5.4321", "--out", "f")[0]
        == 0
    )
    assert [f.name for f in (tmp_path / "f").iterdir() if "5.4321" in f.read_text()] == ["a2.yaml"]
    part = load_scenario("f/b1.yaml")
    assert list(part.game.costs) == ["b1"]
    assert not {"tuning", "algorithm"} & set(part.data)
    assert part.digest == load_scenario("cournot").digest
    assert cli("check", "f/b1.yaml")[0] == 0
    assert "needs every agent's cost" in cli("sim", "f/b1.yaml")[2]
    cli("split", "cournot", "--set", "algorithm={method: paper, mode: async}", "--out", "p")
    assert "tuned for async" in cli("check", "--set", "algorithm.mode=lockstep", "p/b1.yaml")[2]
    assert cli("split", "cournot", "--out", "f")[0] == 2
    assert "5.4321" in json.dumps(load_scenario("f/a2.yaml").data)
