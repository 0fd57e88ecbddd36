"""Watches a run, with no ROS: measures it, logs it, and decides how it ended."""
