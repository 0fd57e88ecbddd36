"""One file for each agent, with no other agent's parameters in it."""

from __future__ import annotations

import re
from pathlib import Path

from ..errors import ScenarioError
from .names import token
from .scenario import Scenario
from .writing import to_yaml


def split(scenario: Scenario, folder: Path) -> list[Path]:
    """Write the files of a prepared scenario. If any would replace another, write none."""
    game_file = scenario.code.file.name if scenario.code.file else "game.py"
    files = {folder / name: content for name, content in scenario.code.copies(game_file).items()}
    for agent in scenario.agents:
        stem = agent if re.fullmatch(r"\w[\w .-]*", agent) else token(agent)
        data = scenario.as_data(game_file, only=agent)
        files[folder / f"{stem}.yaml"] = to_yaml(data).encode()
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content:
                raise ScenarioError(f"{path} exists with other content; choose another folder")
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise ScenarioError(f"cannot write to {folder}: {error.strerror}") from error
    return list(files)
