"""A mesh as plain arrays, before it is spread over the ranks."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from roomfenicsx.case.values import find_name
from roomfenicsx.runtime.arrays import Array
from roomfenicsx.runtime.errors import suggest


class MeshError(Exception):
    """A problem with its cure, and the key of [room] that it concerns."""

    def __init__(self, problem: str, key: str = "mesh") -> None:
        super().__init__(problem, key)
        self.problem, self.key = problem, key


@dataclass(frozen=True)
class Group:
    name: str
    number: int
    of_cells: bool  # or else of facets

    def __str__(self) -> str:
        return f"{self.name} ({self.number})" if self.name else str(self.number)


@dataclass
class MeshData:
    points: Array
    cells: Array  # nodes, in DOLFINx's order
    cell_type: str
    degree: int = 1
    groups: dict[Group, Array] = field(default_factory=dict)  # cell indices, or the vertices of facets
    notes: list[str] = field(default_factory=list)


def find_group(wanted: str, groups: Iterable[Group]) -> Group | None:
    """By name in any letter case, or by number. The first wins where both repeat across dimensions."""
    groups = list(groups)
    name = find_name(wanted, (group.name for group in groups if group.name))
    named = [group for group in groups if group.name == name]
    return next(iter(named + [group for group in groups if str(group.number) == wanted.strip()]), None)


def missing_group(wanted: str, groups: Iterable[Group], kind: str) -> str:
    cure = suggest(wanted, (group.name or str(group.number) for group in groups))
    return f"the mesh has no {kind} '{wanted}'. {cure}"
