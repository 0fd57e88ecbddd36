"""The codecs of each method."""

from __future__ import annotations

from typing import Any

from ...methods.setup import Setup
from .auto_x import AutoXCodec
from .auto_y import AutoYCodec
from .bodies import BodyCodec, MethodCodec
from .interior_point import SweepCodec
from .own import ParcelCodec
from .paper import EstimateCodec, RunningSumCodec, ShareCodec


def codec_for(setup: Setup, name: str) -> MethodCodec[Any, Any]:
    """That of one agent. It shares no state with the agent's method."""
    return MethodCodec(x_codec(setup), y_codec(setup, name))


def x_codec(setup: Setup) -> BodyCodec[Any]:
    if setup.space.sums:
        return SweepCodec(setup.space)
    if setup.algorithm.method == "auto":
        return AutoXCodec(setup.space, setup.algorithm.mode)
    if setup.algorithm.own is not None:
        return ParcelCodec(setup.algorithm.mode)
    return EstimateCodec(setup.space)


def y_codec(setup: Setup, name: str) -> BodyCodec[Any]:
    cluster, mode = setup.space.cluster_of[name], setup.algorithm.mode
    if setup.space.sums:
        return SweepCodec(setup.space, cluster)
    if setup.algorithm.method == "auto":
        return AutoYCodec(cluster, mode)
    if setup.algorithm.own is not None:
        return ParcelCodec(mode)
    return ShareCodec(cluster.size) if mode.waits_for_edges else RunningSumCodec(cluster.size)
