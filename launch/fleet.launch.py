"""Two teams of robots compete for position, until stopped."""

from launch import LaunchDescription

from mc_game_ros.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("game", "fleet", simulate="true", continuous="true")
