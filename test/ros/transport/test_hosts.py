"""Separate hosts: network namespaces on a bridge of their own, with UDP only."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import yaml
from depots import WholeQP, write_charging
from harness import PATIENCE, SMALL, wait_for
from open_world import outputs
from oracles import COURNOT, assert_near, cournot_equilibrium, fleet_equilibrium
from random_games import cournot

from mc_game_ros import load_scenario, solve


class Hosts:
    def __init__(self, start):
        self._start, self._made = start, []
        self._switch = self._namespace("switch")
        self._ip(self._switch, "link add bridge0 up type bridge mcast_snooping 0")

    def _namespace(self, name):
        subprocess.run(["ip", "netns", "add", f"mc{os.getpid()}{name}"], check=True)
        self._made.append(f"mc{os.getpid()}{name}")
        return self._made[-1]

    def _ip(self, namespace, *commands):
        for command in commands:
            subprocess.run(["ip", "-n", namespace, *command.split()], check=True)

    def add(self):
        number = len(self._made)
        host = self._namespace(f"host{number}")
        self._ip(
            self._switch,
            f"link add port{number} up master bridge0 type veth peer eth0 netns {host}",
        )
        self._ip(
            host, "link set lo up", f"addr add 10.77.0.{number}/24 dev eth0", "link set eth0 up"
        )
        self._ip(host, "route add 224.0.0.0/4 dev eth0")
        return host

    def drop(self, host, percent):
        """Packets, before the kernel puts fragments together, which it does at priority -400."""
        rule = "drop" if percent == 100 else f"numgen random mod 100 < {percent} drop"
        sides = (("prerouting", "iifname"), ("output", "oifname"))
        chains = "".join(
            f"chain {hook} {{ type filter hook {hook} priority -450; {side} eth0 {rule}; }}\n"
            for hook, side in sides[: 1 + (percent == 100)]
        )
        script = f"flush ruleset\ntable inet faults {{\n{chains}}}\n"
        subprocess.run(
            ["ip", "netns", "exec", host, "nft", "-f", "-"], input=script, text=True, check=True
        )

    def count(self, host, counter):
        """One of the kernel's, for IP."""
        text = subprocess.check_output(["ip", "netns", "exec", host, "cat", "/proc/net/snmp"])
        names, values = (line.split() for line in text.decode().splitlines()[:2])
        return int(values[names.index(counter)])

    def cut(self, host, sender):
        """Nothing from `sender` reaches `host`, discovery included."""
        address = f"10.77.0.{self._made.index(sender)}"
        chain = f"chain input {{ type filter hook input priority 0; ip saddr {address} drop; }}"
        subprocess.run(
            ["ip", "netns", "exec", host, "nft", "-f", "-"],
            input=f"table inet link {{\n{chain}\n}}\n",
            text=True,
            check=True,
        )

    def node(self, host, role, **parameters):
        return self._start.node(
            role, prefix=("ip", "netns", "exec", host), env=self._environment(), **parameters
        )

    def python(self, host, *arguments):
        command = "ip", "netns", "exec", host, sys.executable, *arguments
        return self._start(*command, env=self._environment())

    def _environment(self):
        reach = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_LOCALHOST_ONLY": "0"}
        return {**os.environ, **reach, "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}

    def close(self):
        self._start.close()
        for namespace in self._made:
            subprocess.run(["ip", "netns", "delete", namespace], check=False)


@pytest.fixture
def hosts(start):
    if not all(map(shutil.which, ("ip", "nft", "unshare"))):
        pytest.skip("needs iproute2, nftables and util-linux")
    if subprocess.run(["unshare", "-nm", "nft", "flush ruleset"], capture_output=True).returncode:
        pytest.skip("needs the right to make network namespaces (root)")
    hosts = Hosts(start)
    yield hosts
    hosts.close()


def test_loss_a_partition_and_a_kill(hosts, tmp_path):
    game = {
        "scenario": "cournot",
        "mode": "async",
        "set": "algorithm.rate=30 algorithm.leave_after=3",
    }
    members = ["a1,a2,a3,a4", "b1,b2,b3", "c1,c2,c3"]
    places = [hosts.add() for _ in members]

    def boot(number):
        return hosts.node(places[number], "agent", agent=members[number], continuous=True, **game)

    def last_sample():
        file = tmp_path / "live" / "estimates.csv"
        rows = (
            [line.split(",") for line in file.read_text().split("\n")[1:-1]]
            if file.exists()
            else []
        )
        return [list(map(float, row[3:])) for row in rows if row[1] == rows[-1][1]]

    def all_agree():
        return len(rows := last_sample()) == 10 and np.allclose(rows, COURNOT, rtol=0, atol=1e-5)

    for host in places:
        hosts.drop(host, 20)
    clusters = [boot(number) for number in range(3)]
    hosts.node(places[0], "monitor", out="live", continuous=True, **game)
    wait_for(all_agree)

    hosts.drop(places[2], 100)
    wait_for(lambda: "cut off" in clusters[2].log and len(last_sample()) == 7)
    hosts.drop(places[2], 20)
    wait_for(all_agree)

    clusters[1].kill()
    wait_for(lambda: len(last_sample()) == 7)
    boot(1)
    wait_for(all_agree)


EMBEDDED = """
import sys, rclpy
from mc_game_ros import EmbeddedAgent, load_scenario

rclpy.init()
node = rclpy.create_node("host")
scenario = load_scenario(sys.argv[1], {"algorithm": {"mode": "async", "continuous": True}})
agents = [EmbeddedAgent(node, scenario, name) for name in sys.argv[2].split(",")]
node.create_timer(0.1, lambda: print({agent.trouble or agent.settled for agent in agents}))
rclpy.spin(node)
"""


def test_an_embedded_microgrid_settles_and_stays_so_when_a_fifth_of_packets_are_lost(hosts):
    clusters = load_scenario("microgrid").game.space.clusters
    places = [hosts.add() for _ in clusters]
    for host in places:
        hosts.drop(host, 20)
    programs = [
        hosts.python(host, "-uc", EMBEDDED, "microgrid", ",".join(cluster.agents))
        for host, cluster in zip(places, clusters, strict=True)
    ]

    def stays_settled_for(samples):
        since = [len(program.output) for program in programs]
        wait_for(
            lambda: all(len(p.output) > n + samples for p, n in zip(programs, since, strict=True))
        )
        return all(set(p.output[n:-1]) == {"{True}"} for p, n in zip(programs, since, strict=True))

    wait_for(lambda: stays_settled_for(30))  # discovery is over by then
    before = [hosts.count(host, "FragOKs") for host in places]
    assert stays_settled_for(50)
    # The middleware's own discovery may still repeat something long. Frames would make hundreds.
    assert sum(hosts.count(host, "FragOKs") for host in places) - sum(before) < 30


@pytest.mark.slow
def test_charging_converges_when_a_fifth_of_packets_are_lost(hosts, tmp_path):
    scenario = load_scenario("charging")
    places = [hosts.add() for _ in scenario.game.space.clusters]
    game = {"scenario": "charging", "mode": "async", "set": "algorithm.rate=30"}
    for host, cluster in zip(places, scenario.game.space.clusters, strict=True):
        hosts.drop(host, 20)
        hosts.node(host, "agent", agent=",".join(cluster.agents), **game)
    hosts.node(places[0], "monitor", out="run", **game).finish()
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert result["absent"] == []
    assert_near(result["x"], solve(scenario).x, 1e-4)


def test_one_dead_link_between_real_hosts(hosts, tmp_path):
    sections = cournot(1, 3, graph="complete")
    (tmp_path / "three.yaml").write_text(yaml.safe_dump({"version": 1, **sections}))
    places, game = [hosts.add() for _ in range(3)], {"scenario": "three.yaml", "mode": "async"}
    hosts.cut(places[0], places[1])  # the root's own edge from f0_1
    hosts.cut(places[1], places[0])
    for number, place in enumerate(places):
        hosts.node(place, "agent", agent=f"f0_{number}", **game)
    hosts.node(places[2], "monitor", out="run", **game).finish()
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert result["absent"] == []
    assert_near(result["x"], cournot_equilibrium(sections), 1e-5)


@pytest.mark.slow
def test_one_robot_to_a_host_from_split_files(hosts, cli, tmp_path):
    cli("split", "fleet", "--out", "parts")
    for name in fleet_equilibrium():
        hosts.node(hosts.add(), "agent", scenario=f"parts/{name}.yaml")
    base = hosts.add()
    hosts.node(base, "simulator", scenario="parts/red1.yaml")
    hosts.node(base, "monitor", scenario="parts/red1.yaml", out="run").finish()
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert_near(result["x"], np.ravel(list(fleet_equilibrium().values())), 1e-3)


def test_three_depots_of_vans(hosts, tmp_path):
    """`VANS=200` is the benchmark of docs/performance.md."""
    pytest.importorskip("clarabel")
    count = int(os.environ.get("VANS", "18"))
    file, game = write_charging(tmp_path, count)
    places = [hosts.add() for _ in game.members]
    monitor = hosts.node(places[0], "monitor", scenario=file, out="run")
    for place, vans in zip(places, game.members.values(), strict=True):
        hosts.node(place, "agent", scenario=file, agent=",".join(vans))
    assert monitor.wait(PATIENCE + 3 * count) == 0, monitor.log
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    x, each = WholeQP(game).solve(1e-11)
    assert_near(result["x"], x, 1e-4)
    for vans in result["by_agent"].values():
        assert_near(np.array(list(vans.values())), np.array([each[name] for name in vans]), 1e-4)
    print(f"{count} vans: {result['rounds']} rounds, {result['time']:.0f} s after discovery")


def test_an_open_game_on_three_hosts(hosts, tmp_path):
    """With loss: a newcomer, an update while one host is cut off, and that host's return."""
    sections = "algorithm: {mode: async, continuous: true, open: true, leave_after: 3, rate: 40}\n"
    (tmp_path / "open.yaml").write_text(SMALL + sections)
    (tmp_path / "dear.yaml").write_text(SMALL.replace("250", "300") + sections)
    factories = {"n1": ("n", 2, 10), "n2": ("n", 1.5, 12), "s1": ("s", 1, 9), "x": ("s", 2, 5)}
    places = [hosts.add() for _ in range(3)]
    for host in places:
        hosts.drop(host, 10)

    def all_agree(price):
        file = tmp_path / "live" / "estimates.csv"
        rows = (
            [line.split(",") for line in file.read_text().split("\n")[1:-1]]
            if file.exists()
            else []
        )
        last = [list(map(float, row[3:])) for row in rows if row[1] == rows[-1][1]]
        answer = list(outputs(factories, price).values())
        return np.shape(last) == (4, 4) and np.allclose(last, answer, rtol=0, atol=1e-4)

    hosts.node(places[0], "agent", scenario="open.yaml", agent="n1,n2")
    hosts.node(places[0], "monitor", scenario="open.yaml", out="live")
    hosts.node(places[1], "agent", scenario="open.yaml", agent="s1")
    hosts.node(places[2], "agent", scenario="open.yaml", agent="x", join="south", params="a=2 b=5")
    wait_for(lambda: all_agree(250))
    hosts.drop(places[1], 100)
    wait_for(lambda: "leave,s1" in (tmp_path / "live" / "roster.csv").read_text()[-20:])
    command = hosts.python(places[2], "-m", "mc_game_ros", "update", "dear.yaml", "--json")
    assert sorted(command.result()["taken"]) == ["n1", "n2", "x"]
    hosts.drop(places[1], 10)
    wait_for(lambda: all_agree(300))


METER = """
from functools import partial

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState


def show(name, message):
    time = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
    print("own", time, name, sum(message.position), flush=True)


rclpy.init()
node = rclpy.create_node("meter")
latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
for name in "abc":
    node.create_subscription(JointState, f"agents/{name}/own", partial(show, name), latched)
node.create_subscription(
    DiagnosticArray, "diagnostics", lambda m: print("says", m.status[0].message, flush=True), 10
)
rclpy.spin(node)
"""
ORDER = """
import sys
import rclpy
from std_msgs.msg import String

rclpy.init()
node = rclpy.create_node("operator")
publisher = node.create_publisher(String, sys.argv[1], 10)
node.create_timer(0.3, lambda: publisher.publish(String(data=sys.argv[2])))
rclpy.spin(node)
"""
FUSE = """
version: 1
game: {type: vans.py, params: {want: 22}}
clusters:
  depot: {block: sum, agents: {a: {}, b: {}, c: {}}, constraints: {upper: 30}}
algorithm: {mode: async, continuous: true, leave_after: 3, rate: 40}
"""


def test_a_fuse_holds_through_kills_on_three_hosts(hosts, tmp_path):
    """The root is killed, and its van charges on. After a power cut, only the rest return."""
    (tmp_path / "fuse.yaml").write_text(FUSE)
    (tmp_path / "vans.py").write_text(
        "def own_problem(van):\n"
        "    return {'Q': 1, 'r': -van.params['want'], 'lower': 0, 'upper': 22}\n"
    )
    places = {name: hosts.add() for name in "abc"}
    meter = hosts.python(places["c"], "-c", METER)

    def boot(name):
        return hosts.node(places[name], "agent", scenario="fuse.yaml", agent=name)

    def history():
        """What was last handed out, after each message. The hosts share this machine's clock."""
        lines = [line.split()[1:] for line in meter.output[:-1] if line[:3] == "own"]
        drawn = dict.fromkeys("abc", 0.0)
        for _, name, value in sorted(lines, key=lambda line: float(line[0])):
            drawn[name] = float(value)
            yield list(drawn.values())

    def comes_to(*wanted):
        wait_for(lambda: np.allclose([[0] * 3, *history()][-1], wanted, atol=1e-3))

    def order(topic, text, *wanted):
        operator = hosts.python(places["b"], "-c", ORDER, topic, text)
        comes_to(*wanted)
        operator.kill()

    nodes = {name: boot(name) for name in "abc"}
    comes_to(10, 10, 10)
    order("agents/a/set_params", "{want: 28}", 14, 8, 8)
    nodes["a"].kill()
    order("agents/b/set_params", "{want: 28}", 14, 11, 5)
    wait_for(lambda: "The share of a stays taken" in meter.log)
    for name in "bc":
        nodes[name].kill()
        nodes[name].wait()
    for name in "bc":
        boot(name)
    order("agents/c/set_params", "{want: 32}", 14, 6, 10)
    assert max(map(sum, history())) <= 30.03
    order("drop", "a", 14, 13, 17)
