"""Data that mean the same have one digest, however they were written."""

from itertools import combinations

import numpy as np
import pytest

from mc_game_ros.digest import digest
from mc_game_ros.protocol.open_game.charter import Charter


@pytest.mark.parametrize(
    "forms",
    [
        (250, 250.0, np.int32(250), np.float32(250), np.array(250)),
        (0, -0.0),
        (np.nan, -np.nan),
        ([0, 2], (-0.0, 2.0), np.array([0, 2]), np.array([0, 2], dtype=">f4")),
        ([[1, 2], [3, 4]], np.array([[1, 3], [2, 4]]).T, [np.array([1, 2]), (3, 4)]),
        ([], (), np.zeros(0), np.zeros((0, 3))),
        (["a", "é"], np.array(["a", "é"])),
        ({"a": 1, "b": {"c": 2, "d": None}}, {"b": {"d": None, "c": 2.0}, "a": 1}),
    ],
)
def test_forms_of_the_same_data(forms):
    assert len(set(map(digest, forms))) == 1


def test_other_data_differ():
    each = [1, 1 + 2e-16, "1", [1], [[1]], [1, 2], [2, 1], [[1], [2]], [[1, 2]], [], {}, "", None]
    each += ["None", ["ab"], ["a", "b"], ["a''b"], {"a": "b"}, {"b": "a"}, np.inf, -np.inf]
    assert [(a, b) for a, b in combinations(each, 2) if digest(a) == digest(b)] == []
    assert all(float(digest(data)) == digest(data) for data in each)


def test_charters_differ_in_the_order_of_their_agents_as_x_does():
    def charter(names):
        return Charter({"clusters": {"c": {"agents": {name: {} for name in names}}}}, {"c": []})

    assert charter("ab") == charter("ab") != charter("ba")
