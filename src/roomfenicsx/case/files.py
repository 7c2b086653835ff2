"""Copies a case to another folder, with the mesh or plant files that it needs."""

import copy
import re
import shutil
from pathlib import Path

import tomli_w

from roomfenicsx.case.load import load_case, locate, read_text
from roomfenicsx.case.schema import Case
from roomfenicsx.case.text import decode
from roomfenicsx.runtime.errors import InputError

REFERENCES = {
    ".geo": re.compile(r'(?:Include|Merge|ShapeFromFile)\s*\(?\s*"([^"]+)"'),
    ".xdmf": re.compile(r">\s*([^<>:]+?):/"),
}


def store_case(case: Case, folder: Path) -> None:
    """Write case.toml as it was run, and copy its input files to inputs/."""
    tables = copy.deepcopy(case.tables)
    if source := _input_file(case):
        table, key, name = source
        stored = copy_with_references(case.resolve(name), folder / "inputs")
        tables[table][key] = stored.relative_to(folder).as_posix()
    (folder / "case.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")


def new_case(target: Path, source: str) -> list[Path]:
    """Write a copy of a case, comments included, with its input files beside it. Overwrites nothing."""
    case, text = load_case(source), read_text(locate(source))
    copies: dict[Path, Path] = {}
    if found := _input_file(case):
        name = found[2]
        copies = _copies(case.resolve(name), target.parent)
        moved = tomli_w.dumps({"a": next(iter(copies.values())).relative_to(target.parent).as_posix()})
        for spelling in (f'"{name}"'.replace("\\", "\\\\"), f"'{name}'"):
            text = text.replace(spelling, moved.removeprefix("a = ").strip())
    copies = {old: new for old, new in copies.items() if not new.exists() or old.read_bytes() != new.read_bytes()}
    for path in (target, *copies.values()):
        if path.exists():
            raise InputError(f"{path} exists already. Choose another name or folder, or remove it first.")
    _copy(copies)
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(text, encoding="utf-8")
    return [target, *copies.values()]


def copy_with_references(file: Path, folder: Path) -> Path:
    """Copy a file and those that it refers to, and give its new path."""
    copies = _copies(file, folder)
    _copy(copies)
    return next(iter(copies.values()))


def _input_file(case: Case) -> tuple[str, str, str] | None:
    if case.plant:
        return "plant", "file", case.plant.file
    return ("room", "mesh", case.room.mesh) if case.room.mesh else None


def _copies(main: Path, folder: Path) -> dict[Path, Path]:
    """Where the file, first, and all that it refers to go, so that relative references hold."""
    files = [main.parent.resolve() / main.name]
    for file in files:
        pattern = REFERENCES.get(file.suffix.lower())
        for name in pattern.findall(decode(file.read_bytes())) if pattern else ():
            other = (file.parent / name).parent.resolve() / Path(name).name
            if not Path(name).is_absolute() and other.is_file() and other not in files:
                files.append(other)
    root = next(parent for parent in files[0].parents if all(file.is_relative_to(parent) for file in files))
    return {file: folder / file.relative_to(root) for file in files}


def _copy(copies: dict[Path, Path]) -> None:
    for old, new in copies.items():
        new.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(old, new)
