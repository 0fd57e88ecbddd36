"""The Cournot game on a bad network, with an agent that reboots on the way."""

from launch import LaunchDescription

from mc_game_ros.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    network = {
        "loss": 0.3,
        "delay": 0.02,
        "jitter": 0.01,
        "duplicate": 0.05,
        "events": [{"at": 2.0, "restart": "b1"}],
    }
    return launch_description("game", "cournot", {"network": network}, mode="async")
