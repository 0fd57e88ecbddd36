"""Methods as a user would write them."""

import numpy as np

from mc_game_ros import Method


class PushPull(Method):
    def __init__(self, agent, alpha):
        self.agent, self.alpha = agent, alpha
        self.x = agent.start
        self.y = self.gradient = agent.gradient(self.x)

    def send(self):
        block = self.agent.block
        self.x[block] = self.agent.project(self.x[block] - self.alpha * self.y)
        self.y = self.y / (len(self.agent.y_targets) + 1)
        return self.x, self.y

    def step(self, xs, ys):
        self.x = (self.x + sum(xs.values())) / (len(xs) + 1)
        old, self.gradient = self.gradient, self.agent.gradient(self.x)
        self.y = self.y + sum(ys.values()) + self.gradient - old


class Gossip(Method):
    """Projected gradient play on the members' last gradients. It needs complete y graphs."""

    def __init__(self, agent, alpha=0.2):
        super().__init__(agent)
        self.alpha, self.xs, self.ys = alpha, {}, {}

    def send(self):
        self.gradient = self.agent.gradient(self.x)
        return self.x, self.gradient

    def step(self, xs, ys):
        agent = self.agent
        self.xs |= xs
        self.ys |= ys
        others = [self.xs[name] for name in agent.x_sources if name in self.xs]
        self.x = np.mean([self.x, *others], axis=0)
        total = self.gradient + sum(self.ys.get(name, 0) for name in agent.y_sources)
        self.x[agent.block] = agent.project(self.x[agent.block] - self.alpha * total)


class Still(Method):
    def send(self):
        return None, None

    def step(self, xs, ys):
        pass
