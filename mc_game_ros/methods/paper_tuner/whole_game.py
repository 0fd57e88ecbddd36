"""What the paper's step is worked out from."""

from __future__ import annotations

from typing import Protocol

from ...game.game import Game
from ...game.graphs.network import Network
from ...game.graphs.topology import Topology
from ..setup import Algorithm


class WholeGame(Protocol):
    """As a scenario has it."""

    @property
    def name(self) -> str: ...
    @property
    def game(self) -> Game: ...
    @property
    def topology(self) -> Topology: ...
    @property
    def algorithm(self) -> Algorithm: ...
    @property
    def network(self) -> Network: ...
