"""A run of plans, step by step: what its plant has reported, and what the plans were."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ..closest_approach import ClosestApproach
from ..plan_log import PlanLog
from ..readings import LIMIT, POSITION, TOTAL
from .run_log import RunLog
from .style import MOST_PANELS, colour, new_figure, text

_STYLES: dict[str, dict[str, Any]] = {
    LIMIT: {"color": "#c1121f", "linestyle": "--", "linewidth": 1.5, "zorder": 4},
    TOTAL: {"color": "0.25", "linewidth": 2.4, "zorder": 1.9},  # behind its parts
}
_MOST_NAMED = 12  # lines in a legend
_MOST_DOTS = 200  # on a path; more would merge

Panels = Mapping[str, Mapping[str, Array]]  # by quantity and name: rows of a time and its values


def figures(run: RunLog) -> Iterator[tuple[str, str, Any, str]]:
    """Each with its name, its heading and its caption."""
    positions = run.readings.get(POSITION, {})
    if tracks := {name: rows[:, :3] for name, rows in positions.items() if rows.shape[1] > 2}:
        caption = "From the circles to the stars, with a dot for each step."
        yield "paths", "Paths", _paths(run, tracks), caption
    label, panels = _readings(run)
    if panels:
        yield "plant", "The plant", _course(panels, label), "What the plant reported of each step."
    if run.plans is not None:
        caption = "The first entry of each cluster's block in each plan, and its price."
        yield "plans", "Plans", _course(_of_plans(run.plans), "Step"), caption


def _readings(run: RunLog) -> tuple[str, Panels]:
    """Against the plant's own clock, if it reports one."""
    clocks = {quantity: named[""] for quantity, named in run.readings.items() if "" in named}
    label = next(iter(clocks), "Step")

    def timed(rows: Array) -> Array:
        times = np.interp(rows[:, 0], *clocks[label][:, :2].T) if clocks else rows[:, 0]
        return np.column_stack([times, rows[:, 1:]])

    shown = [quantity for quantity in run.readings if quantity not in (POSITION, label)]
    return label, {
        quantity: {name: timed(rows) for name, rows in run.readings[quantity].items()}
        for quantity in shown[:MOST_PANELS]
    }


def _of_plans(plans: PlanLog) -> Panels:
    def firsts(tables: Mapping[str, Array]) -> dict[str, Array]:
        return {name: np.column_stack([plans.steps, rows[:, 0]]) for name, rows in tables.items()}

    shown = dict(plans.decisions)
    if (key := "total.upper") in plans.limits:
        shown |= {TOTAL: plans.uses[key], LIMIT: plans.limits[key]}
    slowest = np.fmax.reduce(list(plans.seconds.values()))[:, None]
    panels = {"First entry": shown, "Its price": plans.prices}
    if slowest.any():  # on a perfect simulated network, plans take no time
        panels["Seconds to solve"] = {"": slowest}
    return {quantity: firsts(tables) for quantity, tables in panels.items()}


def _course(panels: Panels, label: str) -> Any:
    """A value holds until the next. The first quantity has the tallest panel."""
    heights = [2.8, *[1.2] * (len(panels) - 1)]
    figure = new_figure(9, 0.4 + sum(heights))
    grid = {"height_ratios": heights}
    column = figure.subplots(len(panels), sharex=True, squeeze=False, gridspec_kw=grid)[:, 0]
    for axes, (quantity, named) in zip(column, panels.items(), strict=True):
        for place, (name, rows) in enumerate(named.items()):
            times, values = rows[:, 0], np.vstack([rows, rows[-1]])[:, 1:]
            times = np.append(times, 2 * times[-1] - times[-2] if len(times) > 1 else times + 1)
            style = _STYLES.get(name, {"color": colour(place), "linewidth": 1.2})
            axes.step(times, values, where="post", **style)[0].set_label(text(name))
            if name == TOTAL:
                axes.fill_between(times, values[:, 0], step="post", color="0.92", zorder=0)
        axes.set_ylabel(text(quantity))
        axes.margins(x=0)
        if 1 < len(named) <= _MOST_NAMED:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
    column[-1].set_xlabel(text(label))
    figure.align_ylabels()
    return figure


def _paths(run: RunLog, tracks: Mapping[str, Array]) -> Any:
    """An agent's path has its cluster's colour. A track's rows are a step, x and y."""
    clusters = run.manifest["clusters"]
    homes = {name: k for k, cluster in enumerate(clusters.values()) for name in cluster["agents"]}
    unnamed = dict(enumerate(map(text, clusters)))
    figure = new_figure(9, 5)
    axes = figure.subplots()
    approach = ClosestApproach.of_tracks(tracks)
    for name, rows in tracks.items():
        home, track = homes.get(name, len(clusters)), rows[:, 1:]
        style = {"color": colour(home), "linewidth": 1}
        marks = ".-" if len(track) <= _MOST_DOTS else "-"
        axes.plot(*track.T, marks, markersize=4, label=unnamed.pop(home, None), **style)
        axes.plot(*track[0], "o", markerfacecolor="white", **style)
        axes.plot(*track[-1], "*", markersize=11, **style)
        if approach.places and len(then := track[rows[:, 0] == approach.time]):
            axes.plot(*then[-1], "o", markersize=17, alpha=0.3, **style)
        side = 1 if track[0, 0] > track[-1, 0] else -1  # away from the path
        anchor = {"ha": "left" if side > 0 else "right", "va": "center", "size": 8}
        axes.annotate(text(name), track[0], (6 * side, 0), textcoords="offset points", **anchor)
    if approach.places:
        label = f"step {approach.time:.0f} (discs) has the nearest pair: {approach.distance:.2f}"
        axes.plot(*np.transpose(list(approach.places.values())), "k.--", label=label)
    axes.set(xlabel="x", ylabel="y", aspect="equal")
    axes.margins(0.08, 0.1)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=4)
    return figure
