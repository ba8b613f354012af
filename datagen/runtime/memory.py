"""How much memory this process may have."""

from collections.abc import Iterator
from pathlib import Path

GB = 1e9


def available_memory(root: Path = Path("/")) -> float | None:
    """The bytes that this process can come to hold, or None where the system does not tell.

    That is the least of what the machine has free, and of the room under the limit of each
    control group that it is in, as Slurm and containers set them.
    """
    machine = _values(root / "proc/meminfo").get("MemAvailable:")
    rooms = [*_group_rooms(root), *([] if machine is None else [1024 * machine])]
    own = 1024 * _values(root / "proc/self/status").get("RssAnon:", 0)
    return min(rooms) + own if rooms else None


def _group_rooms(root: Path) -> Iterator[int]:
    mount = root / "sys/fs/cgroup"
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers:
            top, limit_name, used_name = mount, "memory.max", "anon"
        elif "memory" in controllers.split(","):
            top, limit_name, used_name = mount / "memory", "memory.limit_in_bytes", "total_rss"
        else:
            continue
        relative = Path(group.lstrip("/"))
        for folder in (top / level for level in (relative, *relative.parents)):
            limit = "".join(_lines(folder / limit_name))
            if limit.isdigit():
                yield int(limit) - _values(folder / "memory.stat").get(used_name, 0)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(encoding="ascii", errors="replace").splitlines()
    except OSError:
        return []


def _values(path: Path) -> dict[str, int]:
    """The lines of a kernel file that are a name and a whole number."""
    rows = map(str.split, _lines(path))
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}
