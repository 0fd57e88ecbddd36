"""Chooses the step of the paper's method, by running its matrix form."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...game.accuracy import ErrorEstimator
from ...game.graphs.network import count_packets
from ...game.metrics import Metrics, consensus_error
from ...numerics.arrays import Array, max_norm
from ...numerics.polytope import row_norms
from ..setup import Tuning
from .matrix import PaperIteration, PaperMatrix
from .search import Search, on_grid, scaled
from .whole_game import WholeGame

_GOAL = 1e-8  # of the size of x: about where the default tolerance ends a run
_ABOVE_NOISE = 3  # times the error that measured noise leaves: as near as a trial is sure to come
_HOPELESS = 100  # times a trial's length: settings that need so long have shown no progress
_STRIDE = 10  # rounds in one step of a trial, as measuring costs more than a round
# A trial's steps: this much work over that of a step, within limits. Fewer would show no rate of
# decay, and more would only keep the user waiting.
_WORK, _HORIZONS = 10_000, (30, 600)
_TRIALS = 20  # whole trials that a search may cost; most end early
_CUT_SHORT_MARGIN = 0.9  # such a trial may have missed a weak instability
_ASYNC_MARGIN = 0.5  # real faults are less regular than their averages
# On a quick network, agents step in turn, each on the other's newest values. The matrix form does
# not model that, and it has made 0.4 times the longest stable step of lockstep diverge.
_IN_TURN_MARGIN = 1 / 3
_QUICK_LOSS = 0.25  # with more loss, the model itself shortens the step by that much


def find_tuning(
    scenario: WholeGame, solution: Array, mu: float, lipschitz: float
) -> tuple[Tuning, float]:
    """The settings, and the rounds that they should need, for a game with those constants."""
    game = scenario.game
    space = scenario.game.space
    algorithm = scenario.algorithm
    matrix = PaperMatrix(scenario)
    metrics = Metrics(game)
    count = len(space.agents)
    lipschitz = lipschitz or 1.0
    # The geometric mean of the curvatures, with a floor for a game that is barely monotone.
    typical = math.sqrt(max(mu, lipschitz / 100) * lipschitz)
    size = max_norm(solution) or 1.0
    first = Tuning(
        on_grid(2 / lipschitz),
        penalty=[on_grid(typical / norm**2) for norm in row_norms(space.shared_rows[0])],
        dual_step=on_grid(typical / count) if space.shared.rows else 0.0,
    )
    true_multipliers = np.zeros(0)
    if space.shared.rows:
        true_multipliers = (
            ErrorEstimator(game).measure(solution, *game.measure(solution)).multipliers
        )
    delay = 0
    loss = 0.0
    margin = 1.0
    if not algorithm.mode.waits_for_edges:
        delay, loss = _average_faults(scenario)
        margin = _ASYNC_MARGIN
        margin = _IN_TURN_MARGIN if delay == 0 and loss < _QUICK_LOSS else margin

    def trial(tuning: Tuning) -> Iterator[tuple[float, float]]:
        iteration = PaperIteration(matrix, tuning, delay, loss)
        while True:
            for _ in range(_STRIDE):
                before = iteration.estimates
                iteration.step()
            mean = iteration.estimates.mean(axis=0)
            residual = metrics.residual(mean, game.mapping(mean) / typical)
            error = max(residual, consensus_error(iteration.estimates, mean))
            # x may rest on a bound for long, while only the multipliers make progress. They need
            # not be unique, so their error counts only while x has one.
            lag = min(
                max_norm((iteration.multipliers - true_multipliers) / first.penalty), 1e3 * error
            )
            yield (
                max(error, lag) / size,
                max(max_norm(iteration.estimates - before), lag / 100) / size,
            )

    calls = 0 if game.is_stacked else game.gradient_calls
    # In calls of a cost: a round's own arithmetic is worth about 8, and a projection 5.
    work = 8 + calls + 5 * len(matrix.polytopes) + count * space.size // 1000
    horizon = int(np.clip(_WORK // work, *_HORIZONS) * margin) + 2 * delay
    goal = _GOAL
    if game.coarse_agents:  # a trial that aims below the noise ends with no progress at any step
        noise = max_norm(game.measure(solution)[1])
        goal = max(goal, on_grid(_ABOVE_NOISE * noise / typical / size + _GOAL))
    search = Search(trial, goal, horizon, budget=_TRIALS * horizon)
    search.back_off(first, 0.5, tries=30)  # down to 1e-9 of the step of plain gradient descent
    # With multipliers, too long a step may swing between the bounds, and pass for a slow one.
    for factor in (1 / 4, 1 / 16):
        if space.shared.rows and search.best is not None and search.steps > _HOPELESS * horizon:
            search.attempt(scaled("step_size", factor)(search.best))
    search.climb([scaled("step_size", 2), scaled("step_size", 0.5)])
    if space.shared.rows and (algorithm.mode.waits_for_edges or search.steps > horizon):
        search.climb(scaled(key, f) for key in ("dual_step", "penalty") for f in (3, 1 / 3))
    powers = (0.5, -0.5, 0.25, -0.25) if algorithm.mode.waits_for_edges else (0.5, -0.5)
    search.climb(scaled("step_size", 2**power) for power in powers)
    best = search.best or replace(first, step_size=on_grid(0.1 / lipschitz))  # a guess
    if search.steps > horizon:
        margin *= _CUT_SHORT_MARGIN
    return scaled("step_size", margin)(best), _STRIDE * search.steps / margin


def _average_faults(scenario: WholeGame) -> tuple[int, float]:
    """The delay in rounds, and the share of an agent's steps that have no new frame."""
    network = scenario.network
    rates = [
        network.rates.get(agent, scenario.algorithm.rate) for agent in scenario.game.space.agents
    ]
    outage = max(faults.burst_loss * faults.burst_length for faults in network.all_faults)
    delay = max(faults.delay for faults in network.all_faults) * float(np.mean(rates)) + outage
    packets = count_packets(8 * scenario.game.space.size)  # all of which are new at each step
    arriving = min(
        (1 - faults.total_loss) * (1 - faults.packet_loss) ** (packets - 1)
        for faults in network.all_faults
    )
    fresh = arriving * min(rates) / float(np.mean(rates))
    # Beyond these, a trial would end before enough news had come round.
    return min(round(delay), 300), min(1 - fresh, 0.95)
