"""Time and memory of `sim` at 10, 100 and 1,000 agents, against the bare product R @ X."""

from __future__ import annotations

import multiprocessing
import resource
import time
import timeit


def measure(clusters: int, members: int, method: str) -> None:
    from dataclasses import replace

    import numpy as np
    from random_games import cournot
    from scipy import sparse

    from mc_game_ros import make_scenario, simulate
    from mc_game_ros.verify.prepare import prepare

    sections, agents = cournot(clusters, members, graph="random"), clusters * members
    scenario = make_scenario(**sections, algorithm={"method": method})
    weights, x = sparse.csr_matrix(scenario.topology.x.row_weights()), np.ones((agents, agents))
    product = min(timeit.repeat(lambda: weights @ x, number=20, repeat=5)) / 20
    start = time.perf_counter()
    prepared = prepare(scenario).scenario
    tuning = time.perf_counter() - start

    def seconds(rounds: int) -> float:
        algorithm = replace(prepared.algorithm, tolerance=0.0, max_rounds=rounds)
        return timeit.timeit(lambda: simulate(replace(prepared, algorithm=algorithm)), number=1)

    # The difference leaves out the set-up, and keeps the monitoring.
    extra = 400 if agents > 100 else 4000
    seconds(20)
    round_ = (seconds(20 + extra) - seconds(20)) / extra
    line = f"{agents:5} agents, {method:5}: round {round_ * 1e3:.3f} ms"
    line += f" = {round_ / product:.1f} x R @ X"
    line += f", {round_ * 1e9 / len(scenario.topology.edges) / agents:.2f} ns an edge and entry"
    line += f", tuning {tuning:.2f} s"
    if method == "auto" or agents <= 100:
        start = time.perf_counter()
        result = simulate(prepared)
        line += (
            f", {result.status} in {result.rounds} rounds and {time.perf_counter() - start:.2f} s"
        )
    print(f"{line}, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB", flush=True)


if __name__ == "__main__":
    for shape in ((2, 5), (10, 10), (20, 50)):
        for name in ("auto", "paper"):
            process = multiprocessing.get_context("spawn").Process(
                target=measure, args=(*shape, name)
            )
            process.start()
            process.join()
