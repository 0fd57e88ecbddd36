import os
import re
import subprocess
import sys

from oracles import ROOT

import mc_game_ros


def test_the_version_is_the_same_everywhere():
    for name in ("setup.py", "package.xml", "CITATION.cff"):
        pattern = r'(?:version="|<version>|^version: )(\d+\.\d+\.\d+)'
        assert re.findall(pattern, (ROOT / name).read_text("utf-8"), re.M) == [
            mc_game_ros.__version__
        ]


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
    command = [sys.executable, "-m", "pytest", __file__, "-k", "version_is"]
    done = subprocess.run(
        command, env={**os.environ, "PYTHONPATH": paths}, capture_output=True, text=True
    )
    assert "1 passed" in done.stdout
