"""The paper's push-pull gradient tracking, as a method to change.

Each agent has one instance. In each round it is asked to `send`, and then to `step`.

`agent` has `start` (all of x), `gradient(x)` (of its cost, in its cluster's block),
`project(block)` (on the cluster's constraints), and the names in `x_sources`, `y_sources` and
`y_targets`. It also has all that a cost's `agent` has, such as `block` and `params`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mc_game_ros import Method


class PushPull(Method):
    def __init__(self, agent: Any, alpha: float) -> None:
        """The arguments after `agent` are the scenario's `algorithm.options`."""
        self.agent, self.alpha = agent, alpha
        self.x = agent.start  # the estimate of all of x, which the monitor reads
        self.y = self.gradient = agent.gradient(self.x)  # y tracks the cluster's gradient

    def send(self) -> tuple[Any, Any]:
        """For all neighbours, and for those in the cluster: any arrays, or None."""
        block = self.agent.block
        self.pushed = self.x.copy()
        self.pushed[block] = self.agent.project(self.x[block] - self.alpha * self.y)
        self.share = self.y / (len(self.agent.y_targets) + 1)
        return self.pushed, self.share

    def step(self, xs: Mapping[str, np.ndarray], ys: Mapping[str, np.ndarray]) -> None:
        """The messages by sender. One who sent None is not among them."""
        self.x = (self.pushed + sum(xs.values())) / (len(xs) + 1)
        old, self.gradient = self.gradient, self.agent.gradient(self.x)
        self.y = self.share + sum(ys.values()) + self.gradient - old
