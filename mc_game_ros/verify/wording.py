"""The words for a verdict."""

from __future__ import annotations

from ..errors import listing
from ..game.error_bound import ErrorBound
from ..protocol.wording import FLAT_REMEDY, explain, round_up
from .evidence import NoiseSources
from .verdict import Cause, Status, Verdict

_SAFETY = 2  # times the estimate, in a stated figure: noise and curvature are known only roughly
_REMEDY = (
    "For more, compute in float64 (in JAX, set jax_enable_x64), round nothing, and tighten any "
    "inner solver"
)


def words(verdict: Verdict, tolerance: float) -> str:
    """Empty if it has no cause."""
    is_answer = verdict.status is Status.CONVERGED
    out_of_reach = f"puts the tolerance of {tolerance:g} out of reach. Each entry of x is right to"
    match verdict.cause, verdict.facts:
        case Cause.ROUNDING, [relative] if is_answer:
            return f"Rounding error {out_of_reach} {round_up(relative):g} of its size."
        case Cause.ROUNDING, [relative]:
            return (
                f"Rounding error leaves x uncertain by {relative:.1g} of its size. Give a "
                "`gradient`, or take large constants out of the cost."
            )
        case Cause.FLAT, [relative, is_numerical]:
            what = out_of_reach if is_answer else "leaves x uncertain by"
            remedy = "Give a `gradient`, or add" if is_numerical else "Add"
            remedy = FLAT_REMEDY if is_numerical is None else f"{remedy} a small quadratic term"
            return (
                f"A cost has almost no curvature at its minimum. That {what} "
                f"{round_up(relative):g} of its size. {remedy}."
            )
        case Cause.NOISE, [sources, is_numerical, error_bound]:
            what = f"That {out_of_reach} within" if is_answer else "An entry of x is uncertain by"
            return _noise(sources, is_numerical, f"{what} {_figure(error_bound)}")
        case Cause.HOVERS_IN_NOISE, [sources, is_numerical]:
            return _noise(sources, is_numerical, "x has stopped getting better")
        case Cause.AGENTS_ROUNDING, []:
            return "Rounding error puts the tolerance out of reach. The agents have settled."
        case Cause.AGENTS_NOISE, [
            error_bound
        ]:  # which leaves out how the clusters pull on each other
            what = "Each cluster's best response is right to within"
            if not error_bound.is_useful(tolerance):
                what = "A cluster's best response is uncertain by"
            found = "The agents find noise or rounding error in their costs"
            return f"{found}. {what} {_figure(error_bound)}. {_REMEDY}."
        case Cause.BETTER_MOVES, [savings]:
            return "\n".join(map(explain, savings))
        case Cause.KINK | Cause.WRONG_FUNCTION, [fault]:
            return str(fault)
    return ""


def _noise(sources: NoiseSources, is_numerical: bool, effect: str) -> str:
    agents, constraints = sources
    places = [f"the {'cost' if is_numerical else 'gradient'} of {listing(agents)}"] * bool(agents)
    places += [f"the constraint {listing(constraints)}"] * bool(constraints)
    cause = f"There is noise in {' and in '.join(places)}, as from float32 or rounding. "
    remedy = _REMEDY + "; or give a `gradient`" * bool(agents and is_numerical)
    return f"{cause * bool(places)}{effect}. {remedy}."


def _figure(error_bound: ErrorBound) -> str:
    absolute, relative = (round_up(_SAFETY * each) for each in error_bound)
    return f"{absolute:g}, or {relative:g} of its size"
