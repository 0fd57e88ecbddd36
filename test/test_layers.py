"""Imports point down only, and only the ROS layer touches ROS."""

import ast
import re
import subprocess
import sys

from oracles import ROOT

PACKAGE = ROOT / "mc_game_ros"
# From the bottom up. A file is in the layer that names the most of its path.
LAYERS = [
    {"digest", "errors", "reasons", "source_lines", "version"},
    {"numerics", "game/graphs"},
    {"game"},
    {"game/builtin", "methods"},
    {"scenario"},
    {"protocol"},
    {"protocol/open_game"},
    {"verify", "robots"},
    {"runs"},
    {"runs/report"},
    {"live"},
    {"sim", "ros/transport"},
    {"verify/central", "robots/ros"},
    {"ros/nodes", "sim/simulation"},
    {"ros/processes", "sim/backtest"},
    {"sim/simulate"},
    {"ros"},
    {"cli"},
    {"__init__", "__main__"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
ROS = re.compile(r"rclpy|launch|launch_ros|\w+_interfaces|\w+_msgs")
IMPURE = {"time", "threading", "socket", "os", "pathlib", "asyncio", "subprocess", "logging"}


def layer_of(parts):
    return next(filter(HEIGHT.__contains__, ("/".join(parts[:2]), parts[0])))


def imports():
    """The importing file's path, and the layer or the outside package that it imports."""
    for file in PACKAGE.rglob("*.py"):
        parts = file.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((parts, alias.name.split(".")[0]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield parts, node.module.split(".")[0]
            elif isinstance(node, ast.ImportFrom):
                base = *parts[: -node.level], *filter(None, (node.module or "").split("."))
                names = (alias.name for alias in node.names if base or alias.name in HEIGHT)
                yield from ((parts, "." + layer_of((*base, name))) for name in names)


def test_imports_point_down():
    inner = {(layer_of(parts), name[1:]) for parts, name in imports() if name.startswith(".")}
    assert {("sim", "protocol"), ("ros/nodes", "robots/ros")} <= inner
    assert [(a, b) for a, b in inner if a != b and HEIGHT[a] <= HEIGHT[b]] == []


def test_only_the_ros_layers_import_ros():
    layers = {layer_of(parts) for parts, name in imports() if ROS.fullmatch(name)}
    assert layers
    assert all("ros" in layer.split("/") for layer in layers)


def test_agents_and_navigators_have_no_io_clock_thread_or_lock():
    pure = "methods", "protocol", "protocol/open_game", "robots"
    assert not {name for parts, name in imports() if layer_of(parts) in pure} & IMPURE


def test_of_the_agents_code_only_the_codec_knows_of_bytes():
    packers = {parts[:2] for parts, name in imports() if name == "struct"}
    assert {p for p in packers if p[0] in ("methods", "protocol")} == {("protocol", "codec")}


def test_nothing_is_unpickled():
    assert not {name for _, name in imports()} & {"pickle", "marshal", "shelve"}


def test_without_ros_sim_works_and_run_says_what_to_install():
    code = "import sys; sys.modules['rclpy'] = None; from mc_game_ros.cli.main import main; "
    code += "sys.exit(10 * main(['sim', 'cournot']) + main(['run', 'cournot']))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert "converged" in done.stdout
    assert "[ros]" in done.stderr


def test_without_ros_all_names_import_and_the_embedded_agent_says_what_to_install():
    code = "import sys; sys.modules['rclpy'] = None; from mc_game_ros import *; "
    code += "print(solve(load_scenario('cournot')).status); EmbeddedAgent(None, 'cournot')"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.stdout == "converged\n"
    assert "ImportError: EmbeddedAgent needs ROS 2" in done.stderr
    assert "[ros]" in done.stderr
