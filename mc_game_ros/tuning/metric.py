"""The metric of each cluster: its summed curvature, rounded as coarsely as will do.

The rounding limits what the metric tells a cluster's members of each other's costs.
"""

from __future__ import annotations

import numpy as np

from ..game.arrays import Array, peak
from ..game.polytope import Polytope

_WORST_FIT = 1.6  # the condition number that rounding may leave


def positive(curvature: Array, constraints: Polytope, fallback: float) -> Array:
    """A positive definite matrix as near to `curvature` as it allows."""
    matrix = (curvature + curvature.T) / 2
    diagonal = np.abs(np.diag(matrix))
    curved = diagonal > 1e-13 * max(peak(diagonal), fallback)
    usual = float(np.median(diagonal[curved])) if curved.any() else fallback
    scale = np.sqrt(np.where(curved, diagonal, usual))
    matrix = matrix / np.outer(scale, scale)
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < 1e-7 and len(constraints.b_eq):
        # Curvature across the equalities changes no step, so any may be added there.
        across = constraints.a_eq / scale
        values, vectors = np.linalg.eigh(matrix + np.linalg.pinv(across) @ across)
    values = np.where(np.abs(values) < 1e-7, 0.1, np.abs(values))
    return (vectors * values) @ vectors.T * np.outer(scale, scale)


def coarse(metric: Array) -> Array:
    scale = 2.0 ** np.floor(np.log2(np.diag(metric)) / 2 + 0.4871)
    frame = np.outer(scale, scale)
    unit = metric / frame
    whiten = np.linalg.inv(np.linalg.cholesky(unit))
    for bits in range(2, 40):
        rounded = np.floor((unit + unit.T) / 2 * 2**bits + 0.4871) / 2**bits
        fit = np.linalg.eigvalsh(whiten @ rounded @ whiten.T)
        if fit[-1] < _WORST_FIT * fit[0]:
            break
    return rounded * frame
