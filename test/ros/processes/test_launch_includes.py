"""The launch files inside other people's, in Python and in XML, through the real `ros2 launch`."""

import json
import signal

import pytest
from harness import NEEDS_LAUNCH, wait_for
from oracles import ROOT

pytestmark = NEEDS_LAUNCH
HEAD = """
from launch import LaunchDescription
from launch.actions import *
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import PushRosNamespace

def generate_launch_description():
    return LaunchDescription([
"""


def python(kind, *parts):
    if kind == "include":
        file, arguments = ROOT / "launch" / f"{parts[0]}.launch.py", parts[1]
        return f"IncludeLaunchDescription('{file}', launch_arguments={arguments}.items())"
    if kind == "group":
        return f"GroupAction([{', '.join(python(*part) for part in parts)}])"
    return {
        "arg": "DeclareLaunchArgument('{}', default_value='{}')",
        "push": "PushRosNamespace(LaunchConfiguration('{}'))",
        "show": "LogInfo(msg=['{0} is <', LaunchConfiguration('{0}'), '>'])",
        "run": "ExecuteProcess(cmd=['sh', '{}'], output='screen')",
    }[kind].format(*parts)


def xml(kind, *parts):
    if kind == "include":
        arguments = "".join(f'<arg name="{k}" value="{v}"/>' for k, v in parts[1].items())
        return f'<include file="{ROOT}/launch/{parts[0]}.launch.py">{arguments}</include>'
    if kind == "group":
        return f"<group>{''.join(xml(*part) for part in parts)}</group>"
    return {
        "arg": '<arg name="{}" default="{}"/>',
        "push": '<push-ros-namespace namespace="$(var {})"/>',
        "show": '<log message="{0} is &lt;$(var {0})&gt;"/>',
        "run": '<executable cmd="sh {}" output="screen"/>',
    }[kind].format(*parts)


@pytest.fixture(params=["py", "xml"])
def parent(request, start, tmp_path):
    def launch(*parts):
        file = tmp_path / f"parent.launch.{request.param}"
        if request.param == "py":
            file.write_text(HEAD + ",\n".join(python(*part) for part in parts) + "])\n")
        else:
            file.write_text(f"<launch>{''.join(xml(*part) for part in parts)}</launch>")
        return start("ros2", "launch", file)

    return launch


def stored(folder, name):
    file = folder / f"{name}.json"
    return json.loads(wait_for(lambda: file.exists() and file.read_text()))


@pytest.mark.parametrize("bad", [{"method": "paper", "step_size": "9"}, {"tolerance": "soon"}])
def test_the_parent_runs_on_after_a_bad_game_and_then_exits_non_zero(parent, tmp_path, bad):
    (tmp_path / "driver.sh").write_text("until [ -e enough ]; do sleep 0.1; done; echo drove on")
    run = parent(("run", "driver.sh"), ("include", "game", {"scenario": "small.yaml", **bad}))
    wait_for(lambda: "The game did not end well" in run.log)
    (tmp_path / "enough").touch()
    assert "drove on" in run.finish(1).log


def test_defaults_reach_neither_the_next_include_nor_the_parent(parent, tmp_path):
    run = parent(
        ("arg", "processes", "1"),
        ("include", "fleet", {"out": "fleet"}),
        ("include", "cournot", {"out": "cournot"}),
        ("group", ("include", "lossy", {"out": "lossy", "namespace": "lossy"})),
        ("arg", "namespace", "mine"),
        ("show", "namespace"),
    )
    for name, mode in (("cournot", "lockstep"), ("lossy", "async")):
        assert stored(tmp_path / name, "result")["status"] == "converged"
        assert stored(tmp_path / name, "run")["mode"] == mode
    run.send_signal(signal.SIGINT)
    assert "namespace is <mine>" in run.finish().log
    assert "[a1_to_c3-" in run.log  # the parent's own `processes` did arrive


@pytest.mark.parametrize(("own", "where"), [({}, "/b1"), ({"namespace": "lab"}, "/b1/lab")])
def test_a_namespace_that_the_parent_pushes_is_applied_once(parent, probe, own, where):
    parent(
        ("arg", "namespace", "b1"),
        ("arg", "scenario", "small.yaml"),
        ("group", ("push", "namespace"), ("include", "agent", {"agent": "n1", **own})),
    )

    def found():
        return [name for name, _ in probe.node.get_topic_names_and_types() if "n1/n2/x" in name]

    assert probe.wait_for(found) == [f"{where}/edges/n1/n2/x"]


@pytest.mark.parametrize(
    ("odd", "common", "has_monitor", "place"),
    [
        ({"method": "paper", "step_size": "0.1"}, {}, True, "algorithm.method"),
        ({"run_id": "7"}, {}, True, "run_id"),
        ({"mode": "async"}, {}, False, "algorithm.mode"),
        (
            {"set": "game.params.price_intercept=9"},
            {"mode": "async", "continuous": "true"},
            True,
            "game.params.price_intercept",
        ),
    ],
)
def test_includes_that_disagree_end_and_nothing_else_does(
    parent, tmp_path, odd, common, has_monitor, place
):
    def include(name, **own):
        given = {"scenario": "small.yaml", "set": "algorithm.stall_after=1", **common, **own}
        return ("group", ("include", name, given))

    (tmp_path / "driver.sh").write_text("until [ -e enough ]; do sleep 0.1; done; echo drove on")
    run = parent(
        ("run", "driver.sh"),
        include("cluster", cluster="north", processes="1"),
        include("cluster", cluster="south", **odd),
        *[include("monitor")] * has_monitor,
    )
    wait_for(lambda: f"Its includes disagree on {place}." in run.log)
    (tmp_path / "enough").touch()
    assert "drove on" in run.finish(1).log
