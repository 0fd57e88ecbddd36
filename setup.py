import sys
from glob import glob

from setuptools import find_packages, setup

NAME = "mc_game_ros"
MESSAGES = ("std", "diagnostic", "geometry", "nav", "sensor", "visualization")

setup(
    name=NAME,
    version="0.3.0",  # as in package.xml: catkin_prepare_release raises both
    description="Nash equilibria of multi-cluster games, by gradient tracking over directed graphs",
    license="Apache-2.0",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={
        NAME: ["py.typed"],
        f"{NAME}.cli": ["templates/*.py", "templates/*.yaml", "templates/*.csv"],
        f"{NAME}.runs.report": ["*.css"],
        f"{NAME}.ros.processes": ["*.xml"],
        f"{NAME}.scenario": ["*.json", "bundled/*.yaml", "bundled/*.csv", "bundled/*.py"],
    },
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml", "resource/fleet.rviz"]),
        (f"share/{NAME}/hook", ["resource/mc_game_path.dsv", "resource/mc_game_path.sh"]),
        (f"share/{NAME}/launch", sorted(glob("launch/*.launch.py"))),
    ],
    install_requires=[
        "numpy>=1.21",
        "scipy>=1.8",
        "PyYAML>=5.4",
        "jsonschema>=3.2",
        "matplotlib>=3.5",
        "tqdm>=4.57",
        "beautifulsoup4>=4.10",
    ],
    extras_require={
        "ros": ["ros-rclpy[fastrtps]>=7.1.6", *(f"ros-{kind}-msgs" for kind in MESSAGES)],
        "test": ["pytest", "clarabel", "psutil", "ir-sim>=2.12", "setuptools", "wheel"],
    },
    entry_points={
        "console_scripts": [
            f"mc-game = {NAME}.cli.main:main",
            f"mc-game-agent = {NAME}.ros.executables:agent",
            f"mc-game-monitor = {NAME}.ros.executables:monitor",
            f"mc-game-robots = {NAME}.ros.executables:simulator",
            f"mc-game-irsim = {NAME}.ros.executables:irsim",
        ]
    },
    zip_safe=False,
    # colcon reads this file in a dry run, and cannot parse what setuptools makes of this key.
    **({} if "--dry-run" in sys.argv else {"python_requires": ">=3.10"}),
)
