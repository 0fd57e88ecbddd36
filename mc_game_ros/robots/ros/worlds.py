"""Simulated floors with robots on them: a kinematic one, and IR-SIM's."""

from __future__ import annotations

import contextlib
import io
import tempfile
from collections.abc import Mapping
from pathlib import Path

from ...errors import ScenarioError
from ...scenario.robots import Place, Robots
from ...scenario.writing import to_yaml
from ..pose import STOP, Pose, Velocity

STEP = 0.04  # seconds
# Of an IR-SIM base, in m/s^2 and rad/s^2: what Nav2 assumes of a TurtleBot, and a brisk turn.
_ACCELERATION, _TURN_ACCELERATION = 2.5, 10.0
_FAR = 1e6  # metres: IR-SIM wants a goal for each robot, and this one is never reached


class World:
    """Robots do at once what they are told, and pass through each other."""

    def __init__(self, places: Mapping[str, Place], robots: Robots) -> None:
        self.poses = {name: Pose(*place) for name, place in places.items()}
        self.velocities = dict.fromkeys(places, STOP)
        self.collided: set[str] = set()

    def step(self, commands: Mapping[str, Velocity]) -> None:
        self.velocities = dict(commands)
        self.poses = {name: pose.moved(commands[name], STEP) for name, pose in self.poses.items()}


class IrSimWorld(World):
    """Robots have limits of acceleration, and stop for good when they collide."""

    def __init__(self, places: Mapping[str, Place], robots: Robots) -> None:
        super().__init__(places, robots)
        try:
            with contextlib.redirect_stdout(io.StringIO()):  # it lists the displays that it lacks
                import irsim
        except ImportError as error:
            raise ScenarioError(f"this needs IR-SIM: pip install ir-sim ({error})") from error
        self._is_holonomic = robots.drive == "holonomic"
        limits = [
            robots.max_speed,
            robots.max_speed if self._is_holonomic else robots.max_turn_rate,
        ]
        common = {
            "kinematics": {"name": "omni" if self._is_holonomic else "diff"},
            "shape": {"name": "circle", "radius": robots.radius or Robots.radius},
            "goal": [_FAR, _FAR, 0],
            "vel_min": [-limit for limit in limits],
            "vel_max": limits,
            "acce": [_ACCELERATION, _ACCELERATION if self._is_holonomic else _TURN_ACCELERATION],
        }
        description = {
            "world": {"step_time": STEP, "collision_mode": "stop"},
            "robot": [{**common, "state": list(map(float, place))} for place in places.values()],
        }
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "world.yaml")
            file.write_text(to_yaml(description), encoding="utf-8")
            self._env = irsim.make(str(file), headless=True, log_level="CRITICAL")
        self._bodies = dict(zip(places, self._env.robot_list, strict=True))

    def step(self, commands: Mapping[str, Velocity]) -> None:
        second = 1 if self._is_holonomic else 2  # which of a velocity's parts IR-SIM takes
        self._env.step(
            {body.name: [commands[n][0], commands[n][second]] for n, body in self._bodies.items()}
        )
        for name, body in self._bodies.items():
            self.poses[name] = Pose(*body.state.ravel()[:3].tolist())
            first, other = body.velocity.ravel().tolist()
            self.velocities[name] = Velocity(first, **{Velocity._fields[second]: other})
            body.trajectory.clear()  # it would grow for ever
            if body.collision_flag:
                self.collided.add(name)
