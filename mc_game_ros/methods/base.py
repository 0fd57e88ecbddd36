"""What a mode needs from a method. Users subclass the far smaller class in own/contract.py."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..game.contribution import Contribution
from ..game.cost import Cost
from ..game.error_bound import ErrorBound
from ..game.shortfall import Excess
from ..numerics.arrays import Array
from ..reasons import Reason
from .setup import Setup, Start
from .start import initial_estimates

X = TypeVar("X")
Y = TypeVar("Y")
LIMIT = 1e100  # past this an estimate has diverged; its square and cube are still finite


class DivergedError(ArithmeticError):
    pass


def bounded(values: Array) -> Array:
    if not sum(map(abs, values.tolist())) < LIMIT:
        raise DivergedError
    return values


class Reserved(NamedTuple):
    """The parts of sums that are not the method's to decide."""

    loads: Mapping[str, Array] = {}  # by cluster: of its silent members, who may be all
    is_stopped: bool = False  # this member must do without, and adds only its fixed load


class BaseMethod(ABC, Generic[X, Y]):
    """One agent's state. Arrays and messages are replaced when they change, never written to."""

    x: Array
    gradient: Array
    x_message: X  # for all neighbours
    y_message: Y  # for those in its own cluster
    y_sources: Sequence[str]  # whose y messages this agent needs
    y_informants: Sequence[str] = ()  # and whose it reads besides, if they come

    def __init__(self, setup: Setup, cost: Cost) -> None:
        self.setup = setup
        self.cost = cost
        self.name = cost.agent.name
        self.cluster = setup.space.cluster_of[self.name]
        if setup.start is None:
            self.x = initial_estimates(setup.space, setup.algorithm, [self.name])[0]
        else:
            self.x = setup.start.x

    @abstractmethod
    def step(self, xs: Mapping[str, X], ys: Mapping[str, Y]) -> None:
        """Advance by one round, given a message from each edge that has one."""

    def relay(self, xs: Mapping[str, X], ys: Mapping[str, Y]) -> bool:
        """Take the step if it only passes news on, and so calls no cost. If not, `step` follows."""
        return False

    @abstractmethod
    def multipliers(self) -> Array: ...

    @abstractmethod
    def is_locally_converged(self) -> bool:
        """Whether this agent, for its part, sees nothing left to do."""

    def is_still_converged(self) -> bool:
        """Asked after each step until the next such test, for a method whose x may leap."""
        return True

    def has_given_up(self) -> bool:
        """Whether it has stopped short of convergence, and waits for a change."""
        return False

    def is_at_precision_limit(self) -> bool:
        """Whether the agents have stopped moving x, as rounding leaves nothing to improve."""
        return False

    def error_bound(self) -> ErrorBound:
        """How uncertain noise leaves the block, if this agent can tell, and x is that near."""
        return ErrorBound()

    @abstractmethod
    def plotted_y(self) -> Array | None:
        """For onlookers. It may be asked from any thread."""

    def held(self) -> Array:
        """The entries of the block that this agent holds still, as they were a leaver's."""
        return np.zeros(self.cluster.size, dtype=bool)

    def contribution(self) -> Contribution | None:
        """That of a member of a sum, once it has one that meets its own constraints."""
        return None

    def cluster_multipliers(self) -> Array:
        """Of the cluster's own limits, from a root that has them."""
        return np.zeros(0)

    def load(self) -> Array:
        """What this agent counted in its sum at its last answer, beside any contribution."""
        return np.zeros(0)

    def shortfall(self) -> tuple[Excess, ...]:
        """The limits that its decision passes, as none could meet them."""
        return ()

    def reason_to_withhold(self) -> Reason | None:
        """Why this agent's decision must not be acted on, whatever it converges to."""
        return None

    def decision(self) -> Array | None:
        """The estimate that is handed out; None for a moment, if it has none that is safe."""
        return self.x

    def regroup(
        self, absent: frozenset[str], suspected: frozenset[str], unheard: frozenset[str]
    ) -> None:
        """Carry on without the `absent` agents, of whom no one has ever heard the `unheard`.

        The `suspected` ones may yet be heard again.
        """
        raise NotImplementedError

    def set_reserved(self, reserved: Reserved) -> None:  # only sums have any
        """Before a step, if it has changed."""

    def warm_start(self, leavers: Array) -> Start:
        """For an open game to go on from. `leavers` marks the entries of those just gone."""
        raise NotImplementedError

    def set_setup(self, setup: Setup) -> None:
        """The limits have changed. `set_cost` follows."""
        self.cluster = setup.space.cluster_of[self.name]
        self.setup = setup

    def set_cost(self, cost: Cost) -> None:
        """Another cost, or the same within new limits."""
        self.cost = cost

    def note_cost_change(self) -> None:
        """After `set_cost`, unless only the limits have changed."""
