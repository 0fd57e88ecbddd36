"""Runs a game on ROS 2. Only this and `robots/ros` import rclpy, message packages or launch.

Its folders import downwards: processes, nodes, transport. The two modules beside them are the entry
points, which installed scripts and launch files name.
"""
