"""The agents of one cluster of a scenario."""

from launch import LaunchDescription

from mc_game_ros.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("cluster", scenario="", cluster="")
