"""The paper's own method, at its step of 0.1, on the game of cournot.launch.py."""

from launch import LaunchDescription

from mc_game_ros.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("game", "paper", topology="leaderless")
