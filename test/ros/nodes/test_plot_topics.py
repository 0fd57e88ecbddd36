"""What a plotting tool and `ros2 param get` see of an agent."""

from pathlib import Path

import numpy as np
import yaml
from harness import ENDLESS, SMALL
from oracles import assert_near, bundled, cournot_equilibrium, paper_iterates

ANSWER = cournot_equilibrium(yaml.safe_load(SMALL))
NAMES = [name for each in bundled("paper")["clusters"].values() for name in each["agents"]]


def listen(probe, topic):
    from sensor_msgs.msg import JointState

    return probe.listen(JointState, topic)


def parameters(probe, node, *names):
    from rcl_interfaces.srv import GetParameters

    request = GetParameters.Request(names=list(names))
    values = probe.call(GetParameters, f"{node}/get_parameters", request).values
    return [each.string_value or each.double_value for each in values]


def test_the_papers_x_and_y_are_those_of_its_equations(start, probe):
    xs, ys = listen(probe, "agents/b2/x"), listen(probe, "agents/b2/y")
    settings = f"algorithm.initial=0 algorithm.step_size=1e-4 {ENDLESS}"
    start.node("agent", scenario="paper", agent=",".join(NAMES), set=settings)
    probe.wait_for(lambda: len(xs) > 5 and len(ys) > 5)
    assert xs[0].name == [f"{name}_0" for name in NAMES]
    assert ys[0].name == ["b1_0", "b2_0", "b3_0"]
    assert xs[0].header.stamp.sec > 0
    for message in xs[0], xs[5]:
        round_ = int(message.header.frame_id.removeprefix("round "))
        assert_near(message.position, paper_iterates(bundled("paper"), 1e-4, round_)[5], 1e-9)
    round_ = int(ys[5].header.frame_id.removeprefix("round "))
    wanted = paper_iterates(bundled("paper"), 1e-4, round_, trackers=True)[5, 4:7]
    assert_near(ys[5].position, wanted, 1e-9)
    found = parameters(probe, "b2", "mode", "method", "step_size")
    assert found == ["lockstep", "paper", 1e-4]


def test_auto_shows_its_subtrees_gradient_and_the_topics_are_listed_unasked(start, probe):
    game = {"scenario": "small.yaml", "mode": "async", "continuous": True}
    start.node("agent", agent="n1,n2,s1", **game)
    probe.wait_for(lambda: probe.node.count_publishers("/agents/s1/y"))
    xs, ys = listen(probe, "agents/n2/x"), [listen(probe, f"agents/{n}/y") for n in ("n1", "n2")]
    probe.wait_for(lambda: xs and np.allclose(xs[-1].position, ANSWER, atol=1e-5) and all(ys))
    # At the equilibrium the root's sum is zero. A leaf's output costs its teammate in price.
    root, leaf = (each[-1].position for each in ys)
    assert_near(root, [0, 0], 1e-3)
    assert_near(leaf, [ANSWER[1], -ANSWER[0]], 1e-3)
    assert parameters(probe, "n1", "mode", "method", "tolerance") == ["async", "auto", 1e-6]


def test_a_private_cost_has_no_y_topic(start, probe, cli):
    cli("split", "small.yaml", "--set", "algorithm.mode=async", "--out", "own")
    xs, _ = listen(probe, "agents/s1/x"), listen(probe, "agents/s1/y")
    start.node("agent", scenario="own/s1.yaml")
    probe.wait_for(lambda: xs)
    assert not probe.node.count_publishers("/agents/s1/y")


def test_a_users_y_may_be_any_array(start, probe):
    Path("mine.py").write_text(
        "import numpy as np\nfrom mc_game_ros import Method\n"
        "class Odd(Method):\n"
        "    def send(self):\n"
        "        y = np.array([[1, 2], [3, 4]], np.int8) if self.agent.name == 'n1' else None\n"
        "        return self.x, y\n"
        "    def step(self, xs, ys): ...\n"
    )
    ys, none, xs = (listen(probe, f"agents/{topic}") for topic in ("n1/y", "n2/y", "n2/x"))
    start.node("agent", scenario="small.yaml", agent="n1,n2,s1", method="mine.py:Odd", set=ENDLESS)
    probe.wait_for(lambda: ys and len(xs) > 5)
    assert (ys[0].name, list(ys[0].position)) == (["y_0", "y_1", "y_2", "y_3"], [1, 2, 3, 4])
    assert not none
