"""Runs a game on ROS 2. The only layer that imports rclpy, message packages or launch."""
