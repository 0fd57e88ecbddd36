"""The last decision, agent by agent."""

from __future__ import annotations

from typing import Any

from matplotlib.ticker import MaxNLocator

from .run_log import RunLog
from .style import LEGEND_BELOW, MOST_PANELS, colour, new_panels, text

_MOST_NAMED = 12  # agents of one cluster, in a legend or along an axis
_MOST_MARKED = 30  # entries of one agent that each get a dot


def by_agent(run: RunLog) -> Any:
    """A panel for each cluster: a line through each agent's entries, or a bar if it has one."""
    mean = run.last_mean
    clusters = list(run.shares.items())[:MOST_PANELS]
    assert mean is not None
    figure, panels = new_panels(len(clusters))
    for axes, (name, shares) in zip(panels, clusters, strict=True):
        rows = [mean[share] for share in shares.values()]
        names = list(map(text, shares))
        axes.set_title(text(name))
        if len(rows[0]) == 1:
            axes.bar(range(len(rows)), [row[0] for row in rows], color=colour(0))
            if len(rows) <= _MOST_NAMED:
                axes.set_xticks(range(len(rows)))
                axes.set_xticklabels(names, rotation=45 * (len("".join(names)) > 30))
            else:
                axes.set_xlabel("Agent")
            continue
        for place, (label, row) in enumerate(zip(names, rows, strict=True)):
            marker = "." if len(row) <= _MOST_MARKED else ""
            axes.plot(row, color=colour(place), marker=marker, linewidth=1.2, label=label)
        axes.set_xlabel("The agent's entry")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if len(rows) <= _MOST_NAMED:
            axes.legend(ncol=2, columnspacing=1, **LEGEND_BELOW)
    panels[0].set_ylabel("Decision")
    return figure
