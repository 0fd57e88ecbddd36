"""The newest limits, with the terms of the last plan. Users tell a change by a new object."""

from __future__ import annotations

from dataclasses import replace

from ...game.space import Space
from ...methods.setup import Setup
from .terms import Terms


class Spaces:
    def __init__(self) -> None:
        self._setup: tuple[Setup, Terms, Setup] | None = None
        self._guarded: dict[Space, Space] = {}
        self._lasting: object = None  # what those took from the terms

    def setup(self, setup: Setup, terms: Terms) -> Setup:
        """For the last answer to be kept within."""
        if self._setup is None or self._setup[0] is not setup or self._setup[1] is not terms:
            try:
                space = terms.space(setup.space)
            except ValueError:  # an open game's x has changed since
                space = terms.lasting_space(setup.space)
            self._setup = setup, terms, replace(setup, space=space)
        return self._setup[2]

    def guarded(self, space: Space, terms: Terms) -> Space:
        """For allowances, which ask for that of the newest limits, and that of the last answer."""
        lasting = terms.moved, terms.public if space.region.convex else None
        if lasting != self._lasting:
            self._lasting, self._guarded = lasting, {}
        if space not in self._guarded:
            last = dict(list(self._guarded.items())[-1:])
            self._guarded = last | {space: terms.lasting_space(space)}
        return self._guarded[space]
