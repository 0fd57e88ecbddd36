"""The monitor blames an edge for its delay, and for nothing else."""

import pytest

from mc_game_ros.protocol.reports import EdgeHealth, Health
from mc_game_ros.runs.pace import PaceTracker

PHASES = {"a": 0.0, "b": 0.4, "c": 0.45}  # seconds into each half, at which an agent states


def bottleneck(real_rate, delay):
    """All state 100 steps a second. Of the ring a -> b -> c, the edge a -> b has the delay."""
    tracker, present = PaceTracker(), {}
    for half in range(2, 12):
        for (name, phase), source in zip(PHASES.items(), "cab", strict=True):
            now = half / 2 + phase
            heard = int(real_rate * (now - delay * (name == "b")))
            edge = EdgeHealth(source, "x", 0.0, 1, 0, {}, False, heartbeat=heard)
            beat = int(real_rate * now)
            present[name] = Health(name, 0, 0, "running", edges=[edge], heartbeat=beat, rate=100)
            tracker.observe(present[name], now)
    return tracker.bottleneck(present)


@pytest.mark.parametrize("real_rate", [100, 70, 40])
def test_a_host_that_falls_short_of_its_rate_is_no_fault_of_an_edge(real_rate):
    assert bottleneck(real_rate, delay=0) == ""


@pytest.mark.parametrize("real_rate", [100, 40])
@pytest.mark.parametrize("delay", [0.3, 0.9])
def test_a_delay_is_named_and_measured(real_rate, delay):
    words, seconds = bottleneck(real_rate, delay).split(", whose news is ")
    assert words == "edge a -> b (x)"
    assert float(seconds.split()[0]) == pytest.approx(delay, abs=1.5 / real_rate)
