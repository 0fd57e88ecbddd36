"""Stock nodes with bases that fail, robots that do not play, pauses, and a planner."""

import re
import signal
import time

from faulty_bases import Fault
from floor import Floor, write

from mc_game_ros.robots import positions
from mc_game_ros.robots.pose import Velocity

LIVE = {"continuous": True, "leave_after": 2}
FAR = {"a": ((0, 0, 0), (100, 0))}
IN_THE_WAY = {"a": ((-1, 0, 0), (1, 0)), "b": ((0, 0, 0), (0, 0))}


def latched(probe, topic, message):
    from mc_game_ros.ros.transport.endpoints import qos

    publisher = probe.node.create_publisher(type(message), topic, qos(1, latched=True))
    publisher.publish(message)
    return publisher


def test_each_fault_of_a_base_stops_its_robot_and_is_in_the_diagnostics(start, probe):
    floor = Floor(probe, FAR, a={"localiser": "mocap", "clock": -500})
    start.node("agent", scenario=write("game.yaml", FAR, (), LIVE), agent="a")
    for kind, words in {
        "late": "s late by its stamps",
        # On a busy host it may stop sooner, for a pose that it skipped or doubts.
        "no poses": "robots.max_dead_reckoning|had to skip poses|pose has jumped",
        "repeat": "repeats one message",
        "e-stop": "does not move as commanded",
    }.items():
        probe.wait_for(lambda: floor.topics["a"].last.forward > 0.5)
        floor.bases["a"].fault, before = Fault(kind, 0), floor.poses["a"]
        probe.wait_for(lambda words=words: re.search(words, floor.complaint("a")))
        probe.wait_for(lambda: not floor.is_moving("a"))
        assert floor.poses["a"].distance(before) < 1.5
        floor.bases["a"].fault = Fault()


def test_robots_that_know_only_their_odometry_are_warned_of(start, probe):
    trips = {"a": ((0, 0, 0), (0.3, 0)), "b": ((0, 0, 0), (0.3, 2))}
    floor = Floor(probe, trips)
    floor.poses["b"] = floor.poses["b"]._replace(y=2)  # its odometry shows that, and a's does not
    floor.topics["a"].frame = floor.topics["b"].frame = "odom"
    run = start.run(write("game.yaml", trips, placed=()), "--processes", 1)
    probe.wait_for(lambda: "knows only its odometry, in 'odom'" in floor.complaint("a"))
    probe.wait_for(lambda: run.poll() is not None)
    assert run.result()["message"].count("knows only its odometry, in 'odom'") == 1


def test_a_robot_gives_a_localiser_time_to_show_up_before_it_reports_bare_odometry(start, probe):
    from std_msgs.msg import Float64MultiArray

    floor, frames = Floor(probe, IN_THE_WAY), probe.listen(Float64MultiArray, "robot_positions")
    floor.topics["b"].frame = "odom"
    start.node("agent", scenario=write("game.yaml", IN_THE_WAY, ["a"], LIVE), agent="b")
    probe.wait_for(lambda: frames and positions.unpack(bytes(frames[-1].data)).states)
    messages = [positions.unpack(bytes(frame.data)) for frame in frames]
    assert min(message.clock for message in messages if message.states) >= 3


def test_a_robot_alone_in_its_file_listens_for_others_before_it_sets_off(start, probe):
    from std_msgs.msg import Float64MultiArray

    floor, frames = Floor(probe, FAR), probe.listen(Float64MultiArray, "robot_positions")
    start.node("agent", scenario=write("game.yaml", FAR, algorithm=LIVE), agent="a")
    probe.wait_for(lambda: floor.poses["a"].x > 0.2)
    states = [s.state for frame in frames for s in positions.unpack(bytes(frame.data)).states]
    assert min(state.stamp for state in states if state.is_mobile) >= 3


def test_a_robot_of_another_file_is_avoided_also_after_it_is_ended_and_pushed(start, probe):
    from std_msgs.msg import String

    floor = Floor(probe, IN_THE_WAY)
    added = start.node("agent", scenario=write("new.yaml", IN_THE_WAY, algorithm=LIVE), agent="b")
    probe.wait_for(lambda: floor.complaint("b"))
    old = write("old.yaml", {"a": IN_THE_WAY["a"]}, algorithm=LIVE)
    start.node("agent", scenario=old, agent="a", run_id=7)
    probe.wait_for(lambda: floor.is_at("a", (1, 0)))
    added.send_signal(signal.SIGINT)
    probe.wait_for(lambda: added.poll() is not None and probe.node.count_subscribers("/b/odom"))
    floor.pushed["b"] = Velocity(0.5)
    probe.wait_for(lambda: floor.poses["b"].x > 0.55)
    floor.pushed["b"] = Velocity(left=1e-9)
    probe.repeat("agents/a/set_params", String(data="{target: [0, 0]}"))
    probe.wait_for(lambda: floor.is_at("a", (0, 0)))
    assert floor.closest >= 0.3


def test_a_robot_that_cannot_be_placed_stops_the_others_until_it_has_a_pose(start, probe):
    floor = Floor(probe, IN_THE_WAY)
    start.node("agent", scenario=write("game.yaml", IN_THE_WAY, ["a"], LIVE), agent="a")
    probe.wait_for(lambda: "cannot place b" in floor.complaint("a"))
    assert floor.poses["a"] == (-1, 0, 0)
    floor.topics["b"].place(floor.poses["b"])
    probe.wait_for(lambda: floor.is_at("a", (1, 0)))
    assert floor.closest >= 0.3


def test_either_pause_holds_a_robot_which_stays_in_the_game_and_falls_silent(start, probe):
    from std_msgs.msg import Bool

    floor = Floor(probe, FAR)
    fleet = latched(probe, "pause", Bool(data=True))
    settled = probe.listen(Bool, "agents/a/settled")
    start.node(
        "agent", scenario=write("game.yaml", FAR, True, LIVE, silent_when_idle=True), agent="a"
    )
    probe.wait_for(lambda: "a is paused" in floor.complaint("a") and settled and settled[-1].data)
    assert floor.poses["a"] == (0, 0, 0)
    fleet.publish(Bool(data=False))
    probe.wait_for(lambda: floor.is_moving("a"))
    floor.topics["a"].pause(True)
    fleet.publish(Bool(data=False))
    probe.wait_for(lambda: time.monotonic() - floor.topics["a"].commanded_at > 0.7)
    assert not floor.is_moving("a")
    floor.topics["a"].pause(False)
    probe.wait_for(lambda: floor.is_moving("a"))
    probe.repeat("pause", Bool(data=True))  # not latched
    probe.wait_for(lambda: not floor.is_moving("a"))


def test_a_pause_is_heard_whatever_its_publisher_offers(start, probe):
    from std_msgs.msg import Bool

    from mc_game_ros.ros.transport.endpoints import qos

    floor = Floor(probe, FAR)
    offers = [qos(1, reliable, latched) for reliable in (False, True) for latched in (True, False)]
    publishers = [probe.node.create_publisher(Bool, "pause", offer) for offer in offers]
    start.node("agent", scenario=write("game.yaml", FAR, True, LIVE), agent="a")
    probe.wait_for(lambda: "may not replay" in floor.complaint("a"))
    for publisher in publishers:
        publisher.publish(Bool(data=False))
        probe.wait_for(lambda: floor.is_moving("a"))
        publisher.publish(Bool(data=True))
        probe.wait_for(lambda: not floor.is_moving("a"))


def test_the_covariance_of_each_kind_of_pose_is_passed_on(start, probe):
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry
    from std_msgs.msg import Float64MultiArray

    def repeat(topic, kind, frame, deviation):
        message = kind()
        message.header.frame_id = frame
        message.pose.covariance[7] = deviation**2
        probe.repeat(topic, message)

    def errors():
        messages = (positions.unpack(bytes(frame.data)) for frame in frames[-20:])
        return {m.name: round(m.states[0].state.pose_error, 2) for m in messages if m.states}

    frames = probe.listen(Float64MultiArray, "robot_positions")
    for name, frame in {"a": "odom", "b": "odom", "c": "map"}.items():
        repeat(f"{name}/odom", Odometry, frame, 0.4)
    repeat("a/amcl_pose", PoseWithCovarianceStamped, "map", 0.1)
    repeat("b/pose", Odometry, "map", 0.2)
    file = write("game.yaml", dict.fromkeys("abc", FAR["a"]), (), LIVE)
    start.node("agent", scenario=file, agent="a,b,c")
    probe.wait_for(lambda: errors() == {"a": 0.15, "b": 0.3, "c": 0.6})
