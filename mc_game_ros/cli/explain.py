"""The findings of `mc-game check`, for people to read."""

from __future__ import annotations

from typing import Any

from ..errors import listing


def _remedy(facts: dict[str, Any]) -> str:
    """A y graph of two edges is that of two agents, between whom there can be no other way."""
    pairs = sum(about["edges"] == 2 for about in facts["y_graphs"].values())
    if not facts["vital_agents"] and len(facts["vital_edges"]) == 2 * pairs:
        return "none: the two agents of a cluster have no other way for y"
    return "add edges, as with graph: bidirectional_ring and links: complete"


def explain(facts: dict[str, Any]) -> str:
    def graph(about: dict[str, Any]) -> str:
        rate = about["mixing_rate"]
        pace = f"depth {about['depth']}" if rate is None else f"mixing rate {rate:.4f}"
        return f"strongly connected, {about['edges']} edges, {pace}"

    rows = {
        "game": f"{facts['agents']} agents in {facts['clusters']} clusters, "
        f"{facts['size']} entries of x",
        "x graph": graph(facts["x_graph"]),
        **{
            f"y graph of {name}": graph(about)
            for name, about in list(facts["y_graphs"].items())[:20]
        },
    }
    if members := facts.get("members"):
        rows["members of sums"] = (
            f"{members['count']:,}; this file has the problems of {members['checked']:,}; "
            f"infeasible: {listing(members['infeasible']) or 'none'}"
        )
    if "vital_agents" in facts:
        kinds: dict[str, list[str]] = {}
        for source, target, kind in facts["vital_edges"]:
            kinds.setdefault(f"{source} -> {target}", []).append(kind)
        edges = [f"{link} ({' and '.join(both)})" for link, both in kinds.items()]
        rows["cut by the loss of agent"] = listing(facts["vital_agents"], 40) or "none"
        rows["cut by the loss of edge"] = listing(edges, 40) or "none"
        if edges or facts["vital_agents"]:
            rows["remedy"] = _remedy(facts)
    if "mu" in facts:
        ratio = f", L/mu = {facts['L'] / facts['mu']:.4g}" if facts["mu"] > 0 else ""
        if facts["mu"] == 0:
            ratio = ": monotone, but it may have several equilibria or none"
        ratio += ", apart from the members' costs" * ("members" in facts)
        basis = "sampled" if facts["sampled"] else "exact"
        rows["monotonicity"] = f"mu = {facts['mu']:.4g}, L = {facts['L']:.4g}{ratio} ({basis})"
        rows["gradient"] = facts["gradient"]
    else:
        rows["monotonicity"] = "unknown, as this file lacks some agents' costs"
    if "jacobians" in facts:
        words = {"given": "given and matching for", "numerical": "numerical for"}
        rows["constraints' jacobians"] = "; ".join(
            f"{words[kind]} {listing(names)}" for kind, names in facts["jacobians"].items() if names
        )
    advice = f" (auto would take {facts['auto_step_size']:g})" if "auto_step_size" in facts else ""
    rows["algorithm"] = f"mode {facts['mode']}, method {facts['method']}"
    rows["step size"] = f"{facts['step_size']:g}{advice}"
    if facts["method"] == "auto":
        rows["step size"] = "the agents find their own"
    elif facts["method"] != "paper":
        del rows["step size"]
    rounds = facts["expected_rounds"]
    rows["rounds to expect"] = "unknown" if rounds is None else f"about {rounds:,}"
    width = max(map(len, rows))
    lines = [f"  {label:{width}}  {text}" for label, text in rows.items()]
    return "\n".join([f"{facts['name']} is valid", *lines])
