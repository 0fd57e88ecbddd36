"""The paper's Cournot game: ten factories in three companies, and a monitor."""

from launch import LaunchDescription

from mc_game_ros.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("game", "cournot", topology="leaderless")
