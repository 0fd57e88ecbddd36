"""The evidence in a game with sums: how well the agents' answer meets the KKT conditions."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import CostError
from ..game.game import Game
from ..game.metrics import consensus_error
from ..game.space import Cluster
from ..methods.setup import Algorithm
from ..numerics.arrays import Array, max_norm
from ..numerics.derivatives.scales import NOISE_MARGIN, magnitude
from ..numerics.interior.batch import Batch, least_quotients
from ..numerics.interior.program import Matrix
from ..numerics.polytope import Polytope
from .evidence import Distance, Errors
from .kkt import ROW_MARGIN, TIE, EntryState, RowState, least_cost, member_states
from .sample import Sample
from .verifier import Verifier

_FINEST = 1e-11  # tolerance: what rounding explains is weighed against it, and it may be 0
_OF_LARGEST = 0.01  # the size of a block that is all but zero, by the largest entry of x


class _Check(NamedTuple):
    error: float
    rounding: float
    gap: float
    scales: Array  # of x


class _SumState(NamedTuple):
    """Of all members of one sum."""

    block: slice
    batch: Batch
    price: Array
    entries: EntryState
    rows: RowState
    unmatched: Array  # by which their parts miss the block
    extent: Array  # the size of those parts

    def error(self, forces: Array, tolerance: float) -> float:
        return max(
            ROW_MARGIN * max_norm(self.unmatched / self.extent),
            max_norm(self.entries.errors(forces)),
            self.rows.error(self.entries.scales, forces, tolerance),
        )

    def gap(self, forces: Array) -> float:
        return float(np.abs(self.price) @ self.unmatched) + self.entries.gap(forces) + self.rows.gap


def _decided(sample: Sample, cluster: Cluster) -> Array:
    """The block of a sum, less what is held for members that have no part in the answer."""
    block = sample.mean[cluster.block]
    return block - (
        block if sample.absent.issuperset(cluster.agents) else sample.loads.get(cluster.name, 0)
    )


class SumVerifier(Verifier):
    """Until every member has an answer, and if it lacks some costs, it takes the agents' word."""

    def __init__(self, game: Game, algorithm: Algorithm, held: Array | None = None) -> None:
        super().__init__(game, algorithm, held)
        self._checked: tuple[object, Array, _Check] | None = None

    def errors(self, sample: Sample) -> Errors:
        x = sample.mean
        consensus = consensus_error(sample.estimates, x)
        if not self._is_answered(sample):
            return Errors(
                max(sample.error_bound.relative, 2 * self._algorithm.tolerance), consensus
            )
        if sample.mapping is None:
            return Errors(self._check(sample).error, consensus)
        left = [
            _decided(sample, c)
            - sum(sample.members[a].part for a in c.agents if a in sample.members)
            for c in self._game.space.sums
        ]
        return Errors(sample.error_bound.relative, consensus, max_norm(np.concatenate(left)))

    def multipliers(self, sample: Sample) -> Array:
        space, x, z = self._game.space, sample.mean, sample.multipliers
        is_loose = -space.shared_excess(x) > self._algorithm.tolerance * space.shared_terms(x)
        return np.where(is_loose & (space.multiplier_floor == 0), 0.0, z)

    def nash_gap(self, sample: Sample) -> float:
        """By duality: what the clusters and their members could save at the stated prices."""
        try:
            return self._check(sample).gap if self._is_answered(sample) else math.nan
        except CostError:  # the run has failed, and its message says why
            return math.nan

    def _distance(self, sample: Sample, is_coarse: bool) -> Distance:
        """A slope within the noise counts as a tie, where there is no curvature."""
        x, game = sample.mean, self._game
        if not self._is_answered(sample):
            return Distance(0 * x, 0 * x, 1 + 0 * x, math.inf)
        check, error = self._check(sample), np.zeros(len(x))
        if game.coarse_agents:
            curvature = np.zeros(len(x))
            for cost in game.all_terms:
                curvature[cost.agent.block] += cost.curvature(x)
            error = NOISE_MARGIN * self._measure(x)[1] / np.where(curvature > 0, curvature, np.inf)
        found = np.abs(sample.estimates - x).max(axis=0)
        return Distance(found, error, check.scales, check.error, members_rounding=check.rounding)

    def _is_answered(self, sample: Sample) -> bool:
        if not (sample.members or sample.locally_converged):
            return False
        cluster_of = self._game.space.cluster_of
        expected = sum(cluster_of[name].is_sum for name in sample.agents) - len(sample.excluded)
        return len(sample.members) == expected

    @cached_property
    def _members(self) -> dict[str, tuple[list[str], Batch]]:
        """Of each sum, those that take part."""
        found, costs = {}, self._game.costs
        for cluster in self._game.space.sums:
            names = [a for a in cluster.agents if a in costs and not costs[a].is_excluded]
            programs = [own for name in names if (own := costs[name].own) is not None]
            found[cluster.name] = names, Batch(programs, cluster.size)
        return found

    @cached_property
    def _linear(self) -> list[tuple[Polytope, Matrix]]:
        """Each cluster's rows, and then the shared ones."""
        polytopes = *(c.constraints for c in self._game.space.clusters), self._game.space.shared
        return [(p, sparse.csr_array(np.vstack([p.a_ub, p.a_eq]))) for p in polytopes]

    def _check(self, sample: Sample) -> _Check:
        stated = np.concatenate(
            [
                sample.mean,
                sample.multipliers,
                *sample.cluster_multipliers.values(),
                *sample.loads.values(),
            ]
        )
        known = self._checked
        if known is None or known[0] is not sample.members or not np.array_equal(known[1], stated):
            known = self._checked = sample.members, stated, self._conditions(sample)
        return known[2]

    def _conditions(self, sample: Sample) -> _Check:
        space, x = self._game.space, sample.mean
        tolerance = max(self._algorithm.tolerance, _FINEST)
        shared = RowState.of(self._linear[-1], space.shared_convex, x, sample.multipliers)
        owns = [
            RowState.of(
                linear, c.region.convex, x[c.block], sample.cluster_multipliers.get(c.name, x[:0])
            )
            for c, linear in zip(space.clusters, self._linear, strict=False)
        ]
        whole = self._state_of_x(x, shared, owns)
        if not all(self._fits(cluster, sample) for cluster in space.sums):
            return _Check(math.inf, 0.0, math.nan, whole.scales)
        sums = [self._state_of_sum(cluster, sample, whole) for cluster in space.sums]
        for each in sums:
            whole.force[each.block] -= each.price
            whole.terms[each.block] += np.abs(each.price)

        floor = least_cost([whole, *(each.entries for each in sums)])
        of_x = whole._replace(cost=whole.cost + TIE * whole.terms).forces(floor, tolerance)
        errors, gap = [], 0.0
        for each in sums:
            forces = each.entries.forces(floor, tolerance)
            errors.append(each.error(forces, tolerance))
            gap += each.gap(forces)
            finest = least_quotients(each.batch.magnitudes[2], forces)
            of_x[each.block] = np.minimum(of_x[each.block], finest)
        errors += [max_norm(whole.errors(of_x)), shared.error(whole.scales, of_x, tolerance)]
        for cluster, rows in zip(space.clusters, owns, strict=True):
            errors.append(rows.error(whole.scales[cluster.block], of_x[cluster.block], tolerance))
        gap += whole.gap(of_x) + sum(rows.gap for rows in (shared, *owns))
        error = max(errors) if math.isfinite(sum(errors) + gap) else math.inf
        rounding = max(each.entries.rounding(each.batch.diagonal) for each in sums)
        return _Check(error, rounding, gap, whole.scales)

    def _fits(self, cluster: Cluster, sample: Sample) -> bool:
        """Whether each member has stated as many entries and multipliers as its problem has."""
        names = self._members[cluster.name][0]
        stated = (sample.members[name] for name in names if name in sample.members)
        programs = (self._game.costs[name].own for name in names)
        shapes = [(len(c.decision), len(c.multipliers)) for c in stated]
        return shapes == [(p.size, len(p.ends)) for p in programs if p is not None]

    def _state_of_sum(self, cluster: Cluster, sample: Sample, whole: EntryState) -> _SumState:
        (names, batch), block = self._members[cluster.name], cluster.block
        stated = [sample.members[name] for name in names if name in sample.members]
        price = stated[0].price if stated else whole.force[block].copy()
        view = (each[block] if isinstance(each, np.ndarray) else each for each in whole)
        of_sum = EntryState(*view)  # type: ignore[arg-type]
        of_sum = of_sum._replace(force=price, terms=of_sum.terms + np.abs(price))
        entries, rows = member_states(batch, stated, of_sum, self._own_costs(names, batch, sample))
        unmatched = np.abs(batch.matrix @ entries.at + batch.offset - _decided(sample, cluster))
        extent = batch.magnitudes[2] @ entries.scales + np.abs(batch.offset) + of_sum.scales
        return _SumState(block, batch, price, entries, rows, unmatched, extent)

    def _state_of_x(self, x: Array, shared: RowState, owns: list[RowState]) -> EntryState:
        """Without the sums' prices."""
        game, space = self._game, self._game.space
        value, noise = self._measure(x)
        largest = np.maximum.reduceat(np.abs(x), space.block_starts)[space.owners]
        scales = np.maximum(largest, _OF_LARGEST * (max_norm(x) or 1.0))
        level = magnitude(  # over moves of the entries' scales, as some may be 0
            lambda moved: game.mapping(x + moved - scales), scales, Polytope.free(len(x)), value
        )
        force = value + shared.z @ shared.slopes
        terms = level + np.abs(shared.z) @ abs(shared.slopes)
        noise = noise + shared.force_noise
        for cluster, rows in zip(space.clusters, owns, strict=True):
            force[cluster.block] += rows.z @ rows.slopes
            terms[cluster.block] += np.abs(rows.z) @ abs(rows.slopes)
            noise[cluster.block] += rows.force_noise
        box, abs_cost = space.local, space.local_region.abs_cost
        lower, upper = box.lower, box.upper
        if self._held is not None:
            lower, upper = np.where(self._held, x, lower), np.where(self._held, x, upper)
        cost = TIE * (level + abs_cost.weight)
        return EntryState(x, lower, upper, abs_cost, scales, force, cost, terms, noise)

    def _own_costs(self, names: list[str], batch: Batch, sample: Sample) -> Array:
        found = []
        for name in names:
            if (term := self._game.costs[name].own_term) is None:
                return np.zeros((3, 1))
            u = sample.members[name].decision
            found.append((*term.measure(u), term.curvature(u).clip(0)))
        return np.array([batch.join([each[k] for each in found]) for k in range(3)])
