"""The paper's method in matrix form: all agents at once, on a perfect network."""

from __future__ import annotations

from collections import deque
from itertools import cycle

import numpy as np

from ...numerics.arrays import Array, max_norm
from ...numerics.qp.projection import Projector
from ..base import LIMIT, DivergedError
from ..setup import Tuning
from ..start import initial_estimates
from .whole_game import WholeGame


class PaperMatrix:
    """What does not depend on the step. The trackers of all agents lie end to end in one vector."""

    def __init__(self, scenario: WholeGame) -> None:
        from scipy import sparse  # slow to import, and the default method never needs it

        self.game = scenario.game
        self.space = scenario.game.space
        space = self.space
        topology = scenario.topology
        self.rows = space.shared.rows
        self.weights = []  # R and C, for each round in turn
        for turn in map(topology.at, range(topology.period)):
            blocks = [
                sparse.kron(turn.y[c.name].column_weights(), sparse.identity(c.size), "csr")
                for c in space.clusters
            ]
            shares = sparse.block_diag(blocks, format="csr")
            shares.eliminate_zeros()
            self.weights.append((sparse.csr_matrix(turn.x.row_weights()), shares))
        clusters = [space.cluster_of[agent] for agent in space.agents]
        sizes = [cluster.size for cluster in clusters]
        self.agent = np.repeat(np.arange(len(clusters)), sizes)
        self.entry = np.concatenate([np.arange(c.block.start, c.block.stop) for c in clusters])
        self.own = self.agent * (self.rows + space.size) + self.rows + self.entry
        self.members = np.repeat([len(cluster.agents) for cluster in clusters], sizes)
        self.polytopes = [
            (slice(end - cluster.size, end), cluster.constraints)
            for cluster, end in zip(clusters, np.cumsum(sizes), strict=True)
            if cluster.constraints.rows
        ]
        self.start = initial_estimates(space, scenario.algorithm, space.agents)


class PaperIteration:
    """`delay` (in rounds) and `loss` make it a model of async mode on average, for tuning."""

    def __init__(
        self, matrix: PaperMatrix, tuning: Tuning, delay: int = 0, loss: float = 0.0
    ) -> None:
        self._matrix = matrix
        self._tuning = tuning
        self._penalty = np.array(tuning.penalty)
        self._projectors = [(part, Projector(polytope)) for part, polytope in matrix.polytopes]
        local = matrix.space.local
        self._box = (
            None if local.is_free else (local.lower[matrix.entry], local.upper[matrix.entry])
        )
        self._take(np.hstack([np.zeros((len(matrix.start), matrix.rows)), matrix.start]))
        self.y = self._gradient
        self._delay = delay
        self._loss = loss
        self._lagging = bool(delay or loss)
        self._heard = self._state
        self._in_transit = 0 * self.y
        self._late: deque[tuple[Array, Array]] = deque()
        self._weights = cycle(matrix.weights)
        r, c = matrix.weights[0]
        self._own_weights = r.diagonal()[:, None], c.diagonal()

    def step(self) -> None:
        matrix = self._matrix
        tuning = self._tuning
        state = self._state
        flat = state.reshape(-1)
        kept = flat[matrix.own]
        moved = kept - tuning.step_size * self.y
        for part, project in self._projectors:
            moved[part] = project(moved[part])
        if self._box is not None:
            moved = np.clip(moved, *self._box)
        if matrix.rows or self._lagging:
            state = state.copy()
            flat = state.reshape(-1)
        if matrix.rows:
            part_way = min(1.0, tuning.step_size * tuning.dual_step)
            state[:, : matrix.rows] += part_way * (self._augmented_multipliers - self.multipliers)
        if not max_norm(moved) < LIMIT:
            raise DivergedError
        flat[matrix.own] = moved
        if self._lagging:
            mixed, y = self._mix_late(state)
        else:
            r, c = next(self._weights)
            mixed, y = r @ state, c @ self.y
            flat[matrix.own] = kept  # cheaper than a copy of every estimate in every round
        before = self._gradient
        self._take(mixed)
        self.y = y + self._gradient - before

    def _mix_late(self, pushed: Array) -> tuple[Array, Array]:
        r, c = next(self._weights)
        r_own, c_own = self._own_weights
        self._late.append((pushed, self.y))
        arrived = len(self._late) > self._delay
        old, y = self._late.popleft() if arrived else (self._late[0][0], 0 * self.y)
        self._heard = old = self._loss * self._heard + (1 - self._loss) * old
        y, self._in_transit = (
            (1 - self._loss) * (self._in_transit + y),
            self._loss * (self._in_transit + y),
        )
        return r @ old + r_own * (pushed - old), c @ y + c_own * (self.y - y)

    def _take(self, state: Array) -> None:
        matrix = self._matrix
        self._state = state
        self.multipliers = state[:, : matrix.rows]
        self.estimates = state[:, matrix.rows :]
        self._gradient = matrix.game.gradients(self.estimates)
        if matrix.rows:
            self._augmented_multipliers = matrix.space.augmented_multipliers(
                self.estimates, self.multipliers, self._penalty
            )
            constraint_terms = self._augmented_multipliers @ matrix.space.shared_rows[0]
            self._gradient = (
                self._gradient + constraint_terms[matrix.agent, matrix.entry] / matrix.members
            )
