"""A scenario's plant in closed loop with its agents, in virtual time."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from ..live.loop import Loop
from ..live.replan_messages import read_message
from ..runs.metrics_log import Row
from ..runs.monitor import LIVE_ROW_PERIOD, Monitor
from ..runs.result import Result
from ..runs.run_folder import RunFolder
from ..scenario.scenario import Scenario
from ..verify.verdict import Status
from .simulation import Simulation

_VIRTUAL = "\nThat is virtual time, in which computing takes none."


class Backtest(Simulation):
    def __init__(
        self,
        scenario: Scenario,
        out: str | os.PathLike[str] | None,
        progress: Callable[[Row], None] | None,
    ) -> None:
        self._progress = progress
        super().__init__(scenario, out)

    def run(self) -> Result:
        """On Ctrl-C, the KeyboardInterrupt has the `result`."""
        monitor = self._monitor
        assert monitor is not None and monitor.scenario.plant is not None
        period, folder = monitor.scenario.plant.period, monitor.folder
        log = folder.add_readings if folder else lambda *_: None
        loop = Loop(monitor.scenario, self.agents, self._ask, log)
        try:
            loop.tick(self.time)
            while loop.ending is None and monitor.result is None:
                end = self.time + period
                self.advance(period, until=lambda: loop.look(self.time))
                self.advance(max(0.0, end - self.time))
                loop.tick(self.time)
        except KeyboardInterrupt as interruption:
            interruption.result = monitor.finish(Status.INTERRUPTED)  # type: ignore[attr-defined]
            raise
        if loop.ending is None:  # the monitor has ended it
            return monitor.finish(Status.FAILED)
        status, message = loop.ending
        return monitor.finish(status, message + _VIRTUAL * (status is not Status.FAILED))

    def _make_monitor(self, scenario: Scenario, out: str | os.PathLike[str] | None) -> Monitor:
        folder = None if out is None else RunFolder(Path(out), scenario, "sim")
        return Monitor(scenario, folder, self._progress, LIVE_ROW_PERIOD, endless=True)

    def _ask(self, text: str) -> None:
        """As on a topic, an agent that is down hears nothing."""
        message = read_message(text, is_to_group=True)
        for name in message.agents:
            self._core(name)  # refuses a misspelt one
        for name, agent in self.agents.items():
            if self._core(name).runner.is_up:
                agent.replan(**message.request(name)._asdict())
