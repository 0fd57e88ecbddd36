"""Topic names. All are relative, so that a game lives in whatever namespace its nodes have."""

from ...game.graphs.topology import Edge
from ...scenario.names import token

RESULT = "monitor/result"
DIAGNOSTICS = "diagnostics"
CHECKSUMS = "scenario_checksums"
MARKERS = "markers"
POSITIONS = "robot_positions"
SHARED_LIMITS = "set_shared_limits"
REPLAN = "replan"  # of the game, and the leaf of a cluster's and of an agent's
PLANT = "plant"
DROP = "drop"
PAUSE = "pause"
LOBBY, UPDATES = "lobby", "updates"


def edge(which: Edge) -> str:
    return f"edges/{token(which.source)}/{token(which.target)}/{which.kind}"


def pieces(which: Edge) -> str:
    """For the x edge and the y edge between the same two agents."""
    return f"edges/{token(which.source)}/{token(which.target)}/pieces"


def agent(name: str, leaf: str) -> str:
    return f"agents/{token(name)}/{leaf}"


def cluster(name: str, leaf: str) -> str:
    return f"clusters/{token(name)}/{leaf}"


def robot(name: str, leaf: str) -> str:
    return f"{token(name)}/{leaf}"
