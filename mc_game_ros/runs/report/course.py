"""An open game over time: each cluster's decisions by name, and who was there."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...numerics.arrays import Array
from .run_log import RunLog
from .style import colour, new_figure, text

_MOST_CLUSTERS, _MOST_ROWS = 4, 40
_MOST_LINES = 200  # in one panel


def course(run: RunLog) -> Any:
    clusters = list(dict.fromkeys(cluster for cluster, _, _ in run.decisions))[:_MOST_CLUSTERS]
    stays = _stays(run)
    shades = {name: colour(place) for place, name in enumerate(stays)}
    heights = [2.4] * len(clusters) + [0.4 + 0.16 * min(len(stays), _MOST_ROWS)]
    figure = new_figure(10, 0.5 + sum(heights))
    *panels, roster = figure.subplots(
        len(heights), 1, sharex=True, squeeze=False, gridspec_kw={"height_ratios": heights}
    )[:, 0]
    times = np.unique(np.concatenate([rows[:, 0] for rows in run.decisions.values()]))
    for axes, cluster in zip(panels, clusters, strict=True):
        lines = [(key[1], rows) for key, rows in run.decisions.items() if key[0] == cluster]
        for agent, rows in lines[:_MOST_LINES]:
            style = {"color": shades.get(agent, "black"), "linewidth": 1.1 if agent else 1.8}
            axes.plot(times, _at(times, rows), drawstyle="steps-post", **style)
        axes.set_title(text(cluster), loc="left")
        axes.set_ylabel("Decision")
    shown = list(stays)[:_MOST_ROWS]
    for row, name in enumerate(shown):
        spans = [(begin, min(end, times[-1]) - begin) for begin, end in stays[name]]
        roster.broken_barh(spans, (row - 0.35, 0.7), color=shades[name])
    roster.set_yticks(range(len(shown)))
    roster.set_yticklabels(list(map(text, shown)), fontsize=7.5)
    roster.set(xlabel="Time (s)", ylim=(len(shown) - 0.4, -0.6))
    roster.set_title("In the game", loc="left")
    for time in (time for time, event, _ in run.roster if event == "update"):
        for axes in (*panels, roster):
            axes.axvline(time, color="0.35", linestyle=":", linewidth=1)
        panels[0].annotate(
            "update", (time, 1), xytext=(3, 1), xycoords=("data", "axes fraction"),
            textcoords="offset points", va="bottom", fontsize=8, color="0.25",
        )  # fmt: skip
    return figure


def _at(times: Array, rows: Array) -> Array:
    """With gaps where it was not there."""
    values = np.full(len(times), np.nan)
    values[np.searchsorted(times, rows[:, 0])] = rows[:, 1]
    return values


def _stays(run: RunLog) -> dict[str, list[list[float]]]:
    found: dict[str, list[list[float]]] = {}
    for time, event, agent in run.roster:
        if event == "join":
            found.setdefault(agent, []).append([time, np.inf])
        elif event == "leave" and agent in found:
            found[agent][-1][1] = time
    return found
