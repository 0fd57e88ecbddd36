"""A site with vans, a battery and PV rolls through a day, in accelerated time."""

from launch import LaunchDescription

from mc_game_ros.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description("game", "site_day", processes="3")
