"""The bundled loops, cut down to the few steps in which their shared rows bind."""

import json

import numpy as np
import pytest

pytest.importorskip("clarabel")
import loop_judge as judge

# Face to face, and so near that they must give way at once.
NEAR = [[-0.4, 0, 0, 0], [-1.6, 0.7, 0, 0], [-1.6, -0.7, 0, 0]]
NEAR += [[0.4, 0.3, 0, 0], [1.6, 1, 0, 0], [1.6, -0.4, 0, 0]]
SHORT = {
    "crossing": {"game.params.state": NEAR, "plant.steps": 6},
    "site_day": {"game.params.lowered": {"to": 4, "from": 1, "until": 2}, "plant.steps": 3},
}


def arguments(name, monkeypatch, **more):
    """For `mc-game sim` or `run`, whose plant then writes its steps into `record`."""
    monkeypatch.setenv("LOOP_RECORD", "record")
    changes = {**SHORT[name], "game.files": [str(judge.RECORDER)], **more}
    return [name, "--out", "run", "--set", *(f"{k}={json.dumps(v)}" for k, v in changes.items())]


def assert_robots_are_right(steps):
    assert [step["is_planned"] for step in steps] == [True] * 6
    assert max(judge.error("crossing", step) for step in steps) < 1e-3
    nearest = judge.approaches(steps)
    assert nearest["rivals at the steps"] == pytest.approx(0.6, abs=1e-4)
    assert nearest["rivals at any time"] > 0.55
    assert not np.allclose(steps[0]["shared"]["A_ub"], steps[1]["shared"]["A_ub"])
