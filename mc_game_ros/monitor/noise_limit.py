"""The accuracy that a game with coarse costs allows, and the words for it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import CostError, listing
from ..game_model.accuracy import Accuracy, ErrorEstimator
from ..game_model.coarseness import WORST_COARSE_ACCURACY
from ..game_model.game import Game
from ..numerics.arrays import TINY, Array, max_norm
from ..numerics.newton import natural_units

_BORROWED = 0.1  # of its natural unit: the size of an entry that noise cannot tell from zero
_SIZE_OF_ZERO = 0.01  # and where there is no such unit, as all of x is zero
_HIDDEN = 0.1  # of a gradient's terms: with more noise, its slopes cannot be told from none
_REMEDY = (
    "For more, compute in float64 (in JAX, set jax_enable_x64), round nothing, and tighten any "
    "inner solver"
)


class NoiseLimit(NamedTuple):
    """For each entry of x, near an answer."""

    blur: Array  # how far noise may have moved the equilibrium that is found
    sizes: Array

    @classmethod
    def at(
        cls,
        game: Game,
        estimator: ErrorEstimator,
        accuracy: Accuracy,
        x: Array,
        value: Array,
        noise: Array,
    ) -> NoiseLimit:
        """`accuracy` is the estimator's at x, where the game mapping is `value`, within `noise`."""
        blur = accuracy.rounding
        for side in (1, -1):  # noise may also decide whether a constraint binds
            other = estimator.measure(x, value + side * noise, noise)
            if np.isfinite(other.move).all() and np.isfinite(accuracy.move).all():
                blur = np.maximum(blur, np.abs(other.move - accuracy.move))
        jacobian = estimator.jacobian
        assert jacobian is not None
        feasible = game.space.feasible
        units = natural_units(x, jacobian, value, feasible)
        of_zero = np.maximum(_BORROWED * units, _SIZE_OF_ZERO * (np.abs(x) <= 2 * blur))
        sizes = np.maximum(accuracy.sizes, of_zero * (_BORROWED * np.abs(x) <= blur))
        is_hidden = noise > _HIDDEN * (np.abs(value) + np.abs(jacobian) @ sizes)
        is_hidden &= feasible.lower < feasible.upper
        return cls(np.maximum(blur, sizes * is_hidden), sizes)

    def relative(self, distances: Array | float = 0.0) -> float:
        """The worst uncertainty of estimates at these `distances` from what is found."""
        return max_norm((distances + self.blur) / self.sizes)

    def verdict(self, game: Game, distances: Array, tolerance: float) -> tuple[str, str]:
        return verdict(
            _cause(game, game.coarse_agents),
            max_norm(distances + self.blur),
            self.relative(distances),
            tolerance,
            game.is_numerical,
        )


def is_useful(relative: float, tolerance: float) -> bool:
    return relative <= max(WORST_COARSE_ACCURACY, 2 * tolerance)


def verdict(
    cause: str, absolute: float, relative: float, tolerance: float, is_numerical: bool
) -> tuple[str, str]:
    """The status and message for an x that is uncertain by so much."""
    figure = f"{_round_up(absolute):g}, and {_round_up(relative):g} of its size"
    remedy = _remedy(is_numerical)
    if not is_useful(relative, tolerance):
        return "stalled", f"{cause}, which leaves an entry of x uncertain by {figure}. {remedy}"
    return "converged", (
        f"{cause}, which puts the tolerance of {tolerance:g} out of reach. Each entry of x is "
        f"right to within {figure}. {remedy}"
    )


def explain_noise(game: Game, x: Array) -> str:
    """For a run that hovers about x. Empty unless a cost is coarse there."""
    try:
        names = [name for name, cost in game.costs.items() if cost.is_coarse or cost.value_noise(x)]
    except CostError:
        return ""
    if not names:
        return ""
    return f"{_cause(game, names)}, and x has stopped getting better. {_remedy(game.is_numerical)}"


def _remedy(is_numerical: bool) -> str:
    return _REMEDY + ("; or give a `gradient`." if is_numerical else ".")


def _cause(game: Game, names: Sequence[str]) -> str:
    what = "cost" if game.is_numerical else "gradient"
    return f"There is noise in the {what} of {listing(names)}, as from float32 or rounding"


def _round_up(figure: float) -> float:
    """To one digit, and never to less than it is."""
    if not math.isfinite(figure):
        return math.inf
    unit = 10.0 ** math.floor(math.log10(figure + TINY))
    return math.ceil(figure / unit) * unit
