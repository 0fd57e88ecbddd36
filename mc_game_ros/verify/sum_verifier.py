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
        cluster_of = self._game.space.cluster_of
        expected = sum(cluster_of[name].is_sum for name in sample.agents) - len(sample.excluded)
        return len(sample.members) == expected and (bool(expected) or sample.locally_converged)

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
        whole, members = self._state_of_x(x, shared, owns), {}
        error = rounding = gap = 0.0
        for cluster in space.sums:
            names, batch = self._members[cluster.name]
            given = [sample.members.get(name) for name in names]
            stated = [c for c in given if c is not None]
            shapes = [(len(c.decision), len(c.multipliers)) for c in stated]
            programs = (self._game.costs[name].own for name in names)
            if shapes != [(p.size, len(p.ends)) for p in programs if p is not None]:
                return _Check(math.inf, 0.0, math.nan, whole.scales)
            block = cluster.block
            price = stated[0].price if stated else whole.force[block].copy()
            view = (each[block] if isinstance(each, np.ndarray) else each for each in whole)
            of_sum = EntryState(*view)._replace(force=price)  # type: ignore[arg-type]
            of_sum = of_sum._replace(terms=of_sum.terms + np.abs(price))
            smooth = self._own_costs(names, batch, sample)
            members[cluster.name] = entries, _ = member_states(batch, stated, of_sum, smooth)
            whole.force[block] -= price
            whole.terms[block] += np.abs(price)
            unmatched = np.abs(batch.matrix @ entries.at + batch.offset - _decided(sample, cluster))
            extent = (
                batch.magnitudes[2] @ entries.scales + np.abs(batch.offset) + whole.scales[block]
            )
            error = max(error, ROW_MARGIN * max_norm(unmatched / extent))
            gap += float(np.abs(price) @ unmatched)
        floor = least_cost([whole, *(entries for entries, _ in members.values())])
        of_x = whole._replace(cost=whole.cost + TIE * whole.terms).forces(floor, tolerance)
        for cluster in space.sums:
            entries, rows = members[cluster.name]
            forces = entries.forces(floor, tolerance)
            error = max(
                error,
                max_norm(entries.errors(forces)),
                rows.error(entries.scales, forces, tolerance),
            )
            rounding = max(rounding, entries.rounding(self._members[cluster.name][1].diagonal))
            gap += entries.gap(forces) + rows.gap
            finest = least_quotients(self._members[cluster.name][1].magnitudes[2], forces)
            of_x[cluster.block] = np.minimum(of_x[cluster.block], finest)
        error = max(
            error, max_norm(whole.errors(of_x)), shared.error(whole.scales, of_x, tolerance)
        )
        for cluster, rows in zip(space.clusters, owns, strict=True):
            error = max(
                error, rows.error(whole.scales[cluster.block], of_x[cluster.block], tolerance)
            )
        gap += whole.gap(of_x) + sum(rows.gap for rows in (shared, *owns))
        return _Check(
            error if math.isfinite(error + gap) else math.inf, rounding, gap, whole.scales
        )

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
