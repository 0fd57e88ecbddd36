"""One agent with its state on a disk, in virtual time."""

import itertools

import pytest
from cores import post, tick

from mc_game_ros.live.agent import LiveAgent
from mc_game_ros.live.cores import CoreMaker
from mc_game_ros.live.state_file import StateFile
from mc_game_ros.protocol.events import JobDone, Leave
from mc_game_ros.verify.prepare import prepare

_INCARNATIONS = itertools.count(1)


class Saving:
    """A driver. To drop it is to crash."""

    def __init__(self, scenario, path, name="n1", **options):
        self.now, self.file = 0.0, StateFile(path, pytest.fail, **options)
        maker = CoreMaker(_INCARNATIONS.__next__, memory=lambda _: self.file.memory)
        self.core = maker.listed(prepare(scenario).scenario, name, 0.0)
        self.agent = LiveAgent(name, self)
        self.file.open()
        self.run(2)

    @property
    def snapshot(self):
        return self.core.snapshot

    def run(self, seconds):
        for _ in range(round(20 * seconds)):
            self.now += 0.05
            tick(self.core, self.now)
            self.file.sync(self.now)

    def submit(self, command, patience):
        output = self.core.handle(command, self.now)
        while output.job is not None:
            output = self.core.handle(JobDone.of(output.job), self.now)
        self.file.sync(self.now)
        if refusal := output.replies[0].refusal:
            raise refusal

    def close(self):
        post(self.core, Leave(), self.now)
        self.file.close()
