"""Figures in the plane: the graphs, and the robots' paths."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.patches import Circle, FancyArrowPatch

from ...numerics.arrays import Array
from .run_log import RunLog
from .style import colour, new_figure, text

_MOST_ARROWS = 1200


def _places(clusters: dict[str, Any]) -> dict[str, Array]:
    """The clusters round a circle, and each one's agents round a smaller circle."""
    radius = 0.75 * math.sin(math.pi / max(len(clusters), 2)) if len(clusters) > 1 else 1.0
    places = {}
    for number, cluster in enumerate(clusters.values()):
        turn = math.pi / 2 - math.tau * number / len(clusters)
        agents = cluster["agents"]
        centre = np.exp(1j * turn) * (len(clusters) > 1)
        for place, agent in enumerate(agents):
            spoke = np.exp(1j * (turn + math.pi - math.tau * place / len(agents)))
            point = centre + radius * spoke * (len(agents) > 1)
            places[agent] = np.array([point.real, point.imag])
    return places


def graphs(run: RunLog) -> Any:
    clusters = run.manifest["clusters"]
    places = _places(clusters)
    shade = {a: colour(n) for n, cluster in enumerate(clusters.values()) for a in cluster["agents"]}
    home = {agent: name for name, cluster in clusters.items() for agent in cluster["agents"]}
    few = len(places) <= 30
    figure = new_figure(10, 5.4)
    titles = {"x": "x graph: estimates", "y": "y graphs: gradients, inside each cluster"}
    for axes, (kind, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        edges = [(a, b) for a, b, of in run.manifest["edges"] if of == kind]
        shown = edges[:: -(-len(edges) // _MOST_ARROWS) or 1]
        for source, target in shown:
            inner = home[source] == home[target]
            arrow = FancyArrowPatch(
                tuple(places[source]), tuple(places[target]), arrowstyle="-|>",
                mutation_scale=11 if few else 6, connectionstyle="arc3,rad=0.1",
                shrinkA=5 if few else 2, shrinkB=5 if few else 2, linewidth=1 if few else 0.5,
                color=shade[source] if inner else "0.45", alpha=1 if few or inner else 0.35,
            )  # fmt: skip
            axes.add_artist(arrow)
        for number, (name, cluster) in enumerate(clusters.items()):
            points = np.array([places[agent] for agent in cluster["agents"]])
            axes.scatter(
                *points.T, s=55 if few else 10, color=colour(number), label=text(name), zorder=3
            )
        for agent, point in places.items() if few else ():
            axes.annotate(text(agent), point, xytext=(5, 6), textcoords="offset points", fontsize=8)
        part = f" ({len(shown)} of {len(edges)} edges)" if len(shown) < len(edges) else ""
        everyone = np.array(list(places.values()))
        xlim, ylim = np.array([everyone.min(axis=0) - 0.3, everyone.max(axis=0) + 0.3]).T
        axes.set(title=title + part, aspect="equal", xlim=xlim, ylim=ylim)
        axes.set_axis_off()
    if len(clusters) <= 10:
        axes.legend(
            loc="upper center", bbox_to_anchor=(0.5, 0), ncol=min(len(clusters), 4), fontsize=8
        )
    return figure


def paths(run: RunLog) -> Any:
    """Where the robots drove; for a simulation, which has no robots, where they were told to."""
    figure = new_figure(8, 5.5)
    axes = figure.subplots()
    mean = run.last_mean
    radius = run.manifest.get("radius") if run.poses else None
    for number, (name, block) in enumerate(run.blocks.items()):
        for place, agent in enumerate(run.manifest["clusters"][name]["agents"]):
            own = [block.start + 2 * place, block.start + 2 * place + 1]
            if agent in (run.poses or run.estimates):
                track = (
                    run.poses[agent][:, 1:] if run.poses else run.estimates[agent][:, 2:][:, own]
                )
                axes.plot(
                    *track.T,
                    color=colour(number),
                    linewidth=1.2,
                    label=None if place else text(name),
                )
                axes.plot(*track[0], "o", color=colour(number), fillstyle="none")
                axes.annotate(
                    text(agent), track[-1], xytext=(9, 9), textcoords="offset points", fontsize=8
                )
                if radius:
                    axes.add_patch(
                        Circle(tuple(track[-1]), radius, color=colour(number), alpha=0.25)
                    )
            if mean is not None:
                axes.plot(*mean[own], "*", color=colour(number), markersize=11)
    if run.approach.places:
        label = f"closest approach, {run.approach.distance:.2f} m"
        axes.plot(*np.transpose(list(run.approach.places.values())), "k.--", label=label)
        for place_then in run.approach.places.values() if radius else ():
            axes.add_patch(Circle(place_then, radius or 0, fill=False, linestyle="--"))
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.margins(0.12)
    axes.legend()
    return figure
