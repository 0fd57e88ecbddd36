"""From the bytes of a file, as any editor saves them, to text."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from ..errors import ScenarioError

MAX_BYTES = 16 * 2**20
# Any code page agrees with Windows-1252 on keys and numbers. Latin-1 takes every byte, so that the
# result never rests on the guess of a detector that may or may not be installed.
_ENCODINGS = ["utf-8", "windows-1252", "latin-1"]
_REPLACEMENTS = {
    "\0": "",
    **dict.fromkeys(("\r\r\n", "\r\n", "\r"), "\n"),
    # What word processors and web pages put in place of a space or a minus sign.
    **dict.fromkeys("\xa0\u202f\u2007", " "),
    "\u2212": "-",
    **dict.fromkeys("\ufeff\u200b\x1a", ""),
    # Latin-1's control codes, which YAML forbids.
    **{chr(c): bytes([c]).decode("cp1252", "backslashreplace") for c in range(0x80, 0xA0)},
}


class Decoded(NamedTuple):
    text: str
    is_unicode: bool


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ScenarioError(f"{path}: cannot be read: {error.strerror}") from error
    if len(data) > MAX_BYTES:
        raise ScenarioError(f"{path}: larger than the limit of {MAX_BYTES // 2**20} MiB")
    return data


def read_text(path: Path) -> str:
    data = read_bytes(path)
    try:
        return decode(data).text
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from error


def decode(data: bytes) -> Decoded:
    from bs4 import UnicodeDammit  # slow to import, and `mc-game --help` does not need it

    found = UnicodeDammit(data or b"\n", user_encodings=_ENCODINGS)
    text = found.unicode_markup or ""
    # UTF-16 or UTF-32 with no mark is Latin text among zeros, or else cannot be told.
    if 0 < text.count("\0") < len(text) // 2:
        raise ScenarioError("not text in a known encoding; save it as UTF-8")
    for old, new in _REPLACEMENTS.items():
        text = text.replace(old, new)
    return Decoded(text, str(found.original_encoding).startswith("utf"))
