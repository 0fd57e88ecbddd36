"""Non-negative least squares, by more than one means.

SciPy's `nnls` returns wrong points in 1.15, with no warning, and may raise in 1.12 to 1.14. So no
answer is taken on trust: it is checked, and the next means is tried if it is wrong.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import SUM_ERROR, Array, max_norm
from ..blocks import independent_blocks


def _attempts(system: Array, target: Array) -> Iterator[Array]:
    """Candidates for the w >= 0 that brings system @ w nearest to target, the quickest first."""
    from scipy import optimize  # slow to import, and most agents never need it

    most = 30 * sum(system.shape)  # iterations; SciPy's own limit is too low for dependent columns
    solvers: tuple[Callable[[], Array], ...] = (
        lambda: optimize.nnls(system, target, maxiter=most)[0],
        lambda: optimize.lsq_linear(system, target, (0, np.inf), "bvls", 1e-15, max_iter=most).x,
    )
    for solver in solvers:
        weights = None
        with contextlib.suppress(RuntimeError, ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            weights = solver()
        if weights is not None and np.isfinite(weights).all():
            yield np.maximum(weights, 0)


def least_squares(system: Array, target: Array) -> Array:
    """The first candidate that meets the optimality conditions, or else the best."""
    best = np.zeros(system.shape[1])
    scale = max_norm(target)
    if not (system.size and scale):
        return best
    if blocks := independent_blocks(system):
        for block in blocks:
            best[block.columns] = least_squares(block.of(system), target[block.rows])
        return best
    target = target / scale
    for weights in _attempts(system, target):
        left = target - system @ weights
        if left @ left <= np.sum((target - system @ best) ** 2):
            best = weights
        descent = left @ system
        if max(descent.max(), max_norm(descent[weights > 0])) <= SUM_ERROR * (
            1 + max_norm(weights)
        ):
            break
    return best * scale
