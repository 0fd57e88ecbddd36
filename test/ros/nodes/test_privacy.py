"""A node with a private cost tells no other node its parameters, or its code."""

import re
import sys
from pathlib import Path

import pytest

import mc_game_ros

SECRET, OTHER_SECRET = "7.3125", "5.4375"
GAME = """
def cost(x, agent):
    want, weight = agent.params["want"], agent.params["weight"]
    if weight * agent.params["scale"] < 0 or __import__("os").path.exists("broken"):
        raise ValueError(f"trade secret {want}")
    return weight * (x[agent.block][agent.index] - 2 * want) ** 2
"""
FILE = """
version: 1
only: %s
game: {type: game.py, params: {scale: 1}}
clusters: {A: {agents: {a: %s}}, B: {agents: {b: %s}}}
algorithm: {mode: async, continuous: true, open: true}
"""


@pytest.fixture(autouse=True)
def files(own_folders):
    Path("game.py").write_text(GAME)
    Path("a.yaml").write_text(FILE % ("a", f"{{want: {SECRET}, weight: 1}}", "{}"))
    Path("b.yaml").write_text(FILE % ("b", "{}", "{want: 1, weight: 1}"))


class Rival:
    """Reads all that a node says in words."""

    def __init__(self, probe, agent):
        from diagnostic_msgs.msg import DiagnosticArray
        from rcl_interfaces.msg import Log, ParameterEvent
        from sensor_msgs.msg import JointState
        from std_msgs.msg import String

        self._probe, self._agent = probe, agent
        self.events = probe.listen(ParameterEvent, "/parameter_events")
        self.logs = probe.listen(Log, "/rosout")
        self.diagnostics = probe.listen(DiagnosticArray, "diagnostics")
        self.healths = probe.listen(String, f"agents/{agent}/health")
        self.own = probe.listen(JointState, f"agents/{agent}/own")

    def sees(self, decision):
        def is_there():
            return self.own and list(self.own[-1].position) == pytest.approx([decision], abs=1e-4)

        self._probe.wait_for(is_there)

    def dump(self):
        from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters

        def ask(kind, service, **request):
            return self._probe.call(kind, f"{self._agent}/{service}", kind.Request(**request))

        names = list(ask(ListParameters, "list_parameters").result.names)
        assert "scenario" in names
        assert not {"set", "params", "params.want"} & set(names)
        return [
            ask(DescribeParameters, "describe_parameters", names=names),
            *(ask(GetParameters, "get_parameters", names=n) for n in (names, ["params.want"])),
        ]

    def assert_learns_nothing(self, *more):
        heard = [self.events, self.logs, self.diagnostics, self.healths, self.own, *more]
        secrets = "|".join(rf"(?<!\d){re.escape(s)}(?!\d)" for s in (SECRET, OTHER_SECRET))
        assert not re.findall(f".{{0,80}}(?:{secrets}|trade secret).{{0,80}}", str(heard))
        assert all('"revision": 0,' in health.data for health in self.healths)


@pytest.mark.parametrize(
    ("agent", "arguments"),
    [
        ("a", ["set:=clusters.A.agents.a.weight=" + OTHER_SECRET]),
        ("a", ["params.weight:=" + OTHER_SECRET]),
        ("c", ["agent:=c", "join:=A", f"params:=want={SECRET} weight={OTHER_SECRET}"]),
    ],
)
def test_parameters_can_be_set_and_not_read(start, probe, agent, arguments):
    from std_msgs.msg import String

    rival = Rival(probe, agent)
    mc_game_ros.EmbeddedAgent(probe.node, "b.yaml")
    if agent == "c":
        mc_game_ros.EmbeddedAgent(probe.node, "a.yaml")
    flags = [word for argument in arguments for word in ("-p", argument)]
    node = start.node("agent", *flags, scenario="a.yaml")
    rival.sees(2 * float(SECRET))
    dump = rival.dump()

    refusals = [
        probe.set_parameter(agent, *change) for change in [("params.weight", -1), ("params.wan", 1)]
    ]
    assert not refusals[1].successful
    assert "want" not in refusals[1].reason
    probe.wait_for(lambda: f"trade secret {SECRET}" in node.log and "mean 'want'" in node.log)
    assert probe.set_parameter(agent, "params.want", float(OTHER_SECRET)).successful
    rival.sees(2 * float(OTHER_SECRET))
    probe.repeat(f"agents/{agent}/set_params", String(data=f"{{want: {SECRET}}}"))
    rival.sees(2 * float(SECRET))
    rival.assert_learns_nothing(dump, refusals, rival.dump())


def test_a_cost_that_fails_is_quoted_only_on_its_own_host(start, probe):
    rival = Rival(probe, "a")
    mate = mc_game_ros.EmbeddedAgent(probe.node, "b.yaml")
    node = start.node("agent", scenario="a.yaml")
    rival.sees(2 * float(SECRET))
    Path("broken").touch()
    probe.wait_for(lambda: f"trade secret {SECRET}" in node.log)
    for messages in (rival.own, rival.healths, rival.diagnostics):
        probe.wait_for(lambda heard=messages: "a: its cost fails" in str(heard))
    probe.wait_for(lambda: "trade secret 1" in mate.trouble)
    rival.assert_learns_nothing()


def test_a_newcomer_whose_cost_fails_is_not_quoted(start, probe):
    rival = Rival(probe, "c")
    for name in "ab":
        mc_game_ros.EmbeddedAgent(probe.node, f"{name}.yaml")
    given = {"agent": "c", "join": "A", "params": f"want={SECRET} weight=-1"}
    node = start.node("agent", scenario="b.yaml", **given)
    probe.wait_for(lambda: node.poll() is not None)
    assert f"trade secret {SECRET}" in node.finish(2).log
    rival.assert_learns_nothing()


def test_the_refusal_of_an_update_does_not_quote_the_cost(start, probe):
    nodes = [start.node("agent", scenario=f"{name}.yaml") for name in "ab"]
    Rival(probe, "a").sees(2 * float(SECRET))
    change = ("b.yaml", "--set", "game.params.scale=-1", "clusters.B.agents.b.weight=-1")
    update = start(sys.executable, "-m", "mc_game_ros", "update", *change, "--json")
    assert re.search("the cost of . fails", update.result(2)["message"])
    assert "trade secret" not in update.log
    probe.wait_for(lambda: any("trade secret" in node.log for node in nodes))


def test_a_shared_file_keeps_its_parameters_readable(start, probe):
    from rcl_interfaces.srv import GetParameters

    start.node("agent", "-p", "params.a:=3.5", scenario="small.yaml", agent="n1", mode="async")
    request = GetParameters.Request(names=["params.a", "params.b"])
    values = probe.call(GetParameters, "n1/get_parameters", request).values
    assert [value.double_value for value in values] == [3.5, 10]


def test_a_misspelt_parameter_is_refused_at_the_start(start):
    node = start.node("agent", "-p", "params.wnat:=3", scenario="a.yaml")
    assert "unknown parameter 'wnat'; did you mean 'want'?" in node.finish(2).log
