"""Puts a result in its folder whole, or not at all.

A run writes into DIR/.partial. Only then are the earlier result's entries moved to DIR/.previous and the new
ones moved in, with summary.json out first and in last. Files of the user's own stay where they are.
"""

import fcntl
import json
import os
import shutil
from contextlib import suppress
from pathlib import Path

from roomfenicsx.runtime.errors import InputError

GENERATOR = "roomfenicsx"  # A summary with this "generator" marks a folder as a result.
SUMMARY = "summary.json"
SMALL_ROOM = "small_room.npz"
# These are the files and subfolders of a result, in the order in which they are moved in.
ENTRIES = (
    *("case.toml", "inputs", "layout.json", "plant.mat", SMALL_ROOM),
    *("controllers", "signals", "predictions", "loops", "fields", "figures", "report.html"),
    SUMMARY,
)
PARTIAL = ".partial"
PREVIOUS = ".previous"
DISCARDED = ".discarded"  # .previous gets this name before it is deleted, so that half of it is never put back.
# This file is in .previous once all of the earlier result is, so that whatever is in DIR is the new one's.
ALL_MOVED = "all-moved"


class Staging:
    """A result in the making: a run writes into `path`, and `commit` moves that into `folder`.

    It claims the folder at once, so that a bad one is found before anything is solved.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / PARTIAL
        try:
            self._was_created = not folder.exists()
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = lock(folder)
            try:
                recover(folder)
                _require_empty_or_result(folder)
                shutil.rmtree(self.path, ignore_errors=True)
                self.path.mkdir()
            except BaseException:
                os.close(self._lock)
                raise
        except OSError as error:
            raise InputError(
                f"{folder}: results cannot be written here ({error.strerror}). Choose another -o."
            ) from error

    def commit(self) -> None:
        """Put the new result in the place of the earlier one."""
        for file in self.path.rglob("*"):
            _flush(file)
        previous = self.folder / PREVIOUS
        try:
            previous.mkdir()
            _move(self.folder, previous, ENTRIES[::-1])
            (previous / ALL_MOVED).touch()
            _move(self.path, self.folder, ENTRIES)
        finally:
            recover(self.folder)

    def replace(self, name: str) -> None:
        """After the commit, put a newly staged file in the place of the folder's own, in one step."""
        _flush(self.path / name)
        (self.path / name).replace(self.folder / name)

    def close(self) -> None:
        """Delete what was not committed, and unlock the folder."""
        shutil.rmtree(self.path, ignore_errors=True)
        if self._was_created:
            with suppress(OSError):  # Only an empty folder goes.
                self.folder.rmdir()
        os.close(self._lock)


def lock(folder: Path) -> int:
    """Keep other runs out of the folder, until the file descriptor that this gives is closed."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(f"{folder}: another run is writing here. Wait for it, or choose another folder.") from None
    except OSError:  # Some network file systems have no locks.
        pass
    return descriptor


def recover(folder: Path) -> None:
    """Finish a swap that got as far as summary.json, and undo any other."""
    previous = folder / PREVIOUS
    discarded = folder / DISCARDED
    if previous.is_dir():
        if not (folder / SUMMARY).exists():
            if (previous / ALL_MOVED).exists():
                (folder / PARTIAL).mkdir(exist_ok=True)
                _move(folder, folder / PARTIAL, ENTRIES)
                (previous / ALL_MOVED).unlink()
            _move(previous, folder, ENTRIES)
        shutil.rmtree(discarded, ignore_errors=True)
        previous.rename(discarded)
    shutil.rmtree(discarded, ignore_errors=True)


def is_result(folder: Path) -> bool:
    """Tell whether the folder holds a finished result."""
    try:
        return json.loads((folder / SUMMARY).read_bytes())["generator"] == GENERATOR
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _require_empty_or_result(folder: Path) -> None:
    others = sorted({entry.name for entry in folder.iterdir()} - {PARTIAL, ".DS_Store", "lost+found"})
    if others and not is_result(folder):
        raise InputError(
            f"{folder}: this folder holds '{others[0]}' and is no roomfenicsx result, so it is left alone. "
            "Choose a new or empty folder with -o."
        )


def _move(source: Path, target: Path, names: tuple[str, ...]) -> None:
    for name in names:
        if os.path.lexists(source / name):
            (source / name).rename(target / name)


def _flush(path: Path) -> None:
    """Force a file to disk. A full disk may show only now, and a power cut must leave no empty file in a result."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
