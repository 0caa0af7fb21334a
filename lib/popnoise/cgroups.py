"""The limits that a container or a batch system puts on this process, from Linux's cgroups."""

from __future__ import annotations

import math
from pathlib import Path

_MOUNT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _folders(controller: str) -> list[Path]:
    """This process's groups and all above them, in versions 2 and 1. Each of their limits holds."""
    folders = [_MOUNT, _MOUNT / controller]  # a container may see only its own group, as the root
    for line in _read(_MEMBERSHIP).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            top, own = _MOUNT / controller if controllers else _MOUNT, Path(group.lstrip("/"))
            folders += [top / part for part in (own, *own.parents)]
    return folders


def cpu_quota() -> float:
    """How many cores' worth of time this process may use; infinite without a quota."""
    cores = math.inf
    for folder in _folders("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            words = " ".join(_read(folder / name) for name in files).split()
            if len(words) == 2 and all(word.isdigit() and int(word) for word in words):
                cores = min(cores, int(words[0]) / int(words[1]))
    return cores


def memory_limit() -> float:
    """In bytes; infinite without a limit."""
    limit = math.inf
    for folder in _folders("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            if (text := _read(folder / name).strip()).isdigit():
                limit = min(limit, int(text))
    return limit
