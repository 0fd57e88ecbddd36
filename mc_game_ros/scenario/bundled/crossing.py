"""Robots are double integrators, and x holds each one's accelerations over the horizon."""

import numpy as np

from mc_game_ros import AgentInfo

TEAM = 3  # robots


def misses(x: np.ndarray, robot: AgentInfo) -> tuple[np.ndarray, ...]:
    """At each step: how far it is off its way and off its place in the team, and its acceleration.

    Last comes the matrix by which the accelerations move it.
    """
    p = robot.params
    pushes = x[robot.block].reshape(TEAM, -1, 2)
    first = robot.block.start // pushes[0].size
    state = np.asarray(p["state"])[first : first + TEAM, None]
    times = p["period"] * np.arange(1, pushes.shape[1] + 1)[:, None]
    gain = p["period"] * np.tril(times - times.T + p["period"] / 2)
    paths = state[..., :2] + times * state[..., 2:] + gain @ pushes
    here, path = state[robot.index, 0, :2], paths[robot.index]
    ahead = np.add(p["goal"], p["place"]) - here
    reach = p["speed"] * times
    way = here + ahead * reach / np.maximum(np.linalg.norm(ahead), reach)
    return path - way, path - paths.mean(axis=0) - p["place"], pushes[robot.index], gain


def cost(x: np.ndarray, robot: AgentInfo) -> float:
    off_way, off_place, push, _ = misses(x, robot)
    p = robot.params
    return float(np.sum(off_way**2 + p["formation"] * off_place**2 + p["effort"] * push**2))


def gradient(x: np.ndarray, robot: AgentInfo) -> np.ndarray:
    off_way, off_place, push, gain = misses(x, robot)
    pull = robot.params["formation"] * gain.T @ off_place
    half = np.tile(-pull / TEAM, (TEAM, 1, 1))  # every teammate moves the team's centre
    half[robot.index] += pull + gain.T @ off_way + robot.params["effort"] * push
    return 2 * half.ravel()
