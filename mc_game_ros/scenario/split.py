"""One file for each agent, with no other agent's parameters in it."""

from __future__ import annotations

import re
from pathlib import Path

from ..errors import ScenarioError
from .document import to_yaml
from .names import token
from .scenario import Scenario


def split(scenario: Scenario, folder: Path) -> list[Path]:
    """Write the files of a tuned scenario. If any would replace another, write none."""
    game_file = scenario.game_file
    files = {} if game_file is None else {folder / game_file.name: game_file.read_bytes()}
    for agent in scenario.agents:
        stem = agent if re.fullmatch(r"\w[\w .-]*", agent) else token(agent)
        data = scenario.as_data(game_file.name if game_file else None, only=agent)
        files[folder / f"{stem}.yaml"] = to_yaml(data).encode()
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content:
                raise ScenarioError(f"{path} exists with other content; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
    except OSError as error:
        raise ScenarioError(f"cannot write to {folder}: {error.strerror}") from error
    return list(files)
