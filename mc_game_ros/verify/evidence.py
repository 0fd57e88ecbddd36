"""All that a verdict rests on, as plain data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..errors import CostError
from ..game.error_bound import ErrorBound
from ..game.flat_response import Flatness
from ..game.flatness import Bracket
from ..numerics.arrays import Array
from ..reasons import Reason


class Stage(Enum):
    """How far the search for x has come."""

    MOVING = auto()
    STAGNANT = auto()  # progress has ended
    HOVERING = auto()  # x has long got no better, and is not known to be the answer
    OUT_OF_ROUNDS = auto()
    GIVEN_UP = auto()  # by the central solver


class Errors(NamedTuple):
    residual: float
    consensus: float
    unmatched: float = 0.0  # of the residual: how far a sum in x is from that of its members' parts

    @property
    def worst(self) -> float:
        return max(self.residual, self.consensus)


class Testimony(NamedTuple):
    """The agents' own findings, for a verifier that lacks their costs."""

    error_bound: ErrorBound
    is_confirmed: bool
    flatness: float = 0.0


class Floor(NamedTuple):
    level: float  # of the residual: what rounding and noise leave
    is_coarse: bool  # a cost, or a constraint that may bind, has more noise than rounding explains


class Distance(NamedTuple):
    """From the nearest equilibrium, for each entry of x."""

    found: Array  # of the worst estimate; infinite if there is no equilibrium nearby
    error: Array  # how far rounding or noise may have moved that equilibrium
    sizes: Array
    unrest: float = 0.0  # in a game with sums: the largest relative error in the KKT conditions
    equilibrium: Array | float = np.inf  # infinite if it is not known
    members_rounding: float = 0.0  # how far rounding may have moved a decision, by its size

    def of(self, estimates: Array) -> Distance:
        """That of other estimates, from the same equilibrium."""
        return self._replace(found=np.abs(estimates - self.equilibrium).max(axis=0))

    @property
    def error_bound(self) -> ErrorBound:
        error_bound = ErrorBound.of(self.found + self.error, self.sizes)
        return error_bound._replace(relative=float(np.maximum(error_bound.relative, self.unrest)))


class NoiseSources(NamedTuple):
    agents: Sequence[str] = ()
    constraints: Sequence[str] = ()


class Confirmation(NamedTuple):
    """What far moves and a check of the users' functions have shown. The default is no fault."""

    savings: Mapping[Reason, float] = {}  # of each cluster's better move
    error: CostError | None = None


class Need(Enum):
    """A field of `Evidence` that takes calls of users' functions, and so is None until needed."""

    FLOOR = "floor"
    DISTANCE = "distance"
    BRACKET = "bracket"
    FLATNESS = "flatness"
    KINK_AT_X = "kink_at_x"
    KINK_NEARBY = "kink_nearby"
    KINK_IN_NOISE = "kink_in_noise"
    NOISE = "noise"
    VALUE_NOISE = "value_noise"
    IS_DROWNED = "is_drowned"
    IS_FEASIBLE = "is_feasible"
    CONFIRMATION = "confirmation"


@dataclass(frozen=True, eq=False)
class Evidence:
    x: Array
    errors: Errors  # NaN at a trial point where a cost fails
    tolerance: float
    stage: Stage = Stage.MOVING
    is_settled: bool = False  # no agent sees anything left to do
    has_sums: bool = False
    is_numerical: bool = False  # some gradient comes from differences
    testimony: Testimony | None = None  # None if the costs are known

    floor: Floor | None = None
    distance: Distance | None = None
    bracket: Bracket | None = None  # of a flat minimum, which that distance understates
    flatness: Flatness | None = None  # in its place, with sums: that of the worst best response
    kink_at_x: str | None = None  # each kink as `kinks` describes it, or empty
    kink_nearby: str | None = None
    kink_in_noise: str | None = None  # so far off that it reads as noise
    noise: NoiseSources | None = None  # in gradients, as last measured
    value_noise: NoiseSources | None = None  # in those or in values, measured now
    is_drowned: bool | None = None  # the mapping is too noisy to show any answer
    is_feasible: bool | None = None
    confirmation: Confirmation | None = None

    @property
    def is_met(self) -> bool:
        return self.errors.worst <= self.tolerance

    @property
    def is_stagnant(self) -> bool:
        return self.stage is not Stage.MOVING

    @property
    def is_final(self) -> bool:
        """Whether x will get no better."""
        return self.stage is Stage.HOVERING or (self.is_stagnant and self.is_settled)
