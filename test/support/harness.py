"""Starts the package's processes, and listens to them as a user's node would."""

import contextlib
import importlib.util
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

PATIENCE = 90
SMALL = """
version: 1
game: {type: cournot, params: {price_intercept: 250}}
clusters:
  north: {agents: {n1: {a: 2.0, b: 10}, n2: {a: 1.5, b: 12}}}
  south: {agents: {s1: {a: 1.0, b: 9}}}
"""
ENDLESS = "algorithm.tolerance=0 algorithm.max_rounds=100000000"
HAS_LAUNCH = importlib.util.find_spec("launch_ros") and shutil.which("ros2")
NEEDS_LAUNCH = pytest.mark.skipif(
    not HAS_LAUNCH, reason="launch_ros and ros2 come only with a ROS 2 install"
)
NEEDS_IRSIM = pytest.mark.skipif(
    not importlib.util.find_spec("irsim"), reason="ir-sim is not installed: pip install ir-sim"
)


def wait_for(condition, step=lambda: time.sleep(0.05)):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition was never met"
        step()
    return value


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def examples(page):
    """The blocks of a page that can run, and the files that they need."""
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(bash|python|yaml|csv)\n(.*?)^```", text, re.M | re.S)


def optional_library(text):
    """The library that an example needs and the package does not, if there is one."""
    found = re.search(r"^import (jax|casadi)$", text, re.M)
    return found and found[1]


def run_examples(blocks, start):
    """In order, and in the working folder. Returns the number of examples.

    Those that need an optional library are left to a test that can be skipped.
    """
    ours = {"mc-game": f"{sys.executable} -m mc_game_ros", "python": sys.executable}
    for language, text in blocks:
        if named := re.match(r"# (\S+\.(py|yaml|csv))\n", text):
            Path(named[1]).write_text(text, encoding="utf-8")
        elif language == "python" and not optional_library(text):
            start(sys.executable, "-c", text).finish()
        elif language == "bash":
            for line in text.splitlines():
                program, rest = line.split(" ", 1)
                if program != "ros2" or HAS_LAUNCH:
                    start("bash", "-c", f"{ours.get(program, program)} {rest}").finish()
    return len(blocks)


class Child(subprocess.Popen):
    def __init__(self, command, stem, **options):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        # A shell starts a background job with Ctrl-C ignored, and children would inherit that.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # as nohup leaves it
            signal.signal(signal.SIGHUP, lambda *_: None)  # a handler is not inherited
        with self._out.open("w") as out, self._err.open("w") as err:
            super().__init__(command, stdout=out, stderr=err, start_new_session=True, **options)

    @property
    def log(self):
        return self._out.read_text() + self._err.read_text()

    @property
    def output(self):
        """Its lines so far, of which the last may be cut short."""
        return self._out.read_text().splitlines()

    def finish(self, code=0):
        assert self.wait(PATIENCE) == code, self.log
        assert "Traceback" not in self.log, self.log
        return self

    def result(self, code=0):
        return json.loads(self.finish(code)._out.read_text())

    def offspring(self):
        return psutil.Process(self.pid).children(recursive=True)


class Processes:
    def __init__(self, folder):
        self._folder, self._children = folder, []
        (folder / "small.yaml").write_text(SMALL)

    def __call__(self, *command, **options):
        stem = self._folder / f"process{len(self._children)}"
        self._children.append(Child(list(map(str, command)), stem, **options))
        return self._children[-1]

    def run(self, *arguments, **options):
        return self(sys.executable, "-m", "mc_game_ros", "run", *arguments, "--json", **options)

    def node(self, role, *raw, prefix=(), env=None, **parameters):
        flags = [part for key, value in parameters.items() for part in ("-p", f"{key}:={value}")]
        module = "mc_game_ros.ros.executables"
        return self(
            *prefix, sys.executable, "-m", module, role, "--ros-args", *flags, *raw, env=env
        )

    def close(self):
        for number in (signal.SIGTERM, signal.SIGKILL):
            for child in self._children:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(child.pid, number)
            for child in self._children:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(10)


class Probe:
    def __init__(self):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor

        self.context = rclpy.Context()
        self.context.init()
        self.node = rclpy.create_node("probe", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)

    def listen(self, kind, topic):
        from rclpy.qos import qos_profile_sensor_data

        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos_profile_sensor_data)
        return messages

    def repeat(self, topic, message):
        publisher = self.node.create_publisher(type(message), topic, 10)
        return self.node.create_timer(0.1, lambda: publisher.publish(message))

    def wait_for(self, condition):
        return wait_for(condition, lambda: self.executor.spin_once(timeout_sec=0.05))

    def call(self, kind, service, request):
        client = self.node.create_client(kind, service)
        self.wait_for(client.service_is_ready)
        answers = []  # a new client's first reply can be lost, so it asks until it has one
        timer = self.node.create_timer(0.3, lambda: answers.append(client.call_async(request)))
        done = self.wait_for(lambda: [answer for answer in answers if answer.done()])
        timer.cancel()
        return done[0].result()

    def set_parameter(self, node, name, value):
        from rcl_interfaces.srv import SetParameters
        from rclpy.parameter import Parameter

        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return self.call(SetParameters, f"{node}/set_parameters", request).results[0]

    def close(self):
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.try_shutdown()
