"""The limits that Linux control groups (versions 1 and 2) put on this process.

A group is bound by its ancestors too. A file that is missing or malformed sets no limit.
"""

import functools
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_USUAL_MOUNT = Path("/sys/fs/cgroup")

_GROUP = re.compile(r"\d+:(?P<controllers>[^:]*):(?P<path>/.*)")
_MOUNT = re.compile(
    r"(\S+ ){3}(?P<root>\S+) (?P<place>\S+) .*- cgroup(?P<unified>2?) \S* (?P<options>\S+)"
)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except (OSError, ValueError):
        return ""


def _records(name: str, pattern: re.Pattern[str]) -> list[re.Match[str]]:
    return [found for line in _text(_PROCESS / name).split("\n") if (found := pattern.match(line))]


def _unescaped(path: str) -> str:
    """The table of mounts writes a blank or a backslash in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _mounted_groups(controller: str) -> Iterator[tuple[Path, PurePosixPath]]:
    """Each mount that shows our group of this controller, with the group's path below it."""
    groups = _records("cgroup", _GROUP)
    for mount in _records("mountinfo", _MOUNT):
        if not mount["unified"] and controller not in mount["options"].split(","):
            continue
        listed_as = "" if mount["unified"] else controller
        root = _unescaped(mount["root"])
        for group in groups:
            path = PurePosixPath(group["path"])
            if listed_as in group["controllers"].split(",") and path.is_relative_to(root):
                yield Path(_unescaped(mount["place"])), path.relative_to(root)


def _folders(controller: str) -> list[Path]:
    """Our group and its ancestors or, if they cannot be found, the tops of the usual mounts."""
    folders = [
        place / group
        for place, own in _mounted_groups(controller)
        if ".." not in own.parts
        for group in (own, *own.parents)
    ]
    return folders or [_USUAL_MOUNT, _USUAL_MOUNT / controller]


def _positive(words: list[str]) -> list[int]:
    """The words that are limits; "max" and -1 stand for none."""
    return [int(word) for word in words if re.fullmatch(r"[1-9][0-9]{0,19}", word.strip())]


def memory_limit() -> int | None:
    """The bytes that the process may use."""
    limits = []
    for folder in _folders("memory"):
        limits += [_text(folder / "memory.max"), _text(folder / "memory.limit_in_bytes")]
        # Version 1 also reports the ancestors that lie above the mount.
        limits += re.findall(r"hierarchical_memory_limit (\d+)", _text(folder / "memory.stat"))
    return min(_positive(limits), default=None)


@functools.cache
def cpu_quota() -> int | None:
    """The cores' worth of time that the process may use, rounded up."""
    cores = []
    for folder in _folders("cpu"):
        first_version = [_text(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        for pair in map(_positive, (first_version, _text(folder / "cpu.max").split())):
            if len(pair) == 2:
                quota, period = pair
                cores.append(-(-quota // period))
    return min(cores, default=None)
