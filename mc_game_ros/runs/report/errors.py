"""The error against what was spent: a median and a band for each series, at a paper's sizes."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter

from ...numerics.arrays import Array
from ..tables import MOST_ROWS
from .style import colour, new_figure, text

AXES = {
    "round": "Rounds",
    "bytes": "Bytes sent",
    "gradient_calls": "Gradient calls",
    "time": "Time (s)",
}
MOST_SERIES = 24  # more could not be told apart
_PAGE, _COLUMN = 6.9, 3.3  # inches, less the margins: a paper's text, and one of its two columns
_FONT = 8  # points, at those widths
_CHARACTER = 0.056  # inches, on average, in a legend
_MARKERS = "os^DvP*<>h"
_DASHES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)))
_MARKS = 5  # on a curve that spans its panel
_POINTS = 400  # of a curve
_WIDE = 100  # the ratio of two series' lengths, from which the axis is logarithmic
_FLOOR = 1e-16  # where an error of zero is drawn
_SPOILT = ("diverged", "failed", "invalid")
_WORDS = {"max_rounds": "out of rounds", "invalid": "refused"}


class Run(NamedTuple):
    status: str
    trace: Mapping[str, Array]

    @classmethod
    def of(cls, status: str, trace: Mapping[str, Array]) -> Run:
        """A long trace keeps as many rows as show on a linear axis, or on a logarithmic one."""
        kept: Any = slice(None)
        if (count := len(trace["round"])) > MOST_ROWS:
            spaces = (space(1, count, MOST_ROWS // 2) for space in (np.linspace, np.geomspace))
            kept = np.union1d(*(np.rint(places).astype(int) - 1 for places in spaces))
        return cls(status, {key: values[kept] for key, values in trace.items()})

    def points(self, key: str) -> tuple[Array, Array]:
        errors = self.trace.get("error", np.zeros(0))
        is_known = np.isfinite(errors)
        along = np.maximum.accumulate(self.trace.get(key, errors)[is_known])
        return along, np.maximum(errors[is_known], _FLOOR)


class Series(NamedTuple):
    """Runs that differ only in their seeds."""

    method: str  # it has a colour and a marker
    condition: str  # and this a kind of line
    runs: list[Run]

    def points(self, key: str, spoilt: bool = False) -> list[tuple[Array, Array]]:
        found = (run.points(key) for run in self.runs if (run.status in _SPOILT) == spoilt)
        return [each for each in found if len(each[0])]

    @property
    def label(self) -> str:
        name = ", ".join(filter(None, [self.method, self.condition])) or "All runs"
        counts = Counter(run.status for run in self.runs if run.status != "converged")
        share = len(self.runs) > 1
        notes = [f"{n}/{len(self.runs)} " * share + _WORDS.get(s, s) for s, n in counts.items()]
        return f"{name} ({', '.join(notes)})" if notes else name


def quartiles(curves: Sequence[tuple[Array, Array]], along: Array) -> Array:
    """A row for each of the three. A run counts with its last error up to each place."""
    rows = [errors[(np.searchsorted(at, along, "right") - 1).clip(0)] for at, errors in curves]
    return 10 ** np.percentile(np.log10(rows), [25, 50, 75], axis=0)


def all_axes(series: Sequence[Series]) -> Any:
    return _figure(series, list(AXES), _PAGE, 2)


def one_axis(series: Sequence[Series], key: str) -> Any:
    return _figure(series, [key], _COLUMN, 1)


def _figure(series: Sequence[Series], keys: list[str], width: float, across: int) -> Any:
    notes = [f"The first {MOST_SERIES} series."] * (len(series) > MOST_SERIES)
    series = series[:MOST_SERIES]
    if any(len(each.points("round")) > 1 for each in series):
        counts = {len(each.runs) for each in series}
        notes.append(f"Median and quartiles of {max(counts) if len(counts) == 1 else 'the'} runs.")
    if any(each.points("round", spoilt=True) for each in series):
        notes.append("A cross ends a run that diverged or failed.")
    room = int((width - 0.5) / _CHARACTER)
    labels = [textwrap.fill(each.label, room, max_lines=3, placeholder="…") for each in series]
    longest = max(len(line) for label in labels for line in label.splitlines())
    columns = max(1, min(int(width / (0.55 + _CHARACTER * longest)), len(labels)))
    rows = -(-len(labels) // columns)
    title = ("\n" if across == 1 else " ").join(notes)
    lines = rows * max(label.count("\n") + 1 for label in labels) + len(title.splitlines())
    height = 2.2 * len(keys) / across + (legend := 0.1 + 0.155 * lines)
    figure = new_figure(width, height)
    grid = figure.add_gridspec(
        across + 1, across, height_ratios=[(height - legend) / across] * across + [legend]
    )
    styles, limits = _styles(series), _limits(series)
    for place, key in enumerate(keys):
        axes = figure.add_subplot(grid[divmod(place, across)])
        axes.set(yscale="log", ylim=limits)
        _draw(axes, series, styles, key)
        axes.set_ylabel("" if place % across else "Distance from equilibrium", fontsize=_FONT)
    below = figure.add_subplot(grid[across, :])
    below.set_axis_off()
    figure.legend(
        [Line2D([], [], **style) for style in styles], [text(label, None) for label in labels],
        loc="lower center", ncol=-(-len(labels) // rows), fontsize=_FONT - 1, handlelength=3.4,
        columnspacing=1.2, title=title or None, title_fontsize=_FONT - 1, borderaxespad=0,
    )  # fmt: skip
    return figure


def _styles(series: Sequence[Series]) -> list[dict[str, Any]]:
    """Markers and dashes tell any two apart in grey too."""
    methods = list(dict.fromkeys(each.method for each in series))
    conditions = list(dict.fromkeys(each.condition for each in series))
    places = [(methods.index(each.method), conditions.index(each.condition)) for each in series]
    if not (1 < len(methods) <= len(_MARKERS) and 1 < len(conditions) <= len(_DASHES)):
        places = [(n, n) for n in range(len(series))]
    return [
        {
            "color": colour(first),
            "marker": _MARKERS[first % len(_MARKERS)],
            "linestyle": _DASHES[second % len(_DASHES)],
            "markerfacecolor": "white" if second % 2 else colour(first),
            "markersize": 4,
            "markeredgewidth": 0.8,
            "linewidth": 1.1,
        }
        for first, second in places
    ]


def _limits(series: Sequence[Series]) -> tuple[float, float]:
    """Of the errors. A run that diverges ends at the top."""
    sound = [errors for each in series for _, errors in each.points("round")]
    starts = [errors[0] for each in series for _, errors in each.points("round", spoilt=True)]
    least = min([*map(min, sound), *(start / 100 for start in starts)], default=1e-6)
    most = max([*map(max, sound), *(100 * start for start in starts)], default=1.0)
    return least / 3, most * 3


def _draw(axes: Any, series: Sequence[Series], styles: list[dict[str, Any]], key: str) -> None:
    sound = [each.points(key) for each in series]
    spoilt = [each.points(key, spoilt=True) for each in series]
    # A median lasts until half of its runs have ended.
    ends = [
        sorted(at[-1] for at, _ in curves)[len(curves) // 2] if curves else 0 for curves in sound
    ]
    lengths = [end for end in ends if end] or [at[-1] for c in spoilt for at, _ in c if at[-1]]
    longest, is_log = max(lengths, default=1), bool(lengths) and max(lengths) > _WIDE * min(lengths)
    first = min(at[at > 0][0] for c in sound + spoilt for at, _ in c if at[-1]) if is_log else 0
    space = np.geomspace if is_log else np.linspace
    for number, (curves, end, style) in enumerate(zip(sound, ends, styles, strict=True)):
        for at, errors in spoilt[number]:
            top = axes.get_ylim()[1] / 2
            last = int(np.argmax(np.append(errors[:-1], np.inf) > top))
            thin = {**style, "linewidth": 0.5, "marker": "x", "markevery": [last]}
            axes.plot(at[: last + 1], np.minimum(errors[: last + 1], top), **thin)
        if not curves:
            continue
        begin = max(first, min(at[0] for at, _ in curves))
        along = np.unique(np.concatenate([at[(begin <= at) & (at <= end)] for at, _ in curves]))
        if len(along) > _POINTS:
            along = along[np.unique(np.searchsorted(along, space(begin, end, _POINTS)))]
        low, median, high = quartiles(curves, along)
        # The marks of different series take turns, as their curves may coincide.
        marks = space(first, longest, _MARKS * len(series) + 1)[number + 1 :: len(series)]
        marked = {*np.searchsorted(along, marks[marks < end]).tolist(), len(along) - 1}
        axes.fill_between(along, low, high, color=style["color"], alpha=0.2, linewidth=0)
        axes.plot(along, median, **style, markevery=sorted(marked) if len(along) else None)
    if not any([*sound, *spoilt]):
        axes.text(0.5, 0.5, "no error is known", ha="center", transform=axes.transAxes)
    axes.set_xscale("log" if is_log else "linear")
    axes.set_xlim(first or -0.02 * longest, longest * (1.3 if is_log else 1.04))
    axes.set_xlabel(AXES[key], fontsize=_FONT)
    axes.tick_params(labelsize=_FONT - 0.5)
    axes.yaxis.set_minor_formatter(NullFormatter())
    if not is_log:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=key != "time", steps=[1, 2, 5, 10]))
        if key != "time" and longest > 10_000:
            axes.xaxis.set_major_formatter(EngFormatter(sep=" "))
