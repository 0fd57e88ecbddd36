"""Finds the includes of one launch that were meant as one game, and cannot play it.

Agents ignore the result of a monitor whose game is not theirs, so only their launch can end them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import listing
from ...protocol.open_game.public_part import game_id
from ...scenario.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Part:
    """What one include starts."""

    scenario: Scenario
    namespace: str  # absolute
    run_id: int
    agents: Sequence[str]
    has_monitor: bool

    @property
    def game(self) -> tuple[str, int, int]:
        """Equal for parts that play together. The files of an open game may differ."""
        scenario = self.scenario
        digest = game_id(scenario, self.run_id) if scenario.algorithm.open else scenario.digest
        return self.namespace, self.run_id, digest

    @property
    def gives_result(self) -> bool:
        return self.has_monitor and not self.scenario.algorithm.continuous


def disagreeing(part: Part, parts: Sequence[Part], across_runs: bool) -> list[Part]:
    """All parts of the game that `part` was meant for, if they disagree on it; or else none.

    Two games may share a namespace and their agents' names. What tells a second game from the
    rest of the first is that it starts one of the same agents, or a monitor of its own.
    """
    ours = [each for each in parts if each.game == part.game]
    strays = [
        each
        for each in parts
        if each.game != part.game
        and each.namespace == part.namespace
        and (across_runs or each.run_id == part.run_id)
        and not set(each.scenario.agents).isdisjoint(part.scenario.agents)
        and not _nodes(ours) & _nodes([other for other in parts if other.game == each.game])
    ]
    return [*ours, *strays] if strays else []


def _nodes(parts: Sequence[Part]) -> set[str | None]:
    """None stands for a monitor."""
    return {name for part in parts for name in (*part.agents, *[None] * part.has_monitor)}


def explain(parts: Sequence[Part]) -> str:
    stated = [
        {
            **part.scenario.public_parts,
            "algorithm.open": part.scenario.algorithm.open,
            "run_id": part.run_id,
        }
        for part in parts
    ]
    keys = dict.fromkeys(key for each in stated for key in each)
    places = listing((key for key in keys if len({each.get(key) for each in stated}) > 1), 6)
    return f"Its includes disagree on {places}. Give all of them the same scenario and arguments."
