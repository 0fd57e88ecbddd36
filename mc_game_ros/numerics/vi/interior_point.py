"""A primal-dual interior-point method for an affine variational inequality in working units."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array, dense, max_norm
from ..blocks import compact, inverse_and_null_space
from ..polytope import NULL_TOLERANCE, RANK_TOLERANCE

_CENTRING = 0.15  # of the duality gap, aimed at in each step: the usual 0.1 to 0.2
_TO_BOUNDARY = 0.99  # of the way to where a slack or a multiplier would reach zero
_RIDGE = 1e-12  # keeps a game that is merely monotone from making the system singular
_ACCURACY = 1e-10  # enough to tell the active rows, which is all that the caller needs
_MOST_STEPS = 100  # that accuracy takes about 15 whole steps, and short ones are common


def interior_point(
    jacobian: Any, mapping: Array, rows: Array, room: Array, equal: Array
) -> tuple[Array, Array]:
    """A rough solution by a primal-dual method, and the rows that it finds active."""
    start = np.zeros(len(mapping))
    basis = compact(np.eye(len(mapping)))
    if equal.any():
        start = np.linalg.lstsq(rows[equal], room[equal], rcond=RANK_TOLERANCE)[0]
        basis = inverse_and_null_space(rows[equal], NULL_TOLERANCE)[1]
    normals = dense(compact(rows) @ basis)
    face = equal.copy()
    keep = ~equal & (np.linalg.norm(normals, axis=1) > NULL_TOLERANCE)
    if not keep.any():
        return start, face
    normals = compact(normals[keep])
    room = (room - rows @ start)[keep]
    matrix = dense(basis.T @ jacobian @ basis) + _RIDGE * np.eye(basis.shape[1])
    offset = basis.T @ (mapping + jacobian @ start)
    move = np.zeros(len(offset))
    slack = np.maximum(room, 0) + 1
    dual = np.ones(len(room))
    for _ in range(_MOST_STEPS):
        balance = matrix @ move + offset + normals.T @ dual
        overrun = normals @ move + slack - room
        if max(max_norm(balance), max_norm(np.minimum(slack, dual))) < _ACCURACY:
            break
        wanted = _CENTRING * (slack @ dual) / len(room) / slack - dual
        ratio = dual / slack
        try:
            d_move = np.linalg.solve(
                matrix + dense((normals.T * ratio) @ normals),
                -balance - normals.T @ (wanted + ratio * overrun),
            )
        except np.linalg.LinAlgError:
            break
        d_slack = -overrun - normals @ d_move
        d_dual = wanted - ratio * d_slack
        length = 1 / max(
            1.0, (-d_slack / slack).max() / _TO_BOUNDARY, (-d_dual / dual).max() / _TO_BOUNDARY
        )
        if not np.isfinite(length * d_dual).all():
            break
        move = move + length * d_move
        slack = slack + length * d_slack
        dual = dual + length * d_dual
    face[keep] = dual > slack
    return start + basis @ move, face
