"""Every agent's part of `method: auto`: from all roots' proposals to the next common point.

The point follows from the proposals alone, so all who have seen the same ones agree on it. A
checksum of those, the *history*, travels with gradients and proposals. An agent is in one of three
stages, and each complete set of proposals moves it on:

    The proposals                                       The agent                   Next stage
    ask for a reset, or differ in history, version      starts afresh from their    GRADIENTS
        or who is live                                      points
    have another history than the agent's own           waits for a reset, which    LOST
                                                            its y then asks for
    leave the shared constraints unmet                  changes the prices          PRICES
    are any others                                      mixes them                  GRADIENTS
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from ...game.space import Cluster, Space
from ...numerics.arrays import Array
from ..holding import HELD, Mark, held_values
from ..setup import Setup
from .clearing import Clearing
from .descent import Descent
from .norm import Norm
from .projector import ScaledProjector
from .proposal import UNKNOWN, Flag, Proposal, Proposals, history_after
from .scale_codes import decode_scales
from .stepper import Rule

_NONE = np.zeros(0)  # the prices in a game with no shared constraints
# Points. Other games go on while their agents settle, but a plan ends at once. Towards a flat
# minimum, so many bring it ten times nearer.
_POLISH = 20


class Stage(Enum):
    LOST = auto()  # the agent has missed a point, or has only just started
    GRADIENTS = auto()  # x is new, and the roots wait for their gradients there
    PRICES = auto()  # x stays, and the roots propose again at other prices


def _stated(cluster: Cluster, gone: Collection[str]) -> Array:
    """The values that the entries of those who are `gone` are known to have; else NaN."""
    if cluster.when_absent is None:
        return np.full(cluster.size, np.nan)
    is_empty = set(cluster.agents) <= set(gone)
    return np.where(cluster.shares_of(gone) | is_empty, cluster.when_absent, np.nan)


class Mixer:
    def __init__(self, setup: Setup, x: Array) -> None:
        self._space = space = setup.space
        self._tolerance = tolerance = setup.algorithm.tolerance
        self._is_plan = setup.algorithm.mode.is_one_of_many
        self.stage = Stage.LOST
        self.history = UNKNOWN
        self.x = x
        # Each block at the last point that all of its cluster had reached. The next may have been
        # made after a member had crashed, so this is where a leaver's entries are held.
        self.known = x
        self.descent = Descent(x, (True,) * len(space.clusters), setup.tuning.step_size, tolerance)
        self.clearing = Clearing(space, tolerance) if space.shared_count else None
        self.gone: Collection[str] = ()  # those whose members are all absent
        self.marks = np.full(space.size, Mark.UNKNOWN)
        self._has_advanced = False
        self._codes: list[float] = []
        self.projector = ScaledProjector(space, Norm(space, np.ones(space.size)))
        if (start := setup.start) is not None:
            stated = np.concatenate([_stated(cluster, setup.gone) for cluster in space.clusters])
            is_held = ~np.isnan(stated)
            self.x = self.known = np.where(is_held, stated, x)
            self.marks = start.marks.astype(int) + HELD * is_held
            self.projector = ScaledProjector(
                space, Norm(space, start.scales), stated if is_held.any() else None
            )

    @property
    def norm(self) -> Norm:
        return self.projector.norm

    @property
    def origin(self) -> Array:
        """From where the roots step: x, but for the second half of an extragradient step."""
        origin = self.descent.stepper.origin
        return self.x if origin is None else origin

    @property
    def price(self) -> Array:
        """Of each shared constraint."""
        return _NONE if self.clearing is None else self.clearing.price

    @property
    def wants_curvature(self) -> bool:
        return self.stage is Stage.GRADIENTS and self.descent.curvature.is_wanted

    @property
    def is_locally_converged(self) -> bool:
        descent = self.descent
        is_early = (
            self._is_plan and descent.curvature.is_fading and descent.stepper.rule != Rule.STAY
        )
        needed = _POLISH if is_early else 2  # one short step may be luck
        return descent.converged_points >= needed

    @property
    def is_at_precision_limit(self) -> bool:
        """Whether rounding leaves nothing to improve."""
        return self.is_locally_converged and self.descent.stepper.rule == Rule.STAY

    def columns(self, block: slice) -> Array:
        """The shared constraints' slopes in a block, at x."""
        rows = self._space.shared_rows if self.clearing is None else self.clearing.rows(self.x)
        return rows[0][:, block]

    def set_space(self, space: Space) -> None:
        self._space = space
        self.projector = replace(self.projector, space=space)
        if self.clearing is not None:
            self.clearing.set_space(space)

    def advance(self, proposals: Sequence[Proposal], live: Sequence[bool], aligned: bool) -> None:
        """Take a proposal from each cluster. Those that are not `live` stay where they are.

        `aligned` tells that the live ones are of one version.
        """
        live = tuple(live)
        new = Proposals.of(proposals, live)
        self._follow_scales(new.codes)
        is_regrouped = self._follow_held(new, live) or live != self.descent.live
        if Flag.RESET in new.some and self._has_advanced:
            resets = np.array([Flag.RESET in each.flags for each in proposals])
            self.known = np.where(resets[self.norm.owner], self.known, new.point)
        else:
            self.known = new.point
        self._has_advanced = True
        if Flag.RESET in new.some or len(new.histories) > 1 or not aligned or is_regrouped:
            self.stage = self._reset(new, live)
        elif new.histories != {self.history} or self.stage is Stage.LOST:
            self._reset(new, live)
            self.stage, self.history = Stage.LOST, UNKNOWN
        elif Flag.UNDEFINED in new.some:
            self.x = self.descent.back_away(new, self.projector)
            self.stage = Stage.GRADIENTS
        else:
            self.stage = self._clear_and_mix(new)
        if self.stage is Stage.GRADIENTS:
            # Rounding differs between hosts, and at a tie they may follow different rules. The
            # proposals hold the last history, so this one covers all since the reset.
            choices = self.descent.stepper.rule, self.wants_curvature
            self.history = history_after(proposals, choices)

    def _follow_scales(self, codes: Array) -> None:
        if codes.tolist() != self._codes:
            self._codes = codes.tolist()
            scales, self.marks = decode_scales(codes, [c.size for c in self._space.clusters])
            self.projector = replace(self.projector, norm=Norm(self._space, scales))

    def _follow_held(self, new: Proposals, live: tuple[bool, ...]) -> bool:
        """Put the held entries into the proposals, and into the projector. True if they changed."""
        old = self.projector
        if old.held is None and all(live) and self.marks.max() < HELD:
            return False
        held = self.marks >= HELD
        for cluster, is_live in zip(self._space.clusters, live, strict=True):
            block = cluster.block
            held[block] |= not is_live
            if cluster.name in self.gone:
                new.target[block] = held_values(cluster, self.marks[block], new.point[block])
        new.point[held] = new.target[held]
        values = np.where(held, new.point, np.nan) if held.any() else None
        if old.held is not None and values is not None and np.array_equal(old.held, values, True):
            return False
        self.projector = replace(old, held=values)
        return True

    def _reset(self, new: Proposals, live: tuple[bool, ...]) -> Stage:
        self.x = new.point
        self.descent = Descent(self.x, live, new.damping, self._tolerance)
        if self.clearing is not None:
            self.clearing.restart(new, live, self._compliance())
        return Stage.GRADIENTS

    def _compliance(self) -> Array:
        """About how far a unit of gradient moves each entry's target."""
        is_live = np.array(self.descent.live)[self.norm.owner]
        return is_live * self.descent.stepper.step / self.norm.scales**2

    def _clear_and_mix(self, new: Proposals) -> Stage:
        binding = _NONE
        if (clearing := self.clearing) is not None:
            compliance = self._compliance()
            if (reading := clearing.read(new, self.descent.live, self.x, compliance)) is None:
                return self._reset(new, self.descent.live)
            if self.descent.stepper.has_stalled:  # the sure method needs sure targets
                reading = reading._replace(may_mend=False)
            if (
                cleared := clearing.clear(new, reading, self.x, self.origin, self.projector)
            ) is None:
                return Stage.PRICES
            new, binding = cleared
        self.x = self.descent.advance(new, binding, self.projector)
        return Stage.GRADIENTS
