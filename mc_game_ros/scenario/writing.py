"""Plain data to YAML text that `Document` reads back as the same data."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np
import yaml

from ..errors import KeyPath
from ..numerics.arrays import Array
from .data.npy import write_npy
from .document import MATRICES, holds_params, reads_as_other

_MOST_READABLE = 10_000  # numbers; beyond this, binary is smaller and quicker


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> Any:
        style = "'" if reads_as_other(text) else None
        return self.represent_scalar("tag:yaml.org,2002:str", str.__str__(text), style)

    def represent_array(self, array: Array) -> Any:
        if 0 < array.size <= _MOST_READABLE and array.dtype in (float, int, bool):
            return self.represent_sequence("!array", array.tolist(), flow_style=True)
        return self.represent_scalar("!npy", base64.b64encode(write_npy(array)).decode())


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_multi_representer(str, _Dumper.represent_text)
_Dumper.add_representer(np.ndarray, _Dumper.represent_array)


def compact(value: Any, is_built_in: bool, path: KeyPath = ()) -> Any:
    """Large matrices become arrays. Small arrays become lists, where no user's code could tell."""
    if isinstance(value, dict):
        return {key: compact(item, is_built_in, (*path, key)) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist() if is_built_in and 1 < value.size <= _MOST_READABLE else value
    if path[-1] in MATRICES and not holds_params(path):  # as text, a dense one may pass the limit
        matrix = np.array(value, dtype=float)
        return matrix if np.count_nonzero(matrix) > max(_MOST_READABLE, matrix.size / 3) else value
    return value


def to_yaml(data: Any) -> str:
    text = yaml.dump(
        data,
        Dumper=_Dumper,
        sort_keys=False,
        default_flow_style=None,
        allow_unicode=True,
        width=100,
    )
    return str(text)
