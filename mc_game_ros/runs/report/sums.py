"""The last decision of clusters that are sums: each one's total, its price, and a few members."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..describe import selection
from .run_log import RunLog
from .style import LEGEND_BELOW, colour, new_figure, text

_MOST_COLUMNS = 4  # clusters that get a panel of members
_MOST_NAMED = 12  # clusters in a legend


def totals(run: RunLog) -> Any:
    """With blocks of one length, a further line is the sum of them all."""
    mean = run.last_mean
    assert mean is not None
    prices = (run.result or {}).get("prices", {})
    figure = new_figure(10, 3.6)
    left, right = figure.subplots(1, 2)
    blocks = {name: mean[run.blocks[name]] for name in run.sums}
    for place, (name, block) in enumerate(blocks.items()):
        _draw(left, place, block, text(name))
        if prices.get(name):
            _draw(right, place, np.array(prices[name], dtype=float), text(name))
    lengths = {len(block) for block in blocks.values()}
    if len(blocks) > 1 and len(lengths) == 1 and lengths != {1}:
        whole = np.sum(list(blocks.values()), axis=0)
        left.plot(whole, color="black", linestyle="--", drawstyle="steps-mid", label="together")
    for axes, label in ((left, "Sum"), (right, "Price")):
        axes.set_ylabel(label)
        _finish(axes, lengths == {1}, len(blocks) <= _MOST_NAMED, "Entry of the block")
    return figure


def members(run: RunLog) -> Any:
    clusters = list(run.members.items())[:_MOST_COLUMNS]
    figure = new_figure(10, 3.6)
    panels = figure.subplots(1, len(clusters), squeeze=False)[0]
    for axes, (name, decisions) in zip(panels, clusters, strict=True):
        shown = selection(decisions)
        for place, (agent, decision) in enumerate(shown.items()):
            _draw(axes, place, np.array(decision, dtype=float), text(agent))
        axes.set_title(f"{text(name)}: {len(shown)} of {len(decisions):,}")
        _finish(axes, all(len(each) == 1 for each in shown.values()), True, "Entry of u")
    panels[0].set_ylabel("Decision")
    return figure


def _draw(axes: Any, place: int, values: Any, label: str) -> None:
    if len(values) == 1:
        axes.bar(place, values[0], color=colour(place), label=label)
    else:
        axes.plot(values, color=colour(place), linewidth=1.3, drawstyle="steps-mid", label=label)


def _finish(axes: Any, has_bars: bool, has_legend: bool, label: str) -> None:
    if has_bars:
        axes.set_xticks([])
    else:
        axes.set_xlabel(label)
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    if has_legend and axes.get_legend_handles_labels()[0]:
        axes.legend(ncol=4, columnspacing=1, **LEGEND_BELOW)
