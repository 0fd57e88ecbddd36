"""Robots that are placed by TF."""

import importlib.util
import math
import time

import pytest
from floor import Floor, write

from mc_game_ros.robots import positions
from mc_game_ros.robots.pose import Pose

HAS_TF = bool(importlib.util.find_spec("tf2_ros"))
NEEDS_TF = pytest.mark.skipif(not HAS_TF, reason="tf2_ros comes only with a ROS 2 install")
LIVE = {"continuous": True, "leave_after": 2}
IN_THE_WAY = {"a": ((-1, 1, 1), (1, 1)), "b": ((0, 1, 0), (0, 1))}


def broadcast(probe, floor, name, topic, prefix="", clock=time.time):
    """By way of a static frame, as map to odom to base_link. Returns the timer."""
    from faulty_bases_on_ros import header
    from geometry_msgs.msg import Pose as PoseMessage
    from geometry_msgs.msg import TransformStamped
    from tf2_msgs.msg import TFMessage

    from mc_game_ros.robots.ros.messages import write_pose
    from mc_game_ros.ros.transport.endpoints import qos

    def message(parent, child, pose):
        made = TransformStamped(header=header(parent, clock()), child_frame_id=child)
        write_pose(written := PoseMessage(), pose)
        made.transform.translation.x, made.transform.translation.y = map(float, pose[:2])
        made.transform.rotation = written.orientation
        return TFMessage(transforms=[made])

    origin, odom = Pose(3, -2, 0.7), f"{prefix}odom"
    static = probe.node.create_publisher(TFMessage, f"{topic}_static", qos(1, latched=True))
    static.publish(message("map", odom, origin))
    moving = probe.node.create_publisher(TFMessage, topic, 10)
    return probe.node.create_timer(
        0.05,
        lambda: moving.publish(
            message(odom, f"{prefix}base_link", origin.inverse().compose(floor.poses[name]))
        ),
    )


@NEEDS_TF
@pytest.mark.parametrize("has_odometry", [True, False])
@pytest.mark.parametrize("is_shared", [True, False])
def test_a_robot_drives_by_tf_round_one_that_does_not_play(is_shared, has_odometry, start, probe):
    floor = Floor(probe, IN_THE_WAY)
    for name, topics in floor.topics.items():
        broadcast(probe, floor, name, *(("/tf", f"{name}/") if is_shared else (f"{name}/tf",)))
        if not has_odometry:
            topics.drop_odometry()
    start.node(
        "agent", scenario=write("game.yaml", IN_THE_WAY, (), LIVE, tf="base_link"), agent="a"
    )
    probe.wait_for(lambda: floor.is_at("a", (1, 1)))
    assert floor.closest >= 0.3


@NEEDS_TF
def test_a_robot_stands_still_before_its_transforms_and_after_them(start, probe):
    trips = {"a": ((1, 1, 0), (100, 1))}
    floor = Floor(probe, trips)
    start.node("agent", scenario=write("game.yaml", trips, (), LIVE, tf="base_link"), agent="a")
    probe.wait_for(lambda: "TF has no way from 'map' to 'base_link'" in floor.complaint("a"))
    assert floor.poses["a"] == (1, 1, 0)
    timer = broadcast(probe, floor, "a", "/tf")
    probe.wait_for(lambda: floor.poses["a"].x > 1.5)
    timer.cancel()
    probe.wait_for(lambda: "max_dead_reckoning" in floor.complaint("a"))
    assert floor.poses["a"].x < 3


@NEEDS_TF
def test_robots_that_look_up_one_frame_stand_still(start, probe):
    floor = Floor(probe, IN_THE_WAY)
    broadcast(probe, floor, "a", "/tf")
    file = write("game.yaml", IN_THE_WAY, (), LIVE, tf="base_link")
    start.node("agent", scenario=file, agent="a,b")
    probe.wait_for(lambda: all("the same frame" in floor.complaint(name) for name in "ab"))
    assert [pose[:2] for pose in floor.poses.values()] == [(-1, 1), (0, 1)]


@NEEDS_TF
@pytest.mark.parametrize("has_odometry", [True, False])
def test_transforms_are_followed_when_a_simulator_starts_again(has_odometry, start, probe):
    trips = {"a": ((-1, 1, 0), (1, 1))}
    floor, began = Floor(probe, trips), [time.time() - 500]
    if not has_odometry:
        floor.topics["a"].drop_odometry()
    broadcast(probe, floor, "a", "/tf", clock=lambda: time.time() - began[0])
    start.node("agent", scenario=write("game.yaml", trips, (), LIVE, tf="base_link"), agent="a")
    probe.wait_for(lambda: floor.is_at("a", (1, 1)) and not floor.is_moving("a"))
    began[0] = time.time() - 1
    floor.bases["a"].carry(floor.poses, "a", Pose(-1, 1, 0))
    probe.wait_for(lambda: floor.is_at("a", (1, 1)))


@NEEDS_TF
def test_a_pose_in_another_frame_is_transformed_once_tf_has_a_way(start, probe):
    """The frame of this motion capture has y upwards, and its origin at (3, -2)."""
    from geometry_msgs.msg import Point, PoseWithCovarianceStamped, Quaternion, TransformStamped
    from scipy.spatial.transform import Rotation
    from std_msgs.msg import Float64MultiArray
    from tf2_ros import StaticTransformBroadcaster

    def publish():
        x, y, heading = floor.poses["a"]
        message = PoseWithCovarianceStamped()
        message.header.frame_id = "world"
        message.header.stamp = probe.node.get_clock().now().to_msg()
        message.pose.pose.position = Point(x=x - 3.0, z=-2.0 - y)
        turn = Rotation.from_euler("zx", [heading, -math.pi / 2]).as_quat().tolist()
        message.pose.pose.orientation = Quaternion(**dict(zip("xyzw", turn, strict=True)))
        message.pose.covariance[14] = 0.2**2
        poses.publish(message)

    trips = {"a": ((-1, 1, 1), (0, 0))}
    floor, frames = Floor(probe, trips), probe.listen(Float64MultiArray, "robot_positions")
    poses = probe.node.create_publisher(PoseWithCovarianceStamped, "a/pose", 1)
    probe.node.create_timer(0.1, publish)
    start.node("agent", scenario=write("game.yaml", trips, (), LIVE), agent="a")
    probe.wait_for(lambda: "it is in 'world'" in floor.complaint("a"))
    assert floor.poses["a"] == (-1, 1, 1)
    link = TransformStamped(child_frame_id="world")
    link.header.frame_id = "map"
    link.transform.translation.x, link.transform.translation.y = 3.0, -2.0
    link.transform.rotation = Quaternion(x=math.sqrt(0.5), w=math.sqrt(0.5))
    StaticTransformBroadcaster(probe.node).sendTransform(link)
    probe.wait_for(lambda: floor.is_at("a", (0, 0)))
    state = positions.unpack(bytes(frames[-1].data)).states[0].state
    assert state.pose_error == pytest.approx(0.3)


@NEEDS_TF
def test_transforms_have_the_covariance_of_the_last_pose(start, probe):
    from std_msgs.msg import Float64MultiArray

    trips = {"a": ((-1, 1, 0), (0, 1))}
    floor = Floor(probe, trips, a={"localiser": "amcl"})
    frames = probe.listen(Float64MultiArray, "robot_positions")
    broadcast(probe, floor, "a", "/tf")
    start.node("agent", scenario=write("game.yaml", trips, (), LIVE, tf="base_link"), agent="a")
    probe.wait_for(lambda: floor.is_at("a", (0, 1)))
    states = [positions.unpack(bytes(frame.data)).states[0].state for frame in frames[-10:]]
    assert [state.pose_error for state in states] == pytest.approx([0.15] * 10)


@pytest.mark.skipif(HAS_TF, reason="tf2_ros is installed")
def test_without_tf2_ros_the_setting_is_refused(start):
    agent = start.node("agent", scenario=write("game.yaml", IN_THE_WAY, tf="base_link"), agent="a")
    assert "robots.tf needs tf2_ros" in agent.finish(2).log
