"""What an open game is at one moment, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from ...digest import digest
from ...errors import ScenarioError
from ..changes import Record

Rank = tuple[int, int, int]
NO_RANK = (0, 0, 0)  # a hello with it asks for the charter


class Newcomer(NamedTuple):
    name: str
    cluster: str
    constraints: dict[str, Any]  # its own, which are public
    incarnation: int  # tells it from a namesake


@dataclass(frozen=True, eq=False)
class Charter:
    """Agents listed in the `public` part keep their entries when they leave; not the `joined`."""

    public: dict[str, Any]
    rosters: dict[str, list[str]]  # each cluster's members, in the order of its named graphs
    joined: list[Newcomer] = field(default_factory=list)
    serial: int = 0  # counts updates
    epoch: int = 0  # counts all changes
    update_id: int = 0  # of the last update
    start: dict[str, list[float]] | None = None  # x, and its entries' marks and scales
    file_digest: int = 0  # stands for all the rest, before any change
    changes: list[Any] = field(default_factory=Record().as_rows)  # the record that its issuer had

    @cached_property
    def members(self) -> dict[str, str]:
        """The cluster of each."""
        return {name: cluster for cluster, names in self.rosters.items() for name in names}

    @cached_property
    def listed(self) -> dict[str, str]:
        clusters = self.public["clusters"]
        return {name: cluster for cluster, spec in clusters.items() for name in spec["agents"]}

    @cached_property
    def rank(self) -> Rank:
        """One that an agent has made up from its saved state has no start, and loses a tie."""
        if not self.epoch:
            return self.serial, 0, self.file_digest
        return self.serial, self.epoch, self._digest if self.start else -self._digest

    @cached_property
    def record(self) -> Record:
        return Record.from_rows(self.changes)

    @cached_property
    def _digest(self) -> int:
        order = [*self.public["clusters"], *self.listed]  # which is that of x
        return digest([self.as_data(), order])

    def __hash__(self) -> int:
        return self._digest

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Charter) and self._digest == other._digest

    def as_data(self) -> dict[str, Any]:
        return dict(vars(replace(self)))

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Charter:
        """Raises TypeError, ValueError or the like, or leaves that to its enactment."""
        counts = {key: int(data[key]) for key in ("serial", "epoch", "update_id", "file_digest")}
        charter = cls(**{**data, **counts, "joined": [Newcomer(*each) for each in data["joined"]]})
        charter.record  # noqa: B018
        if min(counts.values()) < 0 or (charter.serial > charter.epoch):
            raise ValueError("impossible counts")
        if not charter.members.keys() <= {*charter.listed, *(n.name for n in charter.joined)}:
            raise ValueError("a member is neither listed nor joined")
        return charter

    def with_member(self, newcomer: Newcomer) -> Charter:
        name, cluster = newcomer.name, newcomer.cluster
        if cluster not in self.rosters:
            raise ScenarioError(f"the running game has no cluster '{cluster}'; add it by an update")
        home = self.members.get(name) or self.listed.get(name, cluster)
        if home != cluster or name in self.members:
            raise ScenarioError(f"the name '{name}' is in use, in cluster '{home}'")
        joined = self.joined if name in self.listed else [*self.joined, newcomer]
        rosters = {**self.rosters, cluster: [*self.rosters[cluster], name]}
        return replace(self, rosters=rosters, joined=joined)

    def without_member(self, name: str) -> Charter:
        """The last member takes its place, so that no other's edges move."""
        cluster = self.members[name]
        *rest, last = self.rosters[cluster]
        rosters = {**self.rosters, cluster: [last if each == name else each for each in rest]}
        return replace(self, rosters=rosters, joined=[n for n in self.joined if n.name != name])

    def with_public(self, public: dict[str, Any], update_id: int) -> Charter:
        """All members stay. Those that are newly listed become members when they knock."""
        rosters = {cluster: self.rosters.get(cluster, []) for cluster in public["clusters"]}
        new = replace(
            self, public=public, rosters=rosters, serial=self.serial + 1, update_id=update_id
        )
        known = {each.name: each for each in self.joined}
        joined = []
        for name, cluster in self.members.items():
            if new.listed.get(name, cluster) != cluster:
                raise ScenarioError(f"agent '{name}' is playing in cluster '{cluster}'")
            if name not in new.listed and name not in known:
                own = self.public["clusters"][cluster]["agents"][name].get("constraints", {})
                joined.append(Newcomer(name, cluster, own, 0))
        joined += [each for each in self.joined if each.name not in new.listed]
        return replace(new, joined=joined)


def outranks(one: Rank, other: Rank) -> bool:
    """No file outranks another: one that was merely edited must not change a running game."""
    return one > other and one[1] > 0
