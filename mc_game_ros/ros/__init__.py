"""Runs a game on ROS 2. The only layer that imports rclpy, message packages or launch.

Its folders import downwards: processes, nodes, robots, transport. The two modules beside them are
the entry points, which installed scripts and launch files name.
"""
