"""Three microgrids plan a day, and compete through the price of grid power."""

from launch import LaunchDescription

from mc_game_ros.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("game", "microgrid")
