"""All agents of any scenario, and a monitor."""

from launch import LaunchDescription

from mc_game_ros.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("game", scenario="")
