"""Loads a .msh file into Gmsh's current model, and finds the elements of its physical groups."""

import re
from pathlib import Path

import gmsh
import numpy as np

from roomfenicsx.case.values.text import decode
from roomfenicsx.mesh.io.gmsh_model import Members, kind_of
from roomfenicsx.mesh.raw.data import MeshError
from roomfenicsx.mesh.raw.groups import Group
from roomfenicsx.runtime.arrays import Array

PHYSICAL_NAME = re.compile(r'^\s*([0-3])\s+(\d+)\s+"(.*)"', re.MULTILINE)


def load_msh(path: Path, copy: Path) -> Members:
    """Check the file, load it by way of a copy at the path `copy`, and give its groups."""
    data = path.read_bytes()
    if not (data.startswith(b"$MeshFormat") and data[:64].split()[2:3] == [b"1"]):  # 1 marks binary
        data = decode(data).lstrip().encode() + b"\n"
    # Gmsh would run any other content as a script, and also FILE.opt beside the file: hence the copy.
    if not data.startswith(b"$MeshFormat"):
        raise MeshError("it does not start with $MeshFormat. Export it from Gmsh in format 2.2 or 4.1.")
    if b"$EndElements" not in data:
        raise MeshError("it is cut short, before $EndElements. Copy or export it again.")
    copy.write_bytes(data)
    # Format 2 gives each element its group, but Gmsh gives that to the element's whole entity. So we have it
    # make an entity of each group.
    by_element = data[:64].split()[1].startswith(b"2")
    gmsh.option.setNumber("Mesh.SwitchElementTags", by_element)
    gmsh.merge(str(copy))
    listed = data.partition(b"$PhysicalNames")[2].partition(b"$EndPhysicalNames")[0]
    names = {(int(dim), int(number)): name for dim, number, name in PHYSICAL_NAME.findall(decode(listed))}
    if not by_element:
        return _members(_physical_entities(), names)
    gmsh.model.mesh.unpartition()  # Else each partition is an entity, with a number of its own.
    entities: dict[tuple[int, int], list[int]] = {}
    for dim, tag in gmsh.model.getEntities():
        if tag and len(gmsh.model.mesh.getElementTypes(dim, tag)):
            entities.setdefault((dim, abs(tag)), []).append(tag)
    return _members(entities, names)


def physical_groups() -> Members:
    """The elements of each physical group in Gmsh's current model."""
    entities = _physical_entities()
    return _members(entities, {key: gmsh.model.getPhysicalName(*key) for key in entities})


def _physical_entities() -> dict[tuple[int, int], list[int]]:
    return {key: list(gmsh.model.getEntitiesForPhysicalGroup(*key)) for key in gmsh.model.getPhysicalGroups()}


def _members(entities: dict[tuple[int, int], list[int]], names: dict[tuple[int, int], str]) -> Members:
    """Each group's elements, from its entities and its name by (dimension, number). A name alone is an empty group."""
    return {
        Group(names.get((dim, number), ""), number, kind_of(dim)): _elements(dim, entities.get((dim, number), []))
        for dim, number in sorted(entities.keys() | names.keys())
    }


def _elements(dimension: int, entities: list[int]) -> Array:
    blocks = [tags for entity in entities for tags in gmsh.model.mesh.getElements(dimension, entity)[1]]
    return np.concatenate([np.empty(0, np.uint64), *blocks]).astype(np.int64)
