"""Predicts how fast `method: auto` converges, from the eigenvalues of the linearised game."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..game.arrays import Array, peak
from ..protocol.setup import Tuning
from .search import on_grid

_MOMENTA = np.array([0, 3, 6, 10, 15, 20, 25, 30, 40, 50, 60, 70, 78, 85, 90, 93, 95, 97, 98, 99])
_OPTIMISMS = (0.0, 0.5, 1.0)


def operator(slope: Array, rows: Array, binding: Array, basis: Array, tuning: Tuning) -> Array:
    """The Jacobian of minus the descent direction, with the `binding` shared rows in force.

    `basis` spans the moves that x may make, and is orthonormal in the metric.
    """
    penalty = np.array(tuning.penalty)
    inner = basis.T @ slope @ basis
    if not len(penalty):
        return inner
    pressed = (np.sqrt(penalty) * binding)[:, None] * rows @ basis
    coupling = np.sqrt(tuning.dual_step) * pressed
    return np.block(
        [
            [inner + pressed.T @ pressed, coupling.T],
            [-coupling, tuning.dual_step * np.diag(1.0 - binding)],
        ]
    )


def outline(matrix: Array) -> Array:
    """The eigenvalues that can limit the rate: the least and the greatest in each direction."""
    if not matrix.size:
        return np.zeros(0, dtype=complex)
    symmetric = peak(matrix - matrix.T) < 1e-7 * peak(matrix)
    values = np.linalg.eigvalsh(matrix) if symmetric else np.linalg.eigvals(matrix)
    values = np.abs(values.real) + 1j * np.abs(values.imag)
    values = values[np.abs(values) > 1e-9 * peak(values)]
    values = values[np.argsort(np.abs(values))]
    sector = np.floor(3 * np.log(np.maximum(values.real / np.abs(values), 1e-6)) + 0.3)
    sector += 1000 * np.floor(8 * np.angle(values))
    picks = [np.flatnonzero(sector == s)[[0, -1]] for s in np.unique(sector)]
    return values[np.unique(picks)] if picks else values


def best_steps(base: Tuning, near: Array, far: Array) -> Iterator[tuple[float, Tuning]]:
    """The best settings with and without momentum, each with its decay in one version.

    `near` are the eigenvalues with the equilibrium's constraints active. `far` are those of other
    regions, which the iterates only pass through: they must be stable there, but need not be fast.
    """
    largest = max(peak(near), peak(far)) or 1.0
    steps = np.array([on_grid(2 ** (k / 8) / largest) for k in range(-96, 17)])
    step, momentum, optimism = np.meshgrid(steps, _MOMENTA / 100, _OPTIMISMS, indexing="ij")

    def decay(values: Array) -> Array:
        pull = step[..., None] * (values if values.size else np.ones(1))
        half = (1 + momentum[..., None] - pull * (1 + optimism[..., None])) / 2
        root = np.sqrt(half**2 - momentum[..., None] + pull * optimism[..., None] + 0j)
        worst = np.maximum(np.abs(half + root), np.abs(half - root)).max(axis=-1)
        return -np.log(np.maximum(worst, 1e-3))

    speed = decay(far)
    if near is not far and near.size:
        steep = far[np.abs(far) > peak(far) / 20]
        speed = np.where(speed > 0, np.minimum(decay(near), 3 * decay(steep)), speed)
    # Rounded, so that noise cannot decide a tie.
    speed = np.sign(speed) * np.floor(200 * np.log(1 + np.abs(speed) / 1e-12)) / 200
    for allowed in (speed, np.where(momentum == 0, speed, -np.inf)):
        at = np.unravel_index(np.argmax(allowed), speed.shape)
        chosen = replace(
            base,
            step_size=float(step[at]),
            momentum=float(momentum[at]),
            optimism=float(optimism[at]),
        )
        yield 1e-12 * float(np.expm1(speed[at])), chosen
