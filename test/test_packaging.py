import os
import re
import subprocess
import sys

from oracles import ROOT

import mc_game_ros


def test_the_version_is_that_of_package_xml():
    version = re.search("<version>(.*)</version>", (ROOT / "package.xml").read_text("utf-8"))[1]
    assert mc_game_ros.__version__ == version
    for command in (["-m", "mc_game_ros"], ["setup.py"]):
        shown = subprocess.check_output(
            [sys.executable, *command, "--version"], cwd=ROOT, text=True
        )
        assert shown.split()[-1] == version
    literals = re.findall(r'version="(\d+\.\d+\.\d+)",', (ROOT / "setup.py").read_text("utf-8"))
    assert literals == [version]  # the only form that catkin_prepare_release can raise


def test_the_suite_survives_ros_plugins_that_pytest_rejects(tmp_path):
    """A sourced ROS 2 registers plugins under these names, with hooks that pytest 9 refuses."""
    (tmp_path / "outdated.py").write_text("def pytest_collect_file(no_such_argument): ...\n")
    info = tmp_path / "outdated-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: outdated\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[pytest11]\nlaunch_testing = outdated\nlaunch_ros = outdated\n"
    )
    paths = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    layers = ROOT / "test" / "test_layers.py"
    command = [sys.executable, "-m", "pytest", layers, "-k", "only_the_ros_layers"]
    done = subprocess.run(
        command, env={**os.environ, "PYTHONPATH": paths}, capture_output=True, text=True
    )
    assert "1 passed" in done.stdout
