"""Imports point down only, and only the ROS layer touches ROS."""

import ast
import re
import subprocess
import sys

from oracles import ROOT

LAYERS = [
    {"digest", "errors", "reasons", "source_lines", "version"},
    {"numerics", "topology"},
    {"game_model"},
    {"builtin_games", "methods"},
    {"protocol"},
    {"scenario", "verify"},
    {"paper_step", "monitor", "navigation"},
    {"whole_game", "open_game"},
    {"live"},
    {"sim", "ros"},
    {"report"},
    {"cli"},
    {"__init__", "__main__"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
ROS = re.compile(r"rclpy|launch|launch_ros|\w+_interfaces|\w+_msgs")
IMPURE = {"time", "threading", "socket", "os", "pathlib", "asyncio", "subprocess", "logging"}


def imports():
    """The importing layer, and the layer or outside package imported."""
    for file in (ROOT / "mc_game_ros").rglob("*.py"):
        parts = file.relative_to(ROOT / "mc_game_ros").with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((parts[0], alias.name.split(".")[0]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and node.level in (0, len(parts)):
                yield parts[0], "." * bool(node.level) + node.module.split(".")[0]


def test_imports_point_down():
    inner = {(layer, name[1:]) for layer, name in imports() if name.startswith(".")}
    assert ("sim", "protocol") in inner
    assert [(a, b) for a, b in inner if a != b and HEIGHT[a] <= HEIGHT[b]] == []


def test_the_folders_of_ros_import_downwards():
    order = ["transport", "robots", "nodes", "processes"]
    ros, found = ROOT / "mc_game_ros" / "ros", set()
    assert {file.stem for file in ros.glob("*.py")} == {"__init__", "executables", "launching"}
    for file in ros.glob("*/*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == 2:
                found.add((order.index(file.parent.name), order.index(node.module.split(".")[0])))
    assert (2, 0) in found
    assert all(upper > lower for upper, lower in found)


def test_only_the_ros_layer_imports_ros():
    assert {layer for layer, name in imports() if ROS.fullmatch(name)} == {"ros"}


def test_agents_and_navigators_have_no_io_clock_or_thread():
    pure = "methods", "protocol", "navigation", "open_game"
    assert not {name for layer, name in imports() if layer in pure} & IMPURE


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
