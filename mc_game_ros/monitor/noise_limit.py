"""The accuracy that a game with coarse costs allows, and the words for it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import CostError, listing
from ..game_model.accuracy import Accuracy, ErrorEstimator
from ..game_model.blur import Blur, blurred_sizes
from ..game_model.game import Game
from ..numerics.arrays import TINY, Array
from ..numerics.vi.newton import natural_units

_HIDDEN = 0.1  # of a gradient's terms: with more noise, its slopes cannot be told from none
_SAFETY = 2  # times the estimate, in a stated figure: noise and curvature are known only roughly
_REMEDY = (
    "For more, compute in float64 (in JAX, set jax_enable_x64), round nothing, and tighten any "
    "inner solver"
)


class NoiseLimit(NamedTuple):
    """For each entry of x, near an answer."""

    errors: Array  # how far noise may have moved the equilibrium that is found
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
        errors = accuracy.rounding
        for side in (1, -1):  # noise may also decide whether a constraint binds
            other = estimator.measure(x, value + side * noise, noise)
            if np.isfinite(other.move).all() and np.isfinite(accuracy.move).all():
                errors = np.maximum(errors, np.abs(other.move - accuracy.move))
        jacobian = estimator.jacobian
        assert jacobian is not None
        feasible = game.space.feasible

        def at_least(sizes: Array) -> Array:
            """An entry whose gradient is all noise is uncertain by its whole size."""
            is_hidden = noise > _HIDDEN * (np.abs(value) + np.abs(jacobian) @ sizes)
            return np.maximum(errors, sizes * is_hidden)

        units = natural_units(x, jacobian, value, feasible)
        nearer_zero = np.minimum(np.abs(x), np.abs(x + accuracy.move))
        sizes = blurred_sizes(nearer_zero, at_least(np.abs(x)), units, feasible)
        return cls(at_least(sizes), sizes)

    def blur(self, distances: Array | float = 0.0) -> Blur:
        """Of estimates at these `distances` from the equilibrium that is found."""
        return Blur.of(distances + self.errors, self.sizes)


def verdict(game: Game, x: Array, blur: Blur, tolerance: float) -> tuple[str, str]:
    """The status and the message for an x that is as good as noise allows."""
    figure = _figure(blur)
    cause, remedy = _cause(game, x, game.coarse_agents), _remedy(game, game.coarse_agents)
    if not blur.is_useful(tolerance):
        return "stalled", f"{cause} An entry of x is uncertain by {figure}. {remedy}"
    return "converged", (
        f"{cause} That puts the tolerance of {tolerance:g} out of reach. Each entry of x is right "
        f"to within {figure}. {remedy}"
    )


def agents_verdict(blur: Blur, tolerance: float) -> str:
    """From the agents' own figure, which leaves out how the clusters pull on each other."""
    figure = _figure(blur)
    what = "Each cluster's best response is right to within"
    if not blur.is_useful(tolerance):
        what = "A cluster's best response is uncertain by"
    return f"The agents find noise or rounding error in their costs. {what} {figure}. {_REMEDY}."


def explain_noise(game: Game, x: Array) -> str:
    """For a run that hovers about x. Empty unless a cost or a constraint is coarse there."""
    try:
        names = [c.agent.name for c in game.all_terms if c.is_coarse or c.value_noise(x)]
    except CostError:
        return ""
    cause = _cause(game, x, names)
    return cause and f"{cause} x has stopped getting better. {_remedy(game, names)}"


def _cause(game: Game, x: Array, agents: Sequence[str]) -> str:
    what = "cost" if game.is_numerical else "gradient"
    functions, _ = game.space.region.coarse_functions(x)
    places = [f"the {what} of {listing(agents)}"] * bool(agents)
    places += [f"the constraint {listing(functions)}"] * bool(functions)
    if not places:
        return ""
    return f"There is noise in {' and in '.join(places)}, as from float32 or rounding."


def _remedy(game: Game, agents: Sequence[str]) -> str:
    return _REMEDY + ("; or give a `gradient`." if agents and game.is_numerical else ".")


def _figure(blur: Blur) -> str:
    absolute, relative = (_round_up(_SAFETY * each) for each in blur)
    return f"{absolute:g}, or {relative:g} of its size"


def _round_up(figure: float) -> float:
    """To one digit, and never to less than it is."""
    if not math.isfinite(figure):
        return math.inf
    unit = 10.0 ** math.floor(math.log10(figure + TINY))
    return math.ceil(figure / unit) * unit
