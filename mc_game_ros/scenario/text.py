"""From the bytes of a file, as any editor saves them, to text."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from ..errors import ScenarioError

MAX_BYTES = 16 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of a space or a minus sign.
_LOOKALIKES = {0xA0: " ", 0x202F: " ", 0x2007: " ", 0x2212: "-", 0xFEFF: "", 0x200B: "", 0x1A: ""}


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
        return decode(data)
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from error


def decode(data: bytes) -> str:
    try:
        text = _decode(data)
    except UnicodeError as error:
        raise ScenarioError("not text in a known encoding; save it as UTF-8") from error
    return re.sub(r"\r+\n?", "\n", text).translate(_LOOKALIKES)


def is_in_code_page(data: bytes) -> bool:
    """Whether `decode` has to guess."""
    return _encoding(data) is None


def _decode(data: bytes) -> str:
    if (encoding := _encoding(data)) is not None:
        return data.decode(encoding)
    # Any code page agrees with this one on keys and numbers, and keeps distinct names distinct.
    return data.decode("cp1252", errors="backslashreplace")


def _encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if 0 in data[:2]:  # UTF-16 with no mark: such a file starts with an ASCII character
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"
