"""Tables as other programs export them: more rows, more columns and other names than are wanted."""

from pathlib import Path

import pytest
from oracles import assert_near

from mc_game_ros import ScenarioError, load_scenario, solve
from mc_game_ros.scenario import document
from mc_game_ros.scenario.build_game import build_game
from mc_game_ros.scenario.document import Document
from mc_game_ros.scenario.text import decode

YEAR = """Prices,,,
Start,Zone,Day ahead,Note
2024-03-30 23:00,01,9,NA
2024-03-31 00:00,01,5.5,ok
2024-03-31T01:00,01,4,NA
2024-03-31 02:00,01,,NA
2024-03-31 03:00,01,3,ok
2024-03-31 03:00,010,8,ok
"""


def read(text, keys=""):
    Path("t.csv").write_text(text, encoding="utf-8")
    return Document(f"!file {{path: t.csv, {keys}}}", "s.yaml", ("params", "p"), Path()).data


@pytest.mark.parametrize(
    ("keys", "numbers"),
    [
        ("column: day_ahead, rows: {start: 2024-03-31, zone: 01}, missing: skip", [5.5, 4, 3]),
        ("rows: {Start: 2024-03-31, Zone: 010}", [8]),
        ("column: DayAhead, rows: {Start: [2024-03-30, 2024-03-31 00:00]}", [9, 5.5]),
        ("column: Day ahead, rows: 2-3", [5.5, 4]),
        ("column: Day ahead, rows: 3-5, missing: skip", [4, 3]),
        ("rows: 1-2", [[1, 9], [1, 5.5]]),
    ],
)
def test_rows_by_value_or_by_place(keys, numbers):
    assert read(YEAR, keys).tolist() == numbers


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (YEAR, "column: Day ahead", "line 6: a number is missing; .*missing: skip"),
        ("day,p\nMon,\nTue,2\n", "column: p", "line 2: a number is missing"),
        ("day,p\nMon,\nTue,2\n", "", "line 2: a number is missing"),
        ("day,p\nMon,about 1\nTue,2\n", "", "line 2: 'about 1' may be a header"),
        ("p\n1\noops\n", "missing: skip", "line 3: 'oops' is not a number"),
        (YEAR, "rows: {Start: 2024-03-3}", "no row has '2024-03-3' .*line 3 has '2024-03-30 23"),
        (YEAR, "rows: {Start: [2024-03-30, 2024-04-01]}", "no row has '2024-04-01'"),
        (YEAR, "rows: {Strat: 1}", "did you mean 'Start'"),
        (YEAR, "rows: 6-7", "fewer than 7 rows"),
        (YEAR, "rows: 0-3", "counted from 1"),
        (YEAR, "rows: [1, 3]", "as in 25-48"),
        (YEAR, "missing: 0", "skip or error"),
        ('"hour,""price"""\n"0,""60.10"""\n"1,""5"""\n', "", "line 1: each whole line is in quo"),
        ('Prices\n"hour;price";\n"0;1,5";\n"1;2,5";\n', "column: price", "each whole line"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(text, keys, words):
    with pytest.raises(ScenarioError, match=words):
        read(text, keys)


def depot(table, reading="p['power']", public="{}", keys="", kind="g.py"):
    """Each van would take 50, if its power allowed."""
    Path("t.csv").write_text(table)
    Path("g.py").write_text(
        "def own_problem(van):\n"
        "    p = van.params\n"
        f"    return {{'Q': 1, 'r': -50, 'upper': {reading}}}"
    )
    Path("s.yaml").write_text(
        f"version: 1\ngame: {{type: {kind}, params: {public}}}\n"
        f"clusters: {{d: {{block: sum, agents: !file {{path: t.csv, {keys}}}}}}}"
    )
    return load_scenario("s.yaml")


@pytest.mark.parametrize("heading", ["Max Power", "MAX_POWER", "maxPower", "Max power (kW)"])
@pytest.mark.parametrize(
    ("reading", "public"),
    [
        ("p['max_power']", "{max_power: 22}"),
        ("p['max_power']", "{}"),
        ("p.get('MaxPower', 22)", "{}"),
        ("(lambda max_power, **_: max_power)(**p)", "{max_power: 22}"),
    ],
)
def test_a_heading_finds_its_parameter(heading, reading, public):
    scenario = depot(f"Name,{heading},Site\nv1,3.7,x\nv2,7.4,y\n", reading, public)
    assert_near(solve(scenario).x, [11.1], 1e-6)


def test_stored_files_have_the_matched_names_and_an_override_wins(cli):
    depot("name,Power,ID\nv1,3.7,NA\nv2,7.4,7\n", public="{power: 22}")
    assert cli("sim", "s.yaml", "--out", "run")[0] == 0
    assert_near(cli("solve", "run/scenario_as_run.yaml")[1]["x"], [11.1], 1e-6)
    changed = load_scenario("s.yaml", {"clusters.d.agents.v1.power": 1})
    assert_near(solve(changed).x, [8.4], 1e-6)


def test_names_that_differ_only_by_case_stay_apart_if_both_are_read():
    assert_near(solve(depot("name,Q\nv,3\n", "p['q'] + p['Q']", "{q: 10}")).x, [13], 1e-6)
    assert_near(solve(depot("name,Power,power\nv,3,4\n")).x, [4], 1e-6)
    with pytest.raises(ScenarioError, match="'Power' and 'POWER' could both be"):
        depot("name,Power,POWER\nv,3,4\n")
    with pytest.raises(ScenarioError, match="`upper` stands among the parameters"):
        depot("name,power,Upper\nv,3,2\n")


def test_built_in_games_and_costs_that_come_later():
    Path("t.csv").write_text("Name,A,B\nn,1,10\n")
    file = "version: 1\nclusters: {c: {agents: !file t.csv}}\ngame: "
    Path("s.yaml").write_text(file + "{type: cournot, params: {price_intercept: 50}}")
    assert_near(solve(built_in := load_scenario("s.yaml")).x, [10], 1e-6)
    Path("s.yaml").write_text(file + "{type: external, params: {price_intercept: 50}}")
    external = load_scenario("s.yaml")
    game = build_game(external.data, external.game.space, built_in.code.game_type)
    assert game.costs["n"].given == {"price_intercept": 50, "a": 1, "b": 10}


SESSIONS = "Session ID;Site;Shared;Age;power\n1;A;NA;NA;12,5\n2;A;S-1;3;0,5\n3;B;NA;4;NA\n"


def test_names_from_any_column_and_gaps_that_nothing_reads():
    scenario = depot(SESSIONS, keys="name: session_id, rows: {site: A}")
    assert scenario.agents == ("1", "2")
    assert_near(solve(scenario).x, [13], 1e-6)
    few = depot(SESSIONS, keys="name: session_id, rows: 1, column: power")
    assert few.data["clusters"]["d"]["agents"] == {"1": {"power": 12.5}}
    by_site = depot(SESSIONS, "p['power'] if p['Site'] == 'A' else 1", keys="name: session_id")
    assert_near(solve(by_site).x, [14], 1e-6)


@pytest.mark.parametrize("reading", ["p['power']", "p.get('power', 22)", "dict(p)['power']"])
def test_a_gap_that_is_read_is_refused(reading):
    with pytest.raises(ScenarioError, match=r"t\.csv, line 4: column power: 'NA' is not a number"):
        depot(SESSIONS, reading, "{power: 22}", "name: Session ID")


@pytest.mark.parametrize(
    ("row", "count", "keys"),
    [("1\n", 13, ""), ("1,", 13, ""), ("a,1,2\n", 7, ""), ("1,2\n", 13, "column: a")],
)
def test_reading_stops_at_the_limit(row, count, keys, monkeypatch):
    """What follows the limit is never parsed, or its fault would be named."""
    monkeypatch.setattr(document, "MAX_DATA", 12)
    with pytest.raises(ScenarioError, match="over the limit"):
        read("a,b\n" + row * count + "\n1 kW,1 kW\n", keys)
    assert read("a,b\n" + row * (count - 1), keys).size == 12


def test_members_count_towards_the_limits_and_a_choice_may_stay_below(monkeypatch):
    many = "name,power\n" + "".join(f"v{k},1\n" for k in range(20_001))
    with pytest.raises(ScenarioError, match="limit of 20,000 members; take fewer"):
        depot(many)
    assert depot(many, keys="rows: 5-6").agents == ("v4", "v5")
    monkeypatch.setattr(document, "MAX_DATA", 3)
    with pytest.raises(ScenarioError, match="over the limit"):
        depot('name,power,day\nv,1,"[1, 2, 3]"\n')


def test_bytes_of_other_code_pages_stay_distinct():
    assert decode(b"\x80 M\x81ller M\x8dller").text == "\u20ac M\\x81ller M\\x8dller"
    with pytest.raises(ScenarioError, match="save it as UTF-8"):
        decode("name;\u043b\u0435\u0441".encode("utf-16-le"))
