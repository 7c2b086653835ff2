"""Finds the memory limit that a container or a batch system has set through Linux's control groups."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}  # by file system: versions 2 and 1


def memory_limit(root: Path = Path("/")) -> int | None:
    """The lowest limit in bytes on this process's group or on any group above it. None if there is none."""
    texts = [_text(file).strip() for file in _limit_files(root)]
    return min((int(text) for text in texts if text.isdigit()), default=None)


def _limit_files(root: Path) -> Iterator[Path]:
    """The files that may hold a limit: that of this process's group, and those of the groups above it."""
    groups = _own_groups(root)
    for line in _text(root / "proc/self/mountinfo").splitlines():
        mount, _, source = line.partition(" - ")
        file_system = source.partition(" ")[0]
        options = source.rpartition(" ")[2].split(",")
        if file_system not in groups or (file_system == "cgroup" and "memory" not in options):
            continue
        mounted_group, mount_point = mount.split()[3:5]
        # A container may have only its own group mounted, while the process's group is named in full.
        group = groups[file_system]
        below = group.relative_to(mounted_group) if group.is_relative_to(mounted_group) else PurePosixPath()
        for folder in (below, *below.parents):
            yield root / mount_point.lstrip("/") / folder / LIMIT_FILES[file_system]


def _own_groups(root: Path) -> dict[str, PurePosixPath]:
    """The groups that govern this process's memory, by the file system that shows them."""
    groups = {}
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = PurePosixPath(group)
        elif "memory" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(group)
    return groups


def _text(file: Path) -> str:
    """The file's text. One that is missing or forbidden counts as empty, as on systems other than Linux."""
    try:
        return file.read_text(errors="surrogateescape")
    except OSError:
        return ""
