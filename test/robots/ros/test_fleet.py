import math

import numpy as np
import pytest
from oracles import assert_near, fleet_equilibrium

from mc_game_ros.runs.report.run_log import read_run

ROBOTS = list(fleet_equilibrium())


@pytest.mark.slow
def test_run_fleet_ends_when_the_robots_have_arrived(start, tmp_path):
    result = start.run("fleet", "--processes", 2, "--out", "run").result()
    assert_near(result["x"], np.ravel(list(fleet_equilibrium().values())), 1e-4)
    assert result["closest_approach"] >= 0.3
    poses = read_run(tmp_path / "run", "").poses
    for name, place in fleet_equilibrium().items():
        assert math.dist(poses[name][-1, 1:], place) < 0.05 < math.dist(poses[name][0, 1:], place)


def test_robots_follow_a_target_and_recover_from_a_reboot(start, probe):
    from geometry_msgs.msg import Twist
    from nav_msgs.msg import Odometry
    from rclpy.qos import DurabilityPolicy, QoSProfile
    from std_msgs.msg import String
    from visualization_msgs.msg import MarkerArray

    game = {"scenario": "fleet", "continuous": True}
    simulator = start.node("simulator", **game)
    start.node("agent", agent=",".join(ROBOTS[1:]), **game)
    leader = start.node("agent", agent="blue1", **game)
    odometry = {name: probe.listen(Odometry, f"{name}/odom") for name in ROBOTS}
    commands = probe.listen(Twist, "blue2/cmd_vel")

    def arrived(**targets):
        places = fleet_equilibrium(**targets)
        seen = {n: messages[-1].pose.pose.position for n, messages in odometry.items() if messages}
        return len(seen) == 6 and all(
            math.dist((p.x, p.y), places[n]) < 0.03 for n, p in seen.items()
        )

    def moving():
        return commands[-1] != Twist()

    probe.wait_for(arrived)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    orders = probe.node.create_publisher(String, "clusters/blue/set_params", latched)
    orders.publish(String(data="{target: [-3, 2]}"))
    probe.wait_for(moving)
    leader.kill()
    start.node("agent", agent="blue1", **game)
    probe.wait_for(lambda: arrived(blue_target=(-3, 2)))
    assert max(abs(c.linear.x) for c in commands) <= 1.0
    assert max(abs(c.angular.z) for c in commands) <= 3.0

    markers = probe.listen(MarkerArray, "markers")
    assert probe.wait_for(lambda: markers)[0].markers[0].header.frame_id == "map"

    probe.wait_for(lambda: not moving())
    orders.publish(String(data="{target: [0, -3]}"))
    probe.wait_for(moving)
    simulator.kill()  # the odometry goes stale, far from the goal
    probe.wait_for(lambda: not moving())
    assert not arrived(blue_target=(0, -3))
