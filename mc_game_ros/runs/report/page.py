"""One self-contained HTML page for one or more runs."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import Any

from ...errors import ScenarioError
from ..run_folder import MEMBERS
from . import course, curves, decisions, errors, loops, maps, sums
from .run_log import RunLog, read_run
from .style import house_style

_UNFINISHED = "The run has no result: it was killed, or is still going. This is its log so far."
_SEED = re.compile(r"[-_. /]*(seed[-_. ]?)?\d+$")  # as it may end a folder's name
_MOST_SHOWN = 24  # items in a cell, before it is folded: a day's hours


def write_report(folders: list[Path], page: Path, kind: str | None = None) -> list[Path]:
    """Write the page, and with `kind` (png, svg or pdf) each figure beside it."""
    names = [folder.resolve().name for folder in folders]
    labels = names if len(set(names)) == len(names) else list(map(str, folders))
    runs = [read_run(folder, label) for folder, label in zip(folders, labels, strict=True)]
    written = [page]

    def picture(figure: Any, name: str, caption: str) -> str:
        if kind is not None:
            written.append(page.with_name(f"{page.stem}_{name}.{kind}"))
            figure.savefig(written[-1])
        data = io.BytesIO()
        figure.savefig(data, format="png", metadata={"Software": None})
        source = base64.b64encode(data.getvalue()).decode()
        image = f'<img alt="{name}" src="data:image/png;base64,{source}">'
        return f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>"

    def titled(number: int, heading: str) -> str:
        tag = f"{escape(runs[number - 1].label)}: " if len(runs) > 1 else ""
        return f"<h2>{tag}{heading}</h2>"

    def pictures(number: int, figures: Iterable[tuple[str, str, Any, str]]) -> Iterable[str]:
        suffix = f"_{number}" if len(runs) > 1 else ""
        for name, heading, figure, caption in figures:
            yield from (titled(number, heading), picture(figure, name + suffix, caption))

    title = escape(", ".join(dict.fromkeys(run.manifest["name"] for run in runs)))
    parts = [f"<h1>{title}</h1>", _outcomes(runs)]
    try:
        page.parent.mkdir(parents=True, exist_ok=True)
        with house_style():
            for number, run in enumerate(runs, 1):
                parts += pictures(number, loops.figures(run))
            caption = "The dashed line is fitted to the residual. The gap ends in rounding error."
            if any(run.plans for run in runs):
                caption += " From the first plan on, each point is one plan, in its own game."
            parts += [
                "<h2>Convergence</h2>",
                picture(curves.convergence(runs), "convergence", caption),
            ]
            if series := _series(runs):
                caption = "The worst agent's distance from the answer of `mc-game solve`."
                if older := [run.label for run in runs if "series" not in run.manifest]:
                    caption += f" Too old to have a trace: {', '.join(older)}."
                parts += ["<h2>Error</h2>", picture(errors.all_axes(series), "error", caption)]
                for key in errors.AXES if kind else ():
                    written.append(page.with_name(f"{page.stem}_error_{key}.{kind}"))
                    errors.one_axis(series, key).savefig(written[-1])
            for number, run in enumerate(runs, 1):
                heading = "Equilibrium" if run.status == "converged" else "Last estimate"
                heading = "Last plan" if run.plans else heading
                parts += [
                    titled(number, heading),
                    _decisions(run),
                    *pictures(number, _figures(run)),
                ]
        style = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
        head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        body = "\n".join(parts)
        page.write_text(
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}<title>{title}</title>\n'
            f"<style>{style}</style></head>\n<body><main>\n{body}\n</main></body></html>\n",
            encoding="utf-8",
        )
    except OSError as error:
        raise ScenarioError(f"cannot write {page}: {error.strerror}; try --out FILE") from error
    return written


def _series(runs: list[RunLog]) -> list[errors.Series]:
    """Of those runs whose errors are known."""
    groups: dict[Any, list[RunLog]] = {}
    for run in runs:
        if "series" in run.manifest:
            groups.setdefault((run.manifest["series"], run.manifest["driver"]), []).append(run)
    found = []
    for group in groups.values():
        name = group[0].label
        if len(group) > 1:
            stems = {_SEED.sub("", run.label) for run in group}
            name = stems.pop() if len(stems) == 1 and all(stems) else f"{name} and the like"
        found.append(errors.Series(name, "", [errors.Run.of(r.status, r.trace) for r in group]))
    is_known = any(len(run.points("round")[0]) for each in found for run in each.runs)
    return found if is_known else []


def _figures(run: RunLog) -> Iterable[tuple[str, str, Any, str]]:
    if run.decisions:
        caption = (
            "Each line is one entry of an agent's decision, in the colour of its bar below. Black "
            "is a sum, or an entry that is no one agent's."
        )
        yield "course", "Course of the game", course.course(run), caption
    if run.shares and run.last_mean is not None and not run.manifest["robots"]:
        yield "decisions", "Decisions", decisions.by_agent(run), "Each agent's own entries of x."
    if run.sums and run.last_mean is not None:
        caption = "Each cluster's sum, and the price that its members pay for a unit of it."
        yield "sums", "Sums and prices", sums.totals(run), caption
    if run.members:
        caption = (
            "A few members of each sum, from the one that does least to the one that does most. "
            f"The run folder's {MEMBERS} has them all."
        )
        yield "members", "Members", sums.members(run), caption
    if run.estimates:
        caption = (
            "Each line is one agent's estimate of one entry of x, for as long as they visibly "
            "move. The colour tells whose entry it is. A large game shows a selection."
        )
        yield "estimates", "Estimates", curves.estimates(run), caption
    if run.manifest["robots"] and run.estimates:
        what = "The robots' paths" if run.poses else "The robots' goals as they changed"
        caption = f"{what}, from the small circles. Stars mark the last decision."
        yield "paths", "Paths", maps.paths(run), caption + _closest_approach(run)
    yield "graphs", "Graphs", maps.graphs(run), "Arrows point from sender to receiver."


def _closest_approach(run: RunLog) -> str:
    if not run.approach.places:
        return ""
    text = f" Closest approach: {run.approach}, after {run.approach.time:.1f} s (dashed)."
    exact = (run.result or {}).get("closest_approach")
    if exact is not None and exact < run.approach.distance - 1e-3:
        text += f" Between the poses that were kept, it was {exact:.3f} m."
    return text


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    """The cells are HTML already."""
    lines = ["".join(f"<th>{cell}</th>" for cell in header)]
    lines += ["".join(f"<td>{cell}</td>" for cell in row) for row in rows]
    return (
        f'<div class="scroll"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'
    )


def _outcomes(runs: list[RunLog]) -> str:
    rows = []
    notes = []
    for run in runs:
        last = {key: values[-1] for key, values in run.metrics.items() if len(values)}
        figures = {**last, "rounds": last.get("round", 0), **(run.result or {})}
        shown = [
            figures.get(key) for key in ("nash_gap", "residual", "consensus_error", "step_size")
        ]
        cells = ["none" if value is None or value != value else f"{value:.3g}" for value in shown]
        cells[1] += " (estimate)" if figures.get("residual_is_estimate") else ""
        mood = "good" if run.status in ("converged", "completed") else "bad"
        how = ", ".join(run.manifest[key] for key in ("driver", "mode", "method"))
        status = f'<span class="{mood}">{escape(run.status)}</span>'
        rows.append([escape(run.label), status, escape(how), f"{figures['rounds']:,.0f}", *cells])
        if message := run.result["message"] if run.result else _UNFINISHED:
            notes.append(f'<p class="message">{escape(run.label)}: {escape(message)}</p>')
    header = ["Run", "Outcome", "How", "Rounds", "Nash gap", "Residual", "Consensus error", "Step"]
    return "\n".join([_table(header, rows), *notes])


def _decisions(run: RunLog) -> str:
    mean = run.last_mean
    if mean is None:
        return "<p>No estimate was logged.</p>"

    def folded(items: list[str], what: str) -> str:
        joined = ", ".join(map(escape, items))
        if len(items) <= _MOST_SHOWN:
            return joined
        return f"<details><summary>{len(items)} {what}</summary>{joined}</details>"

    def numbers(values: Any) -> str:
        noise = 1e-7 * max(map(abs, values)) * (len(values) > 12)
        return folded([f"{value * (abs(value) > noise) + 0.0:.6g}" for value in values], "entries")

    rows = []
    for name, block in run.blocks.items():
        shares = run.shares.get(name, {})
        for place, (agent, share) in enumerate(shares.items()):
            rows.append(["" if place else escape(name), escape(agent), numbers(mean[share])])
        if not shares:
            agents = folded(run.manifest["clusters"][name]["agents"], "agents")
            rows.append([escape(name), agents, numbers(mean[block])])
        if None not in (price := (run.result or {}).get("prices", {}).get(name, [None])):
            rows.append(["", "<i>price</i>", numbers(price)])
    result = run.result or {}
    multipliers = {"": result.get("multipliers"), **result.get("cluster_multipliers", {})}
    for name, values in multipliers.items():
        if values and None not in values:
            rows.append([escape(name), "<i>multipliers</i>", numbers(values)])
    table = _table(["Cluster", "Agent", "Decision"], rows)
    is_long = len(rows) > 2 * _MOST_SHOWN
    return f"<details><summary>{len(rows)} rows</summary>{table}</details>" if is_long else table
