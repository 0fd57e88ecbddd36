"""What the paper's step is worked out from."""

from __future__ import annotations

from typing import Protocol

from ..game_model.game import Game
from ..methods.setup import Algorithm
from ..topology.network import Network
from ..topology.topology import Topology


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
