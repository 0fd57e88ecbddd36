"""Figures over the course of a run."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from ...methods.mode import ASYNC
from .run_log import RunLog
from .style import LEGEND_BELOW, MOST_PANELS, colour, new_figure, new_panels, text

_METRICS = {"nash_gap": "Nash gap", "residual": "Residual", "consensus_error": "Consensus error"}
_MOST_LINES = 3000


def _by_time(runs: list[RunLog]) -> bool:
    """Events are scheduled in seconds, and async agents share no round."""
    return any(run.manifest["events"] or run.manifest["mode"] == ASYNC.name for run in runs)


def _mark_events(axes: Any, run: RunLog, labelled: bool) -> None:
    events = run.manifest["events"]
    for event in events:
        axes.axvline(event["at"], color="0.35", linestyle=":", linewidth=1)
        if labelled and len(events) <= 12:
            names = [name for group in event["groups"][:1] for name in group]
            who = ", ".join(names) if len(names) <= 2 else f"{len(names)} agents"
            axes.annotate(
                text(f"{event['action']} {who}"), (event["at"], 1), xytext=(2, -2),
                xycoords=("data", "axes fraction"), textcoords="offset points",
                rotation=90, va="top", fontsize=7.5, color="0.25",
            )  # fmt: skip


def convergence(runs: list[RunLog]) -> Any:
    figure = new_figure(10, 3.3)
    by_time = _by_time(runs)
    for axes, (key, title) in zip(
        figure.subplots(1, 3, sharex=True), _METRICS.items(), strict=True
    ):
        for number, run in enumerate(runs):
            along = run.metrics["time" if by_time else "round"]
            values = run.metrics[key]
            shown = np.isfinite(values) & (values > 0)
            style = {"color": colour(number), "marker": "o" if shown.sum() == 1 else ""}
            axes.plot(along[shown], values[shown], label=text(run.label), **style)
            _mark_events(axes, run, labelled=key == "residual")
            if key == "residual" and run.metrics["residual_is_estimate"].any():
                title = "Residual (estimated by the agents)"
            if key == "residual" and (fit := run.fitted_rate()):
                shade = "0.1" if len(runs) == 1 else colour(number)
                axes.plot(
                    along[fit[1]],
                    fit[2],
                    "--",
                    color=shade,
                    linewidth=1,
                    label=f"x {fit[0]:.4g} a round",
                )
        if not any((run.metrics[key] > 0).any() for run in runs):
            axes.text(0.5, 0.5, "no values above zero", ha="center", transform=axes.transAxes)
        axes.set(yscale="log", title=title, xlabel="Time (s)" if by_time else "Round")
        lines = [line for line in axes.get_lines() if line.get_linestyle() == "--"]
        if lines:
            axes.legend(handles=lines, loc="lower left", fontsize=8)
        elif key == "nash_gap" and len(runs) > 1:
            axes.legend(fontsize=8)
    return figure


def _eventful_span(run: RunLog, by_time: bool) -> tuple[float, float]:
    """Up to a little past the last visible movement; the log axes show what comes after."""
    rows = np.vstack(list(run.estimates.values()))
    along = rows[:, int(by_time)]
    distance = np.abs(rows[:, 2:] - run.last_mean).max(axis=1)
    moving = along[~(distance < 0.003 * distance.max())]
    last = max([moving.max(initial=0), *(event["at"] for event in run.manifest["events"])])
    end = min(1.3 * last, along.max()) if last else along.max()
    return along.min() - 0.02 * end, end or 1.0


def estimates(run: RunLog) -> Any:
    """A panel for each cluster's block: a colour for each entry, and a line for each agent."""
    blocks = list(run.blocks.items())[:MOST_PANELS]
    by_time = _by_time([run])
    span = _eventful_span(run, by_time)
    figure, panels = new_panels(len(blocks))
    for axes, (name, block) in zip(panels, blocks, strict=True):
        entries = range(block.start, block.stop)
        entries = entries[:: -(-len(entries) * len(run.estimates) // _MOST_LINES)]
        shares = list(run.shares.get(name, {}).items())
        by_agent = len(entries) > 6 and len(shares) > 1  # then a colour stands for an agent
        owners = [(e - block.start) * len(shares) // (block.stop - block.start) for e in entries]
        labels = [text(shares[k][0]) for k in owners] if by_agent else []
        labels = labels or [text(run.entry_name(entry)) for entry in entries]
        lines = [
            LineCollection(
                [table[:, [int(by_time), 2 + entry]] for table in run.estimates.values()],
                color=colour(owners[place] if by_agent else place), linewidth=0.8,
                alpha=max(0.15, min(0.8, 6 / len(run.estimates))),
                label=labels[place], rasterized=len(entries) * len(run.estimates) > 500,
            )
            for place, entry in enumerate(entries)
        ]  # fmt: skip
        for collection in lines:
            axes.add_collection(collection)
        axes.autoscale()
        axes.set_xlim(*span)
        if run.status == "diverged":
            axes.set_yscale("symlog", linthresh=10, linscale=2)
            axes.yaxis.get_major_locator().set_params(numticks=8)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        _mark_events(axes, run, labelled=axes is panels[0])
        axes.set(title=text(name), xlabel="Time (s)" if by_time else "Round")
        if len(named := dict(zip(labels, lines, strict=True))) <= 6:
            columns = 2 if len(named) == 4 or max(map(len, named)) > 8 else 3
            axes.legend(handles=list(named.values()), ncol=columns, columnspacing=1, **LEGEND_BELOW)
    panels[0].set_ylabel("Estimate")
    return figure
