"""The equilibrium of a scenario, and how monotone its game is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import ScenarioError
from ..game.arrays import Array
from ..game.differences import jacobian
from ..game.equilibrium import Solution, solve_inequality
from ..game.projection import Projector
from ..game.space import Space
from ..protocol.setup import initial_estimates
from ..scenario.scenario import Scenario


@dataclass(frozen=True)
class Monotonicity:
    mu: float
    lipschitz: float

    @classmethod
    def of(cls, slope: Array, space: Space) -> Monotonicity:
        """From a Jacobian of the game mapping, along the moves that the equalities allow."""
        if len(space.feasible.equalities[1]):
            basis = space.feasible.hull[1]
            slope = basis.T @ slope @ basis
        if not slope.size:
            return cls(1.0, 1.0)
        return cls(float(np.linalg.eigvalsh(slope + slope.T)[0]) / 2, largest_gain(slope))

    @property
    def is_violated(self) -> bool:
        return self.mu < -1e-7 * self.lipschitz

    @property
    def is_strong(self) -> bool:
        return self.mu > 1e-10 * self.lipschitz

    def warning(self) -> str:
        if self.is_strong:
            return ""
        kind = "does not look monotone" if self.is_violated else "is not strongly monotone"
        return (
            f"the game {kind} (mu = {self.mu:.3g} at a sampled point): it may have no equilibrium "
            "or several, and the agents may not converge"
        )


def largest_gain(matrix: Array) -> float:
    return float(np.sqrt(max(0.0, np.linalg.eigvalsh(matrix.T @ matrix)[-1])))


class Analysis:
    """Refuses a game that is certainly not monotone. The rest is worked out on demand."""

    def __init__(self, scenario: Scenario) -> None:
        self._game, self._space = scenario.game, scenario.game.space
        guess = initial_estimates(self._space, scenario.algorithm, scenario.agents[:1])[0]
        self.start = Projector(self._space.feasible)(guess)
        self._target = min(1e-10, scenario.algorithm.tolerance / 100)
        self._solution: Solution | None = None
        self._curvature: tuple[Array, Monotonicity] | None = None
        if self._game.is_affine and (found := self.curvature()[1]).is_violated:
            raise ScenarioError(
                f"scenario '{scenario.name}': the game is not monotone (mu = {found.mu:.4g}), so "
                "gradient methods cannot be trusted to find an equilibrium. Each cluster's own "
                "curvature must outweigh its coupling to the others"
            )

    def slope_at(self, x: Array) -> Array:
        return jacobian(self._game.mapping, x, self._space.local)

    def solution(self) -> Solution:
        if self._solution is None:
            slope = self.curvature()[0] if self._game.is_affine else None
            self._solution = solve_inequality(
                self._game.mapping, self._space.feasible, self.start, self._target, slope
            )
        return self._solution

    def curvature(self) -> tuple[Array, Monotonicity]:
        """The Jacobian of the game mapping at the equilibrium, and its constants."""
        if self._curvature is None:
            slope = self.slope_at(self.start if self._game.is_affine else self.solution().x)
            self._curvature = slope, Monotonicity.of(slope, self._space)
        return self._curvature
