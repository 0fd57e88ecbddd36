"""Chooses the settings of `method: auto`: the spectrum proposes, and trial runs decide."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..game.arrays import Array, peak
from ..game.metrics import Metrics
from ..game.polytope import block_diagonal, null_space
from ..protocol.setup import Tuning
from ..scenario.scenario import Scenario
from . import metric, spectrum
from .analysis import Analysis, largest_gain
from .search import Search, gradient_calls, on_grid, scaled
from .tree_iteration import TreeIteration, TreeSchedule, first_version

_ASYNC_MARGIN = 0.8  # room for costs that change while the agents run


def tune_tree(scenario: Scenario, analysis: Analysis, goal: float) -> tuple[Tuning, float]:
    """The settings, and the rounds that they should need."""
    game, space = scenario.game, scenario.game.space
    model = _Model(scenario, analysis)
    proposals = model.proposals(coupled=False)
    if proposals[0][0] < 0.02 and len(space.clusters) > 1 and space.size <= 300:
        proposals = sorted(proposals + model.proposals(coupled=True), key=lambda p: -p[0])
    start, metrics = first_version(scenario), Metrics(game)

    def trial(tuning: Tuning) -> Iterator[tuple[float, float]]:
        iteration, move = TreeIteration(scenario, tuning, start), 0.0
        while True:
            x, value = iteration.x, game.mapping(iteration.x)
            yield max(metrics.residual(x, value), move), move
            iteration.step(value)
            move = peak(iteration.x - x)

    decay, best = proposals[0]
    if game.is_affine and space.feasible.is_free and decay > 0:  # the spectrum is the whole story
        versions = math.log(max(peak(game.mapping(start)) / goal, math.e)) / decay
    else:
        work = gradient_calls(game) + len(space.clusters) * (20 if space.feasible.rows else 8)
        horizon = int(np.clip(40_000 // work, 80, 1000))
        search = Search(trial, goal, horizon, budget=4 * horizon)
        plain = next(tuning for _, tuning in proposals if not tuning.momentum)
        for tuning in [*(t for _, t in proposals[:3] if t is not plain), plain]:
            search.attempt(tuning)
        search.back_off(scaled("step_size", 0.5)(plain), 0.5, tries=24)
        if search.steps * decay > 200:  # far slower than predicted: it may be circling for ever
            search.widen((scaled("step_size", 0.5**k)(plain) for k in range(1, 8)), factor=5)
        search.climb((scaled("step_size", 2**power) for power in (-0.5, -0.25)), most=4)
        # Bolder settings are proven for this start alone, and async runs may restart anywhere.
        if scenario.algorithm.mode == "lockstep":
            search.climb(
                [*(scaled("step_size", 2**power) for power in (0.5, 0.25)), _more_momentum], 4
            )
            if space.shared.rows:
                search.climb((scaled("dual_step", factor) for factor in (2, 0.5)), most=3)
        if search.best is not None or decay <= 0:
            best = search.best or plain
        versions = search.steps
    if scenario.algorithm.mode == "async":
        best = scaled("step_size", _ASYNC_MARGIN)(best)
        best = replace(best, careful_step=min(best.step_size, model.careful_step(best)))
        versions /= _ASYNC_MARGIN
    return best, versions * TreeSchedule(scenario).rounds_per_version()


def _more_momentum(tuning: Tuning) -> Tuning:
    """For a way to the equilibrium that is worse conditioned than the equilibrium itself."""
    return replace(tuning, momentum=round(1 - 0.7 * (1 - tuning.momentum), 3))


class _Model:
    """The game, linearised at its equilibrium."""

    def __init__(self, scenario: Scenario, analysis: Analysis) -> None:
        self._space = space = scenario.game.space
        self._slope = analysis.curvature()[0]
        self._rows = space.shared_rows[0]
        self._far = [cluster.constraints.hull[1] for cluster in space.clusters]
        self._near, self._binding = self._far, np.zeros(0)
        if space.feasible.is_free:
            return
        x = analysis.solution().x
        self._near = []
        for cluster in space.clusters:
            own = cluster.constraints
            tight = own.inequalities[0][own.active(x[cluster.block])]
            self._near.append(null_space(np.vstack([own.equalities[0], tight])))
        self._binding = np.concatenate([space.shared.active(x), np.ones(len(space.shared.b_eq))])

    def proposals(self, coupled: bool) -> list[tuple[float, Tuning]]:
        """Settings with their predicted decay, the best first.

        A `coupled` metric adds the pull of other clusters, for games where that is the larger part.
        """
        space = self._space
        found: list[tuple[float, Tuning]] = []
        curvature = self._slope + (np.diag(self._outside_pull()) if coupled else 0)
        own = self._metrics(curvature)
        weights, duals = [1.0], [0.0]
        if space.shared.rows:
            small = space.size + space.shared.rows <= 300
            weights, duals = ([0.3, 1.0, 4.0], [0.25, 0.5, 1.0, 2.0]) if small else ([1.0], [1.0])
        reach = (
            ((self._rows @ self._basis(self._far, own)) ** 2).sum(axis=1) if self._rows.size else []
        )
        for weight in weights:
            penalty = [on_grid(weight / value) if value > 1e-20 else 1.0 for value in reach]
            exact = (
                self._metrics(curvature + (self._rows.T * penalty) @ self._rows) if penalty else own
            )
            metrics = {name: metric.coarse(matrix) for name, matrix in exact.items()}
            far_basis = self._basis(self._far, metrics)
            for dual in duals:
                base = Tuning(1.0, penalty=penalty, dual_step=dual, metric=metrics)
                near = far = self._outline(far_basis, np.ones(len(penalty)), base)
                if self._near is not self._far:
                    near = self._outline(self._basis(self._near, metrics), self._binding, base)
                found += spectrum.best_steps(base, near, far)
        return sorted(found, key=lambda proposal: -proposal[0])

    def careful_step(self, tuning: Tuning) -> float:
        """The optimistic gradient method converges on a monotone game below 1 / (2 L)."""
        basis, everything = self._basis(self._far, dict(tuning.metric)), np.ones(len(self._rows))
        matrix = spectrum.operator(self._slope, self._rows, everything, basis, tuning)
        gain = max(largest_gain(matrix) if matrix.size else 0.0, tuning.dual_step)
        return on_grid(0.4 / (gain or 1.0))

    def _outside_pull(self) -> Array:
        outside = np.abs(self._slope)
        for cluster in self._space.clusters:
            outside[cluster.block, cluster.block] = 0
        return outside.sum(axis=1)

    def _metrics(self, curvature: Array) -> dict[str, Array]:
        fallback = peak(curvature) or 1.0
        return {
            c.name: metric.positive(curvature[c.block, c.block], c.constraints, fallback)
            for c in self._space.clusters
        }

    def _basis(self, moves: list[Array], metrics: dict[str, Array]) -> Array:
        parts = []
        for cluster, basis in zip(self._space.clusters, moves, strict=True):
            if basis.size:
                factor = np.linalg.cholesky(basis.T @ metrics[cluster.name] @ basis)
                basis = np.linalg.solve(factor, basis.T).T
            parts.append(basis)
        return block_diagonal(parts)

    def _outline(self, basis: Array, binding: Array, tuning: Tuning) -> Array:
        return spectrum.outline(spectrum.operator(self._slope, self._rows, binding, basis, tuning))
