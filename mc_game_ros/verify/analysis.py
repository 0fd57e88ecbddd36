"""The equilibrium of a scenario, and how monotone its game is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import ScenarioError
from ..game.game import Game
from ..methods.start import initial_estimates
from ..numerics.arrays import Array
from ..numerics.polytope import null_space
from ..numerics.qp.projection import Projector
from ..numerics.vi.variational import VariationalInequality, solve_inequality
from ..scenario.scenario import Scenario


@dataclass(frozen=True)
class Monotonicity:
    """`mu` and `lipschitz` are in the user's units. `ratio` is mu / L in the best units found."""

    mu: float
    lipschitz: float
    ratio: float
    noise: float  # how much of the ratio may be the error of finite differences

    @classmethod
    def of(cls, jacobian: Array, game: Game) -> Monotonicity:
        """From a Jacobian of the game mapping, along the moves that the equalities allow."""
        equalities = game.space.feasible.equalities[0]
        mu, lipschitz = _constants(jacobian, equalities)
        ratio = mu / (lipschitz or 1.0)
        # Differences of an affine gradient are nearly exact.
        noise = 1e-7 if game.is_affine else 1e-3
        if ratio < noise:
            ratio = max(
                _ratio_in_own_units(jacobian * w[:, None], equalities)
                for w in _cost_units(jacobian, game)
            )
        return cls(max(mu, 0.0) if ratio >= -noise else mu, lipschitz, ratio, noise)

    @property
    def is_violated(self) -> bool:
        return self.ratio < -self.noise

    def warning(self, method: str) -> str:
        if self.is_violated:
            return (
                f"the game does not look monotone (mu = {self.mu:.3g} at a sampled point): it may "
                "have no equilibrium or several, and the agents may not converge"
            )
        if self.ratio > 1e-9 or method != "paper":
            return ""
        return "method: paper needs a strongly monotone game, and here mu is 0; try method: auto"


def _constants(jacobian: Array, equalities: Array) -> tuple[float, float]:
    if len(equalities):
        basis = null_space(equalities)
        if not basis.size:  # one point is feasible, and only the scale of the costs is of use
            gain = float(np.linalg.norm(jacobian, 2)) or 1.0
            return gain, gain
        jacobian = basis.T @ jacobian @ basis
    gain = np.sqrt(max(0.0, np.linalg.eigvalsh(jacobian.T @ jacobian)[-1]))
    return float(np.linalg.eigvalsh(jacobian + jacobian.T)[0]) / 2, float(gain)


def _ratio_in_own_units(jacobian: Array, equalities: Array) -> float:
    own = np.abs(np.diag(jacobian))
    units = np.where(own > 0, own, own.max() or 1.0) ** -0.5
    mu, lipschitz = _constants(jacobian * np.outer(units, units), equalities * units)
    return mu / (lipschitz or 1.0)


def _cost_units(jacobian: Array, game: Game) -> list[Array]:
    """Weights for the clusters' costs, which move no equilibrium: none, and those that make each
    pair of clusters pull on each other equally."""
    groups = game.space.groups
    owner = np.zeros(len(jacobian), dtype=int)
    for number, group in enumerate(groups):
        owner[group] = number
    both = (jacobian != 0) & (jacobian.T != 0) & (owner[:, None] != owner)
    member = np.eye(len(groups))[owner]
    with np.errstate(all="ignore"):
        ratios = member.T @ np.where(both, np.log(np.abs(jacobian.T / jacobian)), 0) @ member
    pairs = member.T @ both @ member
    logs = np.linalg.lstsq(np.diag(pairs.sum(axis=1)) - pairs, ratios.sum(axis=1), rcond=1e-9)[0]
    return [np.ones(len(jacobian)), np.exp(logs)[owner]]


class Analysis:
    """Refuses a game that is certainly not monotone. The rest is worked out on demand."""

    def __init__(self, scenario: Scenario, solution: Array | None = None) -> None:
        """A game with sums needs its `solution` given: the mapping here leaves the members out."""
        self._game = scenario.game
        feasible = scenario.game.space.feasible
        self.start = initial_estimates(self._game.space, scenario.algorithm, scenario.agents[:1])[0]
        if self._game.space.shared.rows:
            self.start = Projector.in_own_units(feasible)(self.start)
        self._solution = solution
        self._curvature: tuple[Array, Monotonicity] | None = None
        if self._game.is_affine and (found := self.curvature()[1]).is_violated:
            raise ScenarioError(
                f"scenario '{scenario.name}': the game is not monotone (mu = {found.mu:.4g}), so "
                "gradient methods cannot be trusted to find an equilibrium. Each cluster's own "
                "curvature must outweigh its coupling to the others"
            )

    def solution(self) -> Array:
        if self._solution is None:
            game = self._game
            problem = VariationalInequality(
                game.measure, game.jacobian, game.space.region, game.space.groups
            )
            jacobian = self.curvature()[0] if game.is_affine else None
            self._solution = solve_inequality(problem, self.start, 1e-13, jacobian).x
        return self._solution

    def curvature(self) -> tuple[Array, Monotonicity]:
        """The Jacobian of the game mapping at the equilibrium, and its constants."""
        if self._curvature is None:
            jacobian = self._game.jacobian(self.start if self._game.is_affine else self.solution())
            self._curvature = jacobian, Monotonicity.of(jacobian, self._game)
        return self._curvature
