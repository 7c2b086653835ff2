"""A mesh file's groups, and how the text in a case chooses one."""

from collections.abc import Iterable
from dataclasses import dataclass

from roomfenicsx.case.values.readers import folded
from roomfenicsx.runtime.errors import suggest

CELLS, FACETS = "cells", "facets"


@dataclass(frozen=True)
class Group:
    """A named or numbered set of cells or facets in a mesh file, such as a physical group of Gmsh."""

    name: str
    number: int | None
    kind: str  # CELLS, FACETS, or else "edges" or "points", which nothing can use
    source: str = ""  # the attribute of an XDMF file
    needs_source: bool = False  # as another attribute holds the physical groups

    @property
    def of_cells(self) -> bool:
        return self.kind == CELLS

    @property
    def label(self) -> str:
        """The shortest text that can choose it."""
        return f"{self.source}:{self.number}" if self.needs_source else self.name or str(self.number)

    def spellings(self, word: str) -> list[str]:
        """The ways to write its name or number, from the shortest to the most exact, as in "7" and "facets:7"."""
        plain = [word, f"{self.kind}:{word}"]
        sourced = [f"{self.source}:{text}" for text in plain if self.source]
        return sourced if self.needs_source else plain + sourced

    def __str__(self) -> str:
        return f"{self.name} ({self.number})" if self.name and self.number is not None else self.label


@dataclass(frozen=True)
class Flaw:
    """Why a group is not as the file gives it. It is told only if the case uses the group."""

    problem: str
    is_fatal: bool


def matching_groups(wanted: str, groups: Iterable[Group], kinds: tuple[str, ...]) -> list[Group]:
    """The groups of these kinds that a text can mean, best first.

    They match by exact name, else by name in any letter case, and then by number. Cells come before facets.
    """
    groups = [group for kind in kinds for group in groups if group.kind == kind]
    named = [group for group in groups if group.name and wanted in group.spellings(group.name)]
    wanted = folded(wanted.strip())
    named = named or [group for group in groups if group.name and wanted in map(folded, group.spellings(group.name))]
    numbered = [group for group in groups if wanted in map(folded, group.spellings(str(group.number)))]
    return list(dict.fromkeys(named + numbered))


def missing_group(wanted: str, groups: Iterable[Group], kinds: tuple[str, ...]) -> str:
    """The message for a text that matches no group of these kinds."""
    groups = list(groups)
    needed = " or ".join(kinds)
    labels = [group.label for group in groups if group.kind in kinds]
    cure = suggest(wanted, labels) if labels else "Add a physical group in the mesher, or use a box."
    if others := matching_groups(wanted, groups, (CELLS, FACETS, "edges", "points")):
        return f"the group {others[0]} holds {others[0].kind}, and {needed} are needed here. {cure}"
    return f"the mesh has no group of {needed} '{wanted}'. {cure}"


def ambiguity(wanted: str, matches: list[Group], groups: Iterable[Group], kinds: tuple[str, ...]) -> str:
    """The message that says which of several groups is taken, and how to choose each."""
    groups = list(groups)

    def spelling(group: Group) -> str:
        texts = [text for word in (group.name, str(group.number)) if word for text in group.spellings(word)]
        exact = (text for text in texts if matching_groups(text, groups, kinds) == [group])
        return f'"{next(exact, texts[-1])}"'

    first, *others = map(spelling, matches)
    problem = f"'{wanted}' names {len(matches)} groups, and the {matches[0].kind} of {first} are taken."
    return f"{problem} Write {first} to confirm it, or {' or '.join(others)}."
