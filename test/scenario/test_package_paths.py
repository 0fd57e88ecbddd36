"""A scenario in the share folder of a ROS package."""

from pathlib import Path

import pytest
from harness import SMALL

from mc_game_ros import ScenarioError, load_scenario

pytest.importorskip("ament_index_python")


@pytest.fixture(autouse=True)
def workspace(own_folders, tmp_path, monkeypatch):
    for name, text in (("ament_index/resource_index/packages/mine", ""), ("mine/a/g.yaml", SMALL)):
        (file := tmp_path / "install/share" / name).parent.mkdir(parents=True)
        file.write_text(text)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "install"))


@pytest.mark.parametrize("kind", [str, Path])
def test_it_is_found(kind):
    assert load_scenario(kind("package://mine/a/g.yaml")).agents == ("n1", "n2", "s1")


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("other/a/g.yaml", "no ROS package 'other'"),
        ("", "no ROS package ''"),
        ("mine/a/h.yaml", "share/mine/a/h.yaml: no such file.*g.yaml"),
    ],
)
def test_what_is_missing_is_named(path, words):
    with pytest.raises(ScenarioError, match=words):
        load_scenario(f"package://{path}")
