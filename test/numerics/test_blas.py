"""BLAS has one thread while the package works, and the program's own number at all other times."""

import threading

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (its wheel has a library of its own)

from mc_game_ros import Simulation, make_scenario, simulate, solve
from mc_game_ros.numerics import blas

pytestmark = pytest.mark.skipif(
    "openblas" not in str(vars(np.__config__)).lower(), reason="NumPy has another BLAS"
)


@pytest.fixture
def sizes(monkeypatch):
    """Reads the sizes of the pools, which are 2 in a program that has set no variable."""
    for name in blas.THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    blas._pool_of.cache_clear()
    before = [(pool, pool.size()) for pool in blas.pools()]
    assert len(before) == 2
    for pool, _ in before:
        pool.resize(2)
    yield lambda: {pool.size() for pool, _ in before}
    for pool, size in before:
        pool.resize(size)
    blas._pool_of.cache_clear()


@pytest.mark.parametrize("run", [simulate, solve, lambda game: Simulation(game).advance(1)])
def test_a_run_has_one_thread_and_leaves_the_programs_number(sizes, run):
    seen = []

    def cluster_gradient(x, cluster):
        seen.append(sizes())
        return x

    game = make_scenario(
        {"depot": {"block": "sum", "agents": {"a": {}, "b": {}}}},
        own_problem=lambda agent: {"Q": 1, "r": -1},
        cluster_cost=lambda x, cluster: x @ x / 2,
        cluster_gradient=cluster_gradient,
    )
    run(game)
    assert seen[-1] == {1}
    assert sizes() == {2}


def test_the_last_thread_to_leave_puts_the_number_back_even_if_it_fails(sizes):
    has_entered, may_leave = threading.Event(), threading.Event()

    def agent():
        with blas.ONE_BLAS_THREAD:
            has_entered.set()
            may_leave.wait()

    other = threading.Thread(target=agent)
    other.start()
    has_entered.wait()
    with pytest.raises(ZeroDivisionError), blas.ONE_BLAS_THREAD:
        may_leave.set()
        other.join()
        after_the_first = sizes()
        raise ZeroDivisionError
    assert (after_the_first, sizes()) == ({1}, {2})


def test_the_users_own_setting_stands(sizes, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    blas._pool_of.cache_clear()
    with blas.ONE_BLAS_THREAD:
        assert sizes() == {2}
