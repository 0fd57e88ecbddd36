"""The monitor alone, for agents that are launched elsewhere."""

from launch import LaunchDescription

from mc_game_ros.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("monitor", scenario="")
