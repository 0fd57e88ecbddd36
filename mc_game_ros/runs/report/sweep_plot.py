"""The picture of a sweep: time to equilibrium against the first key varied."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from .style import colour, house_style, new_figure, text

WHOLE_NAMES = ("algorithm", "algorithm.method")  # keys whose values are a method's name in words


def plot_sweep(rows: list[dict[str, Any]], keys: list[str], path: Path) -> None:
    """A line of medians for each combination of the other keys; a dot for each run."""
    first, others = (keys[0], keys[1:]) if keys else ("seed", [])
    values = list(dict.fromkeys(row[first] for row in rows))
    numeric = all(type(value) in (int, float) for value in values)
    values = sorted(values) if numeric else values
    place = {value: value if numeric else number for number, value in enumerate(values)}
    series: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        label = ", ".join(_named(k, row[k]) for k in others if row[k] != "")
        series.setdefault(label, []).append(row)
    with house_style():
        figure = new_figure(7, 4)
        axes = figure.subplots()
        for number, (label, runs) in enumerate(series.items()):
            done = [
                (place[run[first]], run["time"]) for run in runs if run["status"] == "converged"
            ]
            along = sorted({at for at, _ in done})
            medians = [np.median([time for at, time in done if at == here]) for here in along]
            kind = "-o" if numeric else "o"
            axes.plot(along, medians, kind, color=colour(number), label=text(label, 80) or None)
            axes.plot(*np.reshape(done, (-1, 2)).T, ".", color=colour(number), alpha=0.35)
            if failed := [place[run[first]] for run in runs if run["status"] != "converged"]:
                axes.plot(
                    failed, [1.0] * len(failed), "x", color=colour(number), clip_on=False,
                    transform=axes.get_xaxis_transform(), label=f"did not converge ({len(failed)})",
                )  # fmt: skip
        times = [row["time"] for row in rows if row["status"] == "converged" and row["time"]]
        if times and max(times) > 20 * min(times):
            axes.set_yscale("log")
        else:
            axes.set_ylim(bottom=0)
        if not numeric:
            ticks = [
                text(textwrap.fill(str(value), max(12, 80 // len(values))), 80) for value in values
            ]
            axes.set_xticks(range(len(values)), ticks)
        elif values[0] > 0 and values[-1] > 50 * values[0]:
            axes.set_xscale("log")
        axes.set(xlabel=text(first), ylabel="Virtual time to equilibrium (s)")
        if axes.get_legend_handles_labels()[0]:
            axes.legend()
        figure.savefig(path)


def _named(key: str, value: Any) -> str:
    return value if key in WHOLE_NAMES else f"{key.rpartition('.')[2]} = {value}"
