"""The robots of crossing.yaml: how they move, and the half-planes that keep the teams apart.

They start at rest, and every plan ends so. Each half-plane is laid between the two robots where the
last plan has them at that step. So the rest of the last plan meets all rows of the next one.
"""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from mc_game_ros import AgentInfo


class Robots:
    def __init__(self, agents: Mapping[str, AgentInfo]) -> None:
        robots = list(agents.values())
        params = robots[0].params
        self.names = list(agents)
        self.period, self.gap = params["period"], params["gap"]
        self.state = np.array(params["state"], dtype=float)
        self.goals = np.array([np.add(r.params["goal"], r.params["place"]) for r in robots])
        pairs = combinations(enumerate(robots), 2)
        rivals = [(i, j) for (i, one), (j, other) in pairs if one.cluster != other.cluster]
        # This turns the robots' positions into the line between each pair of rivals.
        self.apart = np.array([np.eye(len(robots))[[i, j]].T @ [1, -1] for i, j in rivals])
        horizon = robots[-1].block.stop // (2 * len(robots))
        self.pushes = np.zeros((len(robots), horizon, 2))  # what is left of the last plan
        self.times = self.period * np.arange(1, horizon + 1)[:, None]
        self.gain = self.period * np.tril(self.times - self.times.T + self.period / 2)
        self.time = 0.0

    def request(self) -> dict[str, Any]:
        coasting = self.state[:, None, :2] + self.times * self.state[:, None, 2:]
        between = np.tensordot(self.apart, coasting + self.gain @ self.pushes, 1)
        distances = np.linalg.norm(between, axis=2)
        normals = between / distances[..., None]
        rows = np.einsum("pr,kj,pkd->pkrjd", self.apart, self.gain, normals)
        gaps = np.minimum(self.gap, distances)  # the last plan met its rows only to a tolerance
        room = np.sum(normals * np.tensordot(self.apart, coasting, 1), axis=2) - gaps
        braking = np.tile(self.period * np.eye(2), len(self.times))
        return {
            "public": {"state": self.state},
            "shared": {
                "A_ub": -rows.reshape(room.size, -1),
                "b_ub": room.ravel(),
                "A_eq": np.kron(np.eye(len(self.names)), braking),
                "b_eq": -self.state[:, 2:].ravel(),
            },
            "agents": {n: {"start": self.pushes[k].ravel()} for k, n in enumerate(self.names)},
        }

    def act(self, own: Mapping[str, Any], is_planned: bool) -> dict[str, Any]:
        """With no new plan, they all go on with the last one."""
        if is_planned:
            self.pushes = np.reshape([own[name] for name in self.names], self.pushes.shape)
        places, velocities, push = self.state[:, :2], self.state[:, 2:], self.pushes[:, 0]
        readings = {
            "Time (s)": self.time,
            "position": dict(zip(self.names, places, strict=True)),
            "Distance between the teams (m)": {
                "nearest pair": np.linalg.norm(self.apart @ places, axis=1).min(),
                "limit": self.gap,
            },
        }
        change = self.period * push
        self.state = np.hstack(
            [places + self.period * (velocities + change / 2), velocities + change]
        )
        self.pushes = np.pad(self.pushes[:, 1:], ((0, 0), (0, 1), (0, 0)))
        self.time += self.period
        return readings

    def summary(self) -> str:
        worst = np.linalg.norm(self.state[:, :2] - self.goals, axis=1).max()
        return f"After {self.time:.1f} s, every robot is within {worst:.3f} m of its goal."
