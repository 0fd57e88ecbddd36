"""Two teams of three robots plan their accelerations, and an independent solver's answers.

Without `planes`, one team chases the other's centre, which evades it: the game has no potential.
With them, a half-plane for each pair of rivals and each step keeps the teams apart.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import clarabel
import numpy as np
from scipy import sparse
from whole_qp import Array

from mc_game_ros import Scenario, make_scenario

PERIOD, MOST, GAP = 0.2, 2.0, 0.4  # s; m/s^2; m
TEAMS = {"blue": ("b0", "b1", "b2"), "red": ("r0", "r1", "r2")}
_FORMATION, _EFFORT = 4.0, 0.3  # weights
_PLACES = np.array([[0.5, 0], [-0.3, 0.5], [-0.3, -0.5]])  # in a formation
_GOALS = np.array([[3.0, 0.3], [-3.0, -0.3]])
_SPREADS = np.array([1.3, 0.8])  # of the formations at the start
START = np.zeros((2, 2, 3, 2))  # positions and velocities, by team and robot
START[0] = (_GOALS * [-1, 1])[:, None] + _SPREADS[:, None, None] * _PLACES


@dataclass(frozen=True)
class Trajectories:
    horizon: int
    planes: bool = False

    @cached_property
    def _reach(self) -> Array:
        """How far each step's acceleration has moved a robot after each step."""
        steps = np.arange(self.horizon)
        return np.tril(steps[:, None] - steps + 0.5) * PERIOD**2

    def _paths(self, x: Array, state: Array) -> Array:
        times = PERIOD * np.arange(1, self.horizon + 1)[:, None]
        coasting = state[0, :, :, None] + times * state[1, :, :, None]
        return coasting + self._reach @ x.reshape(2, 3, -1, 2)

    def _errors(self, x: Array, state: Array, team: int, robot: int) -> tuple[Array, Array]:
        """From its goal, its team's centre and the other's, and their weights."""
        centred = self._paths(x, state) - _PLACES[:, None]
        marks = _GOALS[team] + 0 * centred[0, 0], centred[team].mean(0), centred[1 - team].mean(0)
        rivalry = 0.0 if self.planes else (0.4, -0.2)[team]
        return centred[team, robot] - marks, np.array([1, _FORMATION, rivalry])[:, None, None]

    def cost(self, x: Array, agent: Any) -> float:
        team = list(TEAMS).index(agent.cluster)
        errors, weights = self._errors(x, agent.params["state"], team, agent.index)
        own = x.reshape(2, 3, -1)[team, agent.index]
        return float((weights * errors**2).sum() + _EFFORT * own @ own)

    def gradient(self, x: Array, agent: Any) -> Array:
        team = list(TEAMS).index(agent.cluster)
        return self._gradient(x, agent.params["state"], team, agent.index)

    def _gradient(self, x: Array, state: Array, team: int, robot: int) -> Array:
        errors, weights = self._errors(x, state, team, robot)
        pulls = 2 * self._reach.T @ (weights * errors)
        slopes = np.tile(-pulls[1] / 3, (3, 1, 1))
        slopes[robot] += pulls.sum(0) + 2 * _EFFORT * x.reshape(2, 3, -1, 2)[team, robot]
        return slopes.ravel()

    def rows(self, state: Array) -> dict[str, Array]:
        """From the second step on. Each normal joins the two robots as they stand."""
        coasting, rows, ends = self._paths(np.zeros(12 * self.horizon), state), [], []
        for blue, red in np.ndindex(3, 3):
            normal = state[0, 0, blue] - state[0, 1, red]
            normal /= np.linalg.norm(normal)
            block = np.zeros((self.horizon, 2, 3, self.horizon, 2))
            block[:, 1, red] = self._reach[:, :, None] * normal
            block[:, 0, blue] = -block[:, 1, red]
            rows.append(block[1:].reshape(self.horizon - 1, -1))
            ends.append((coasting[0, blue] - coasting[1, red])[1:] @ normal - GAP)
        return {"A_ub": np.vstack(rows), "b_ub": np.concatenate(ends)}

    def scenario(self, **sections: Any) -> Scenario:
        team = {"dim": 6 * self.horizon, "graph": "complete"}
        team |= {"constraints": {"lower": -MOST, "upper": MOST}}
        clusters = {name: {"agents": {a: {} for a in each}, **team} for name, each in TEAMS.items()}
        if self.planes:
            sections["shared_constraints"] = self.rows(START)
        game = {"params": {"state": START}}
        return make_scenario(
            clusters, self.cost, self.gradient, links="complete", game=game, **sections
        )

    def _mapping(self, x: Array, state: Array) -> Array:
        teams = (sum(self._gradient(x, state, team, k) for k in range(3)) for team in range(2))
        return np.concatenate(list(teams))

    @cached_property
    def _jacobian(self) -> Array:
        at_zero = self._mapping(np.zeros(12 * self.horizon), START)
        return np.array([self._mapping(e, START) - at_zero for e in np.eye(12 * self.horizon)]).T

    def answer(self, state: Array) -> Array:
        """By Clarabel: one program with planes, and else best responses in turn."""
        jacobian, x = self._jacobian, np.zeros(12 * self.horizon)
        slope = self._mapping(x, state)
        if self.planes:
            return _least(jacobian, slope, **self.rows(state))
        blocks, before = np.split(np.arange(len(x)), 2), np.full(len(x), np.inf)
        while np.abs(x - before).max() > 1e-6:
            before = x.copy()
            for own, other in (blocks, blocks[::-1]):
                pull = slope[own] + jacobian[np.ix_(own, other)] @ x[other]
                x[own] = _least(jacobian[np.ix_(own, own)], pull, np.zeros((0, len(own))), x[:0])
        return x

    def course(self, plans: int) -> list[tuple[Array, Array]]:
        """States and their answers, as the robots follow the first step of each."""
        state, found = START, []
        for _ in range(plans):
            found.append((state, x := self.answer(state)))
            change = PERIOD * x.reshape(2, 3, -1, 2)[:, :, 0]
            state = np.array([state[0] + PERIOD * (state[1] + change / 2), state[1] + change])
        return found


def _least(hessian: Array, slope: Array, A_ub: Array, b_ub: Array) -> Array:
    eye, settings = np.eye(len(slope)), clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    rows, ends = np.vstack([eye, -eye, A_ub]), np.r_[np.full(2 * len(slope), MOST), b_ub]
    problem = sparse.triu(hessian, format="csc"), slope, sparse.csc_matrix(rows), ends
    solver = clarabel.DefaultSolver(*problem, [clarabel.NonnegativeConeT(len(ends))], settings)
    return np.array(solver.solve().x)
