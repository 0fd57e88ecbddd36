"""Drives a robot to its part of the decision."""
