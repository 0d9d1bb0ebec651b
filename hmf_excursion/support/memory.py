"""The one check that a large request fits in memory.

A process may be held to less than the machine has: by a control group (a container, or a job under
SLURM), by any group above that one, or by ``ulimit``. The tightest of them decides.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

#: The share of the free memory that one request may take.
SHARE = 0.9
#: A request of fewer bytes is not checked, since reading the limits would take longer than it does.
SMALL = 20e6
#: The bytes that are assumed where the system does not say.
USUAL_MEMORY = 16e9
#: Where Linux describes the machine and this process.
PROC = Path("/proc")
#: For each version of control groups: the limit's file, the usage's file, and the entries of
#: memory.stat for cached files, which count as used but are given back on demand.
_GROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", "(?:in)?active_file"),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_(?:in)?active_file"),
}


def check_memory(size: float, what: str, remedy: str) -> None:
    """Refuse a request that needs ``size`` more bytes than the process holds, if they are not free.

    The message reads "``what`` would take about ... of memory, and ... ``remedy``".
    """
    if size < SMALL:
        return
    free, cause = min([*_machine(), *_control_groups(), *_ulimits()])
    if size > SHARE * free:
        raise ValueError(
            f"{what} would take about {gigabytes(size)} of memory, and {cause} can spare "
            f"{gigabytes(SHARE * max(free, 0))}. {remedy}"
        )


def gigabytes(size: float) -> str:
    """A number of bytes, for a message."""
    return f"{size / 1e9:,.2f} GB" if size < 1e15 else f"{size / 1e9:.1e} GB"


def _machine() -> Iterator[tuple[float, str]]:
    free = 1024.0 * _entries(PROC / "meminfo", "MemAvailable")
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        free = free or os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    yield free if free > 0 else USUAL_MEMORY, "this machine"


def _ulimits() -> Iterator[tuple[float, str]]:
    with suppress(ImportError):  # Windows has no such limits.
        import resource

        for kind, used, flag in (
            (resource.RLIMIT_AS, "VmSize", "-v"),
            (resource.RLIMIT_DATA, "VmData", "-d"),
        ):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                free = limit - 1024 * _entries(PROC / "self/status", used)
                yield free, f"this process, under `ulimit {flag}`,"


def _control_groups() -> Iterator[tuple[float, str]]:
    for kind, folder in _group_folders():
        limit, usage, cached = _GROUP_FILES[kind]
        with suppress(ValueError):  # There is no such file, or it says "max".
            used = int(_text(folder / usage) or 0) - _entries(folder / "memory.stat", cached)
            yield int(_text(folder / limit)) - used, "this job or container"


def _group_folders() -> Iterator[tuple[str, Path]]:
    """The version and folder of this process's control group, and of each group above it."""
    groups, mounts = _text(PROC / "self/cgroup"), _text(PROC / "self/mountinfo")
    for root, mount, kind in re.findall(r"^\S+ \S+ \S+ (\S+) (\S+) .*- (cgroup2?) ", mounts, re.M):
        controller = "" if kind == "cgroup2" else r"[^:]*\bmemory\b[^:]*"
        for group in map(PurePosixPath, re.findall(rf"^\d+:{controller}:(.*)$", groups, re.M)):
            # A container sees only the part of the tree below its own group.
            inside = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            yield from ((kind, Path(mount, level)) for level in (inside, *inside.parents))


def _entries(path: Path, names: str) -> int:
    """The sum of the numbers after these names, in a file with a name and a number on each line."""
    return sum(map(int, re.findall(rf"^{names}:?\s+(\d+)", _text(path), re.M)))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
