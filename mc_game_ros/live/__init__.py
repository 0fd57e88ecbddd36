"""An agent as its user holds it, on a ROS node or in a simulation."""
