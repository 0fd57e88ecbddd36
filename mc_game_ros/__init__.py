"""Nash equilibria of multi-cluster games, by gradient tracking over directed graphs.

The names in `__all__` are the whole public API; docs/python.md describes them. They load on first
use, so that ROS stays optional and a node can limit BLAS threads before NumPy starts.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any, NoReturn

if TYPE_CHECKING:
    from .errors import CostError, ScenarioError
    from .game.game_type import AgentInfo
    from .methods.own.contract import Method
    from .ros.nodes.embedded import EmbeddedAgent
    from .runs.result import Result
    from .scenario.load import load_scenario, make_scenario
    from .scenario.scenario import Scenario
    from .sim.simulate import simulate
    from .sim.simulation import Simulation
    from .verify.central.solve import solve

__version__: str
__all__ = [
    "AgentInfo",
    "CostError",
    "EmbeddedAgent",
    "Method",
    "Result",
    "Scenario",
    "ScenarioError",
    "Simulation",
    "load_scenario",
    "make_scenario",
    "simulate",
    "solve",
]
_HOMES = {
    "AgentInfo": "game.game_type",
    "CostError": "errors",
    "EmbeddedAgent": "ros.nodes.embedded",
    "Method": "methods.own.contract",
    "Result": "runs.result",
    "Scenario": "scenario.scenario",
    "ScenarioError": "errors",
    "Simulation": "sim.simulation",
    "load_scenario": "scenario.load",
    "make_scenario": "scenario.load",
    "simulate": "sim.simulate",
    "solve": "verify.central.solve",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module(".version", __name__).read_version()
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    except ImportError as error:
        if not _HOMES[name].startswith("ros."):
            raise
        return _without_ros(name, error)


def _without_ros(name: str, cause: ImportError) -> type:
    """A class that can be imported, as by `import *`, and fails only when it is used."""

    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise ImportError(
            f"{name} needs ROS 2, which cannot be imported ({cause}). Source a ROS 2 install, or "
            'add the [ros] extra: pip install ".[ros]" in the checkout',
            name=cause.name,
        ) from cause

    return type(name, (), {"__new__": refuse, "__doc__": "Needs ROS 2, which is not installed."})


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
