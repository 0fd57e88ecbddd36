"""Two teams of robots plan their paths across each other's way, five times a second."""

from launch import LaunchDescription

from mc_game_ros.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("game", "crossing")
