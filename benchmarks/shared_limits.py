"""Random sites under random events, in which what was handed out is added up after every event.

    python benchmarks/shared_limits.py --count 2000 [--first 0] [--mix all]

A device draws the last `own` that it was given, and its fixed load if that is withdrawn. If its
agent has crashed it draws on until it is given another, unless `when_absent` is 0. A lowered limit
binds from the moment at which all agents know it and the sum is under it. In the end all come back
or are dropped, and must settle at the answer of `solve`, which fills the limit.

The mix `turnover` has longer schedules, in which many agents at once say goodbye or come back.
"""

from __future__ import annotations

import argparse
import contextlib
import random
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from invariants import Inspected

from mc_game_ros import ScenarioError, make_scenario, solve
from mc_game_ros.protocol.events import Tick

OVERLAP = 1e-3
KINDS = ("sum", "sums", "day plans", "open", "ordinary", "clusters")
_ALL = ("want", "want", "all want", "limit", "crash", "crash", "back", "back", "cut")
_TURNOVER = ("all want", "crash", "back", "cut", "cut", "return", "return", "exodus", "relief")
MIXES = {  # the events to draw from, and the most in a schedule
    "all": ((*_ALL, "freeze", "goodbye", "power cut"), 8),
    "turnover": ((*_TURNOVER, "freeze", "goodbye", "power cut"), 14),
}
_LEAVE_AFTER = 2.0


def own_problem(agent: Any) -> dict[str, Any]:
    p, dim = agent.params, agent.block.stop - agent.block.start
    problem = {"Q": p["weight"], "r": -p["weight"] * p["want"] * (1 - 0.1 * np.arange(dim))}
    problem |= {"lower": p["least"], "upper": p["most"], "offset": p["base"]}
    if dim > 1 and p["energy"]:
        problem |= {"A_eq": [np.ones(dim)], "b_eq": [dim * p["least"] + p["energy"]]}
        problem["r"] = problem["r"] + np.roll(np.arange(dim), int(p["want"]))
    return problem


def cost(x: np.ndarray, agent: Any) -> float:
    return agent.params["weight"] * (x[agent.block][agent.index] - agent.params["want"]) ** 2


class Freezing(Inspected):
    """With agents that can be held up, as by SIGSTOP. Their frames wait for them."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.frozen: dict[str, list[Any]] = {}
        super().__init__(*arguments, **options)
        post = self._network.post

        def unless_frozen(core: Any, event: Any) -> Any:
            if core.name not in self.frozen:
                return post(core, event)
            self.frozen[core.name].append(event)
            return ()

        self._network.post = unless_frozen

    def freeze(self, name: str) -> None:
        self.frozen[name] = []

    def thaw(self, name: str) -> None:
        """A socket keeps the oldest frames, and a reader the newest."""
        events, core = self.frozen.pop(name), self._network.cores[name]
        frames = [event for event in events if not isinstance(event, Tick)]
        ticks = [event for event in events if isinstance(event, Tick)]
        for event in [*frames[:10], *ticks, *frames[10:][-10:]]:
            self._network.post(core, event)


class Site:
    def __init__(self, seed: int, mix: str = "all") -> None:
        self.draw = draw = random.Random(seed)
        self.events, self.most_events = MIXES[mix]
        self.kind = kind = KINDS[seed % len(KINDS)]
        self.is_sum = kind not in ("ordinary", "clusters")
        self.is_shared = kind in ("sums", "clusters") or (kind == "open" and draw.random() < 0.5)
        self.is_leased = draw.random() < 0.3
        self.dim = 3 if kind == "day plans" else 1
        self.now = [0] if self.dim > 1 and draw.random() < 0.5 else list(range(self.dim))
        count = draw.randint(3, 6)
        homes = ["A", "B"] if self.is_shared else ["A"]
        self.home = {f"a{k}": homes[k % len(homes)] for k in range(count)}
        self.listed = list(self.home)
        self.params = {name: self.device() for name in self.home}
        self.limit = self.bound = self.highest = draw.uniform(25, 40)
        network = {"loss": draw.choice([0, 0.1, 0.3]), "delay": draw.choice([0, 0.02, 0.05])}
        network |= {"jitter": network["delay"] / 2, "duplicate": 0.02}
        algorithm = {"mode": "async", "continuous": True, "open": kind == "open", "seed": seed}
        algorithm |= {"rate": 30, "leave_after": _LEAVE_AFTER}
        self.sim = Freezing(self.scenario(self.listed, algorithm=algorithm, network=network))
        self.crashed: dict[str, np.ndarray] = {}  # what each draws on
        self.restarted: dict[str, np.ndarray] = {}  # likewise, until it hands out anew
        self.left: set[str] = set()
        self.log: list[str] = []
        self.worst = 0.0  # the most by which the limit was passed, as a share of it
        self.longest = 0.0  # seconds that it has taken to settle
        self.checks = 0
        self._seen: list[Any] = []

    def device(self) -> dict[str, float]:
        draw = self.draw
        plain = {"want": draw.uniform(10, 22), "weight": draw.uniform(0.5, 3)}
        if not self.is_sum:
            return plain
        return plain | {
            "least": draw.choice([0, 0, 0, 1.5]), "most": 22, "base": draw.choice([0, 0, 0, 1]),
            "energy": draw.choice([0, 4.0]),
        }  # fmt: skip

    def scenario(self, names: list[str], **sections: Any) -> Any:
        clusters: dict[str, Any] = {}
        for name in names:
            clusters.setdefault(self.home[name], {"agents": {}})["agents"][name] = self.params[name]
        for spec in clusters.values():
            spec |= {"graph": "complete", "when_absent": 0 if self.is_leased else "hold"}
            if self.is_sum:
                spec |= {"block": "sum", "dim": self.dim, "now": self.now}
            spec["constraints"] = {} if self.is_sum else {"lower": 0, "upper": 22}
        row = {"A_ub": [[1] * len(names)], "b_ub": [self.limit]}
        if self.is_shared:
            sections["shared_constraints"] = (
                {"total": {"upper": self.limit}} if self.is_sum else row
            )
        else:
            clusters["A"]["constraints"] |= {"upper": self.limit} if self.is_sum else row
        functions = {"own_problem": own_problem} if self.is_sum else {"cost": cost}
        return make_scenario(clusters, **functions, **sections)

    def drawn(self, name: str) -> np.ndarray:
        own = self.crashed.get(name, self.sim.agents[name].own)
        if own is not None or self.sim.agents[name].shortfall:
            self.restarted.pop(name, None)
        own = self.restarted.get(name, own)
        is_forgotten = name not in self.listed and (name in self.left or own is None)
        base = 0 if is_forgotten else self.params[name].get("base", 0)
        return base + (np.zeros(self.dim) if own is None else own)

    def check(self) -> bool:
        """After every event."""
        seen = [self.sim._drivers[name].snapshot for name in self.home]
        if len(seen) == len(self._seen) and all(
            a is b for a, b in zip(seen, self._seen, strict=True)
        ):
            return False
        self._seen, self.checks = seen, self.checks + 1
        total = sum(map(self.drawn, self.home))[self.now].max()
        if self.bound > self.limit and total <= self.limit and self._is_limit_known():
            self.bound = self.limit
        self.worst = max(self.worst, total / self.bound - 1)
        assert total <= self.bound * (1 + OVERLAP), (
            f"{total} on {self.bound} at {self.sim.time:.2f}"
        )
        return False

    def _is_limit_known(self) -> bool:
        spaces = [agent.limits.space for agent in self.sim.insides.values()]
        ends = [
            s.shared.b_ub
            if self.is_shared
            else s.clusters[0].limits.upper
            if self.is_sum
            else s.clusters[0].limits.b_ub
            for s in spaces
        ]
        return len(spaces) == len(self.home) - len(self.left) and all(
            e[0] == self.limit for e in ends
        )

    def run(self) -> None:
        sim = self.sim
        for _ in range(self.draw.randint(4, self.most_events)):
            sim.advance(self.draw.choice([0.05, 0.3, 1, 3, 5]) * self.draw.random(), self.check)
            self.log.append(f"{sim.time:.2f} {self.event()}")
            self.check()
        sim.advance(self.draw.choice([1, 5]), self.check)
        sim.heal()
        for name in list(sim.frozen):
            sim.thaw(name)
        down = list(self.crashed) + [name for name in self.listed if name in self.left]
        for name in down[1:]:
            self.restart(name)
        if down and len(self.listed) > 4:  # so that the rest are a majority, and still linked
            rest = [sim.agents[name] for name in self.home if name not in {down[0], *self.left}]
            self.wait(
                rest, lambda: all(a.settled or a.shortfall for a in rest) or self.needs(down[0])
            )
        for name in down[:1]:
            self.restart(name)
        names = [name for name in self.home if name not in self.left]
        self.finish(names)

    def wait(self, agents: list[Any], condition: Callable[[], bool]) -> None:
        for count in range(1, 401):
            self.sim.advance(0.5, self.check)
            if condition():
                self.longest = max(self.longest, 0.5 * count)
                return
        states = {agent.name: agent.trouble or agent.own for agent in agents}
        raise AssertionError(f"not settled: {states}")

    def finish(self, names: list[str]) -> None:
        def are_settled() -> bool:
            return all(agent.settled for agent in agents)

        agents = [self.sim.agents[name] for name in names]
        self.wait(
            agents, lambda: not self.drop_awaited() and are_settled() and not self.drop_holders()
        )
        if not self._is_limit_known():  # of two changes that crossed, the tighter holds
            self.set_limit(names[0], self.limit)
            return self.finish(names)
        answer = solve(self.scenario(names))
        total = sum(map(self.drawn, names))
        wanted = answer.x.reshape(-1, self.dim).sum(axis=0)
        assert np.allclose(total, wanted, rtol=1e-4), f"ends at {total}, and not {wanted}"
        return None

    def needs(self, name: str) -> bool:
        """Whether goodbyes have left no majority without this agent."""
        rosters = [set(a.setup.space.agents) - a.setup.gone for a in self.sim.insides.values()]
        is_half = any(name in each and len(each) <= 2 for each in rosters)
        return is_half or bool(self.awaited())

    def awaited(self) -> list[tuple[str, str]]:
        """Pairs of an agent, and one that is down and may have played on while that was away."""
        return [
            (name, each)
            for name, agent in self.sim.insides.items()
            for each in agent.allowance.electorate.awaited
            if each not in {*self.sim.insides, *agent.roster.suspected}
            and each in {*self.crashed, *self.left}
            and not agent.is_waiting
        ]

    def drop_awaited(self) -> bool:
        for name, each in (awaited := self.awaited())[:1]:
            self.log.append(f"drop {each}")
            self.sim.agents[name].drop(each)
        return bool(awaited)

    def drop_holders(self) -> bool:
        """Those whose goodbyes were lost."""
        held = [
            (name, each)
            for name, agent in self.sim.insides.items()
            for each in agent.allowance.reserve.holders
        ]
        for name, each in held[:1]:
            assert each in self.left, f"the share of {each} is still held"
            self.sim.agents[name].drop(each)
        return bool(held)

    def set_limit(self, name: str, limit: float) -> None:
        agent = self.sim.agents[name]
        if self.is_shared:
            agent.set_shared_limits({"total": {"upper": limit}} if self.is_sum else {"b_ub": limit})
        else:
            agent.set_limits({"upper" if self.is_sum else "b_ub": limit})
        self.limit, self.bound = limit, max(self.bound, limit)

    def restart(self, name: str) -> None:
        self.sim.restart(name)
        if (own := self.crashed.pop(name, None)) is not None:
            self.restarted[name] = own
        self.left.discard(name)

    def crash(self, name: str) -> None:
        own = self.restarted.pop(name, self.sim.agents[name].own)
        self.crashed[name] = None if self.is_leased else own
        self.sim.crash(name)

    def close(self, name: str) -> None:
        self.sim.agents[name].close()
        self.left.add(name)
        self.restarted.pop(name, None)

    def relieve(self, stayers: list[str], leavers: list[str]) -> None:
        """Those who stayed play on, and then cannot tell those who come back what they took."""
        self.sim.advance(2 * _LEAVE_AFTER * self.draw.random(), self.check)
        if stayers and self.draw.random() < 0.5:
            self.sim.partition(stayers)
        else:
            for each in stayers:
                self.crash(each)
        for each in leavers:
            self.restart(each)
        self.sim.advance(3 * _LEAVE_AFTER * self.draw.random(), self.check)

    def event(self) -> str:
        draw, sim = self.draw, self.sim
        running = [name for name in sim.insides if name not in sim.frozen]
        kinds = [*self.events, *["join"] * 3 * (self.kind == "open")]
        kind = draw.choice(kinds) if running else "return" if "return" in kinds else "back"
        name = draw.choice(running) if running else ""
        if kind in ("want", "all want"):
            for each in running if kind == "all want" else [name]:
                changes = {"want": draw.uniform(5, 40), "weight": draw.uniform(0.5, 5)}
                sim.agents[each].set_params(changes)
                self.params[each] = self.params[each] | changes
        elif kind == "limit":
            with contextlib.suppress(ScenarioError):
                self.set_limit(name, draw.uniform(25, 45))
        elif kind == "crash":
            self.crash(name)
        elif kind == "power cut":
            for each in running:
                self.crash(each)
            for each in running[1:]:
                self.restart(each)
        elif kind == "back":
            sim.heal()
            for each in list(sim.frozen):
                sim.thaw(each)
            for each in list(self.crashed)[:1]:
                self.restart(each)
        elif kind == "cut":
            sim.partition(name := draw.sample(running, draw.randint(1, max(1, len(running) // 2))))
        elif kind == "freeze":
            sim.freeze(name)
        elif kind == "goodbye":
            self.close(name)
        elif kind in ("exodus", "relief"):
            for each in (name := draw.sample(running, draw.randint(1, len(running)))):
                self.close(each)
                sim.advance(draw.choice([0, 0.2]) * draw.random(), self.check)
            if kind == "relief":
                self.relieve([each for each in running if each not in name], name)
        elif kind == "return":
            down = sorted({*self.left, *self.crashed})
            for each in (name := draw.sample(down, min(len(down), draw.randint(1, 5)))):
                self.restart(each)
        else:
            name = f"n{len(self.home)}"
            self.home[name] = draw.choice(list(self.home.values()))
            self.params[name] = self.device() | {"base": 0}
            sim.join(name, self.home[name], self.params[name])
        return f"{kind} {name}"


def trial(seed: int, mix: str = "all") -> Site:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        site = Site(seed, mix)
        try:
            site.run()
        except AssertionError as error:
            raise AssertionError(f"seed {seed}, {site.kind}: {error}; after {site.log}") from error
    return site


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--mix", choices=MIXES, default="all")
    options = parser.parse_args()
    passed, failed, worst, checks = Counter[str](), 0, 0.0, 0
    slowest = 0.0, 0
    for seed in range(options.first, options.first + options.count):
        try:
            site = trial(seed, options.mix)
        except AssertionError as error:
            failed += 1
            print(error, flush=True)
        else:
            passed[site.kind] += 1
            worst, checks = max(worst, site.worst), checks + site.checks
            slowest = max(slowest, (site.longest, seed))
    print(f"{passed.total()} passed, {dict(passed)}; {failed} failed")
    print(f"{checks} sums, over by at most {worst:.1e}; {time.process_time():.0f} s of CPU")
    print("The slowest to settle took {:.0f} virtual seconds (seed {})".format(*slowest))
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
