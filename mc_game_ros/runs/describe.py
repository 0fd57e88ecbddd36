"""A result, for people to read."""

from __future__ import annotations

import textwrap
from typing import Any

_METHODS = {
    "auto": "each cluster elects a root; not the paper's method",
    "paper": "the paper's leaderless gradient tracking",
    "central": "one computer that knows every cost",
}
_WIDTH = 100  # characters
_MOST_LINES, _MOST_ENTRIES = 60, 48  # of the table; and of one row, which two days' hours fill
_LONG = 12  # entries; a longer row is a schedule or the like, and gets fewer digits
_MOST_MEMBERS = 4  # of a sum, in a table or a panel
_GLUE = "\u00a0"  # keeps a name and its number on one line


def describe(result: dict[str, Any]) -> str:
    """`result` is given as by `Result.to_dict`."""
    if result["status"] == "completed":  # what matters is the plant's run, and not its last plan
        folder = result["folder"] and f"Run folder: {result['folder']}"
        return "\n".join(filter(None, [result["status"], result["message"], folder]))
    rounds = f" after {result['rounds']:,} rounds" if result["step_size"] else ""
    lines = [f"{result['status']}{rounds}", *filter(None, [result["message"]])]
    if result["method"]:
        lines.append(f"Method: {result['method']} ({_METHODS.get(result['method'], 'your own')})")
    if result["decisions"]:
        lines.append("Nash equilibrium:" if result["status"] == "converged" else "Last estimate:")
        lines += _table(result)
    labels = {
        "nash_gap": "Nash gap",
        "residual": "estimated residual" if result["residual_is_estimate"] else "residual",
        "consensus_error": "consensus error",
        "step_size": "step size",
    }
    if result["method"] != "paper":  # the agents find their own, as they go
        del labels["step_size"]
    lines.append(
        ", ".join(f"{t} {result[k]:.3g}" for k, t in labels.items() if result[k] is not None)
    )
    if result["messages"] and result["time"] is not None:
        lines.append(
            f"{result['messages']:,} messages, {result['bytes']:,} bytes and "
            f"{result['gradient_calls']:,} gradient calls in {result['time']:.3g} s"
            + " of virtual time"
            * (not result["rounds_per_second"])
        )
    if result["rounds_per_second"]:
        lines.append(f"{result['rounds_per_second']:,.0f} rounds a second")
    if result["pace"]:
        lines.append(f"The pace was set by {result['pace']}.")
    if result["closest_approach"] is not None:
        lines.append(f"Closest approach of two robots: {result['closest_approach']:.2f} m")
    if result["dropped"]:
        lines.append(f"{result['dropped']:,} foreign or malformed messages were dropped")
    if result["folder"]:
        lines.append(f"Run folder: {result['folder']}")
    return "\n".join(filter(None, lines))


def selection(decisions: dict[str, Any]) -> dict[str, Any]:
    """A few members of a sum: evenly from the one that does least to the one that does most."""
    if len(decisions) <= _MOST_MEMBERS:
        return decisions
    ranked = sorted(decisions, key=lambda name: sum(value or 0 for value in decisions[name]))
    picks = (round(k * (len(ranked) - 1) / (_MOST_MEMBERS - 1)) for k in range(_MOST_MEMBERS))
    return {ranked[place]: decisions[ranked[place]] for place in picks}


def _numbers(values: list[float | None], noise: float = 0.0) -> str:
    """Values within `noise` of zero are shown as that."""
    digits = 7
    if len(values) > _LONG:
        digits = 4
        noise = 1e-7 * max((abs(value) for value in values if value), default=0.0)
    shown = (
        "?" if value is None else f"{value * (abs(value) > noise) + 0.0:.{digits}g}"
        for value in values[:_MOST_ENTRIES]
    )
    return " ".join(shown) + (f" ... ({len(values)} entries)" * (len(values) > _MOST_ENTRIES))


def _table(result: dict[str, Any]) -> list[str]:
    rows = []
    noise = 1e-9 * min(1.0, max((abs(value) for value in result["x"] if value), default=0.0))
    for name, block in result["decisions"].items():
        shares = result["by_agent"].get(name, {})
        if name in result["prices"]:
            shown = selection(shares)
            rows += [
                (name, _numbers(block, noise)),
                ("  (price)", _numbers(result["prices"][name])),
            ]
            rows += [(f"  {agent}", _numbers(own, noise)) for agent, own in shown.items()]
            if rest := len(shares) - len(shown):
                rows.append(("  ...", f"and {rest:,} more; --json and members.csv have them all"))
        elif not shares:
            rows.append((name, _numbers(block, noise)))
        elif len(block) == len(shares) <= _MOST_ENTRIES:
            named = (
                f"{agent} {_numbers(own, noise)}".replace(" ", _GLUE)
                for agent, own in shares.items()
            )
            rows.append((name, "   ".join(named)))
        else:
            rows += [
                (name, ""),
                *((f"  {agent}", _numbers(own, noise)) for agent, own in shares.items()),
            ]
    multipliers = {"(multipliers)": result["multipliers"]}
    multipliers |= {
        f"(multipliers of {n})": row for n, row in result["cluster_multipliers"].items()
    }
    table = rows[:_MOST_LINES] + [
        (label, _numbers(row)) for label, row in multipliers.items() if row
    ]
    margin = max(len(label) for label, _ in table) + 4
    lines = []
    for label, text in table:
        wrapped = textwrap.wrap(text, max(_WIDTH - margin, 40), break_on_hyphens=False) or [""]
        lines += [f"  {label}".ljust(margin) + wrapped[0], *(" " * margin + w for w in wrapped[1:])]
    if len(rows) > _MOST_LINES:
        lines.append(f"  ... ({len(rows) - _MOST_LINES} more rows; --json has them all)")
    return [line.replace(_GLUE, " ").rstrip() for line in lines]
