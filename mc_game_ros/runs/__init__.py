"""Watches a run, with no ROS: samples it, logs it, ends it, and reports on it."""
