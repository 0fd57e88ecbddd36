"""Any name that a user gives, as a token that ROS accepts in a topic or a node name."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping

from ..errors import KeyPath, ScenarioError

MAX_LENGTH = 80
_TAKEN = ("monitor", "robot_simulator", "markers")  # the package's own nodes


def token(name: str) -> str:
    """`robot-2` becomes robot_2, `1` becomes n1, and `Süd` becomes Sud."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    spelt = "".join(f"u{ord(c):x}" if c.isalnum() and not c.isascii() else c for c in letters)
    word = re.sub(r"[^A-Za-z0-9]+", "_", spelt).strip("_")
    return word if word[:1].isalpha() and word not in _TAKEN else f"n{word}"


def check_tokens(places: Mapping[str, KeyPath]) -> None:
    seen: dict[str, str] = {}
    for name, path in places.items():
        word = token(name)
        if not name.strip() or not name.isprintable() or len(word) > MAX_LENGTH:
            raise ScenarioError(f"a name needs 1 to {MAX_LENGTH} printable characters", path)
        if seen.setdefault(word, name) != name:
            message = f"'{seen[word]}' and '{name}' are both '{word}' in topics; rename one"
            raise ScenarioError(message, path)
