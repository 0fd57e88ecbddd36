"""Agents' cores with no network between them, for tests that deliver frames by hand."""

from mc_game_ros.live.cores import CoreMaker
from mc_game_ros.protocol.events import Frames, JobDone, Tick
from mc_game_ros.verify.prepare import prepare


def cores_of(scenario):
    scenario, maker = prepare(scenario).scenario, CoreMaker(lambda: 1)
    return {name: maker.listed(scenario, name, 0.0) for name in scenario.game.costs}


def methods_of(scenario):
    return {name: core.runner.agent.computation.method for name, core in cores_of(scenario).items()}


def step_all(methods, topology):
    """One round of lockstep, with no frames."""
    bodies = {name: {"x": m.x_message, "y": m.y_message} for name, m in methods.items()}
    for name, method in methods.items():
        edges = topology.edges_into(name)
        method.step(*({e.source: bodies[e.source][k] for e in edges if e.kind == k} for k in "xy"))


def post(core, event, now=0.0):
    """Returns the frames that follow from it."""
    output = core.handle(event, now)
    sends = list(output.sends)
    while output.job is not None:
        output = core.handle(JobDone.of(output.job), now)
        sends += output.sends
    return sends


def tick(core, now=0.0):
    return post(core, Tick(), now)


def deliver(cores, edge, frame, now=0.0):
    return post(cores[edge.target], Frames([(edge, frame)]), now)


def drops(core, edge):
    """The frames that it has taken on this edge, and those that it has dropped."""
    edges = core.health(0.0).edges
    found = next(e for e in edges if (e.source, e.kind) == (edge.source, edge.kind))
    return found.received, found.dropped
