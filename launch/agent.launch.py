"""One agent of a scenario."""

from launch import LaunchDescription

from mc_game_ros.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("agent", scenario="", agent="")
