"""A mesh as plain arrays, before it is spread over the ranks."""

from dataclasses import dataclass, field

from roomfenicsx.mesh.raw.groups import Flaw, Group
from roomfenicsx.runtime.arrays import Array


class MeshError(Exception):
    """A problem with its cure, and the key of the case that it concerns."""

    def __init__(self, problem: str, key: str = "room.mesh") -> None:
        super().__init__(problem, key)
        self.problem, self.key = problem, key


@dataclass
class MeshData:
    """A whole mesh with its groups, and with `notes` to warn the user of.

    A side is a facet as one cell sees it, and has the index cell · (facets of a cell) + facet.
    """

    points: Array
    cells: Array  # nodes, in DOLFINx's order
    cell_type: str
    degree: int = 1
    groups: dict[Group, Array] = field(default_factory=dict)  # cells, or all the sides of facets
    flaws: dict[Group, Flaw] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def place(point: Array) -> str:
    """A point as text, for a message."""
    return "(" + ", ".join(f"{x:.4g}" for x in point.round(12) + 0.0) + ")"


def extent(bounds: Array) -> str:
    """A box of [low, high] rows as text, for a message."""
    return " × ".join(f"[{low:.4g}, {high:.4g}]" for low, high in bounds.round(12) + 0.0)
