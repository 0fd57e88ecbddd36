"""Runs a game with no ROS, in virtual time."""
