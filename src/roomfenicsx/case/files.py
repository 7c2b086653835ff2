"""Copies a case to another folder, with every file that it needs."""

import copy
import glob
import json
import os
import re
import shutil
from functools import reduce
from operator import getitem
from pathlib import Path

import tomli_w

from roomfenicsx.case.load import load_case, read_text
from roomfenicsx.case.openfoam import flow_files
from roomfenicsx.case.schema import Case
from roomfenicsx.case.values.text import decode
from roomfenicsx.runtime.errors import InputError

# A key of a case file that names a file, with its value in either kind of TOML quotes.
FILE_ENTRY = re.compile(
    r"""(?P<key>\b(?:file|mesh|weather)["']?\s*=\s*)(?:"(?P<basic>[^"\n]+)"|'(?P<literal>[^'\n]+)')"""
)
# The file of an XDMF DataItem, before the colon that starts the path inside it.
XDMF_DATA = re.compile(r">\s*([^<>:\n]+?)\s*(?::[^<>]*)?</DataItem")
# Quoted text in a Gmsh script. After Save, it names an output.
GEO_TEXT = re.compile(r'(\bSave\s*)?"([^"\n]+)"')
# A Gmsh command that reads a file whose name is an expression.
GEO_COMPUTED_NAME = re.compile(r'\b(?:Include|Merge|ShapeFromFile)\b[\s(]*[^\s("]')


def store_case(case: Case, folder: Path) -> None:
    """Write case.toml as it was run, and copy its input files to inputs/."""
    tables = copy.deepcopy(case.tables)
    moved, copies = _input_copies(case, folder / "inputs")
    _copy(copies)
    for (*parents, key), name in case.input_files.items():
        reduce(getitem, parents, tables)[key] = moved[name].relative_to(folder).as_posix()
    (folder / "case.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")


def new_case(target: Path, source: str) -> list[Path]:
    """Write a copy of a case with its comments and input files, and give the paths. Nothing is overwritten."""
    case = load_case(source)
    moved, copies = _input_copies(case, target.parent)

    def renamed(entry: re.Match[str]) -> str:
        path = moved.get(entry["literal"] or entry["basic"].replace("\\\\", "\\"))
        if path is None:
            return entry[0]
        return entry["key"] + json.dumps(path.relative_to(target.parent).as_posix(), ensure_ascii=False)

    text = FILE_ENTRY.sub(renamed, read_text(case.path))
    copies = {new: old for new, old in copies.items() if not new.exists() or old.read_bytes() != new.read_bytes()}
    for path in (target, *copies):
        if path.exists():
            raise InputError(f"{path} exists already. Choose another name or folder, or remove it first.")
    _copy(copies)
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(text, encoding="utf-8")
    return [target, *copies]


def copy_with_references(file: Path, folder: Path) -> Path:
    """Copy a file and those that it refers to, and give its new path."""
    copies = _planned_copies(file, folder)
    _copy(copies)
    return next(iter(copies))


def _input_copies(case: Case, folder: Path) -> tuple[dict[str, Path], dict[Path, Path]]:
    """Plan the copies of all input files, in numbered folders where names clash.

    The result is the new path for each name in the case, and the original of each new path.
    """
    moved: dict[str, Path] = {}
    copies: dict[Path, Path] = {}
    for name in dict.fromkeys(case.input_files.values()):
        own = _planned_copies(case.resolve(name), folder)
        attempt = 1
        while any(copies.get(new, old) != old for new, old in own.items()):
            attempt += 1
            own = _planned_copies(case.resolve(name), folder / f"input{attempt}")
        moved[name] = next(iter(own))
        copies |= own
    return moved, copies


def _planned_copies(main: Path, folder: Path) -> dict[Path, Path]:
    """Give the originals by their new paths: first `main`, then all that it refers to. Relative references hold."""
    files = [main.parent.resolve() / main.name]
    for file in files:
        for name in _references(file):
            other = Path(os.path.normpath(file.parent / name))
            if not Path(name).is_absolute() and os.path.isfile(other) and other not in files:  # noqa: PTH113
                files.append(other)
    root = next(parent for parent in files[0].parents if all(file.is_relative_to(parent) for file in files))
    if main.suffix.lower() == ".foam":
        folder /= main.stem
    return {folder / file.relative_to(root): file for file in files}


def _references(file: Path) -> list[str]:
    """Give the texts in a file that may be the names of other files."""
    if file.suffix.lower() == ".xdmf":
        return XDMF_DATA.findall(decode(file.read_bytes()))
    if file.suffix.lower() == ".foam":
        return [str(other.relative_to(file.parent)) for other in flow_files(file.parent)]
    if file.suffix.lower() != ".geo":
        return []
    script = decode(file.read_bytes())
    texts = [text for is_saved, text in GEO_TEXT.findall(script) if not is_saved]
    if not GEO_COMPUTED_NAME.search(script):
        return texts
    # Only Gmsh could work the name out. So take each file of a type, and in a folder, that the script mentions.
    endings = tuple({"." + text.rpartition(".")[2] for text in texts})
    folders = {".", *texts, *(text.rpartition("/")[0] for text in texts)} - {""}
    found = (name for folder in sorted(folders) for name in glob.glob(f"{glob.escape(folder)}/*", root_dir=file.parent))  # noqa: PTH207
    return texts + sorted(name for name in found if name.endswith(endings))


def _copy(copies: dict[Path, Path]) -> None:
    for new, old in copies.items():
        new.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(old, new)
