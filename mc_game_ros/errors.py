"""The two faults that a user can cause: a bad scenario and a cost that fails."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

KeyPath = tuple[str | int, ...]


class ScenarioError(ValueError):
    """Input that cannot be used. `path` leads to the offending key, when there is one."""

    def __init__(self, message: str, path: KeyPath = ()) -> None:
        super().__init__(message)
        self.path = path


class CostError(RuntimeError):
    """A cost, a gradient or a constraint raised an exception, or returned something unusable."""

    def __init__(
        self,
        agent: str,
        problem: str,
        when: str = "",
        runaway: bool = False,
        *,
        is_constraint: bool = False,
        kind: str = "agent",
    ) -> None:
        who = f"the constraint {agent}" if is_constraint else f"{kind} {agent}"
        self._kind = kind
        super().__init__(f"{who}{when and ', '}{when}: {problem}")
        self.agent = agent
        self.is_constraint = is_constraint
        self.problem = problem
        self.runaway = runaway  # x was so large that the step is at fault, not the function

    def at(self, when: str) -> CostError:
        facts = self.agent, self.problem, when, self.runaway
        return CostError(*facts, is_constraint=self.is_constraint, kind=self._kind)


@contextmanager
def as_refusal(path: KeyPath = ()) -> Iterator[None]:
    """Before a run, a function that fails is bad input."""
    try:
        yield
    except CostError as error:
        raise ScenarioError(str(error), path) from error


def suggestion(word: object, valid: Iterable[str]) -> str:
    """Name the nearest valid spelling of `word`, or else the choices."""
    choices = list(valid)
    by_lower = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(str(word).lower(), by_lower, n=1, cutoff=0.5)
    if near:
        return f"did you mean '{by_lower[near[0]]}'?"
    return f"expected one of: {listing(choices)}" if choices else "none is expected here"


def listing(names: Iterable[str], most: int = 12) -> str:
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
