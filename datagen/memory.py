"""How much memory a run needs, and how much it may have."""

from collections.abc import Iterator
from pathlib import Path

from datagen.config import Accuracy
from datagen.harmonics import alm_size

GB = 1e9
_INTERPRETER = 0.45 * GB  # Python, the libraries, and the small arrays


def stage_memory(nside: int, maps: int, accuracy: Accuracy, bins: int) -> dict[str, float]:
    """The peak of each large stage in bytes, from the arrays that it holds at one time."""
    real, lmax, fields = accuracy.dtype.itemsize, accuracy.lmax, 2 * maps
    pixels = 12 * nside**2
    image = real * pixels
    windows = fields * (fields + 3) // 2

    def alms(count: int, top: int) -> int:
        return 2 * real * count * alm_size(top)

    def transform(top: int) -> int:
        """ducc0's Fourier modes of each ring, for one component."""
        return 2 * real * 4 * nside * (top + 1)

    def tables(top: int) -> int:
        """Four Wigner functions at half of the quadrature's nodes."""
        return 8 * ((2 * lmax + top) // 4) * (3 * lmax + max(lmax, top))

    masks = fields * image + 4 * pixels  # and the table from NESTED to RING
    window_spectra = 8 * windows**2 * accuracy.window_lmax
    own_alms = alms(3, lmax) + alms(2, accuracy.mask_lmax)
    spin2 = max(2 * transform(lmax), transform(accuracy.mask_lmax))
    peaks = {
        "maps": masks + max(6.5 * image, 5 * image + spin2 + 2 * own_alms),
        "spectra": masks + 2 * maps * own_alms + tables(accuracy.mask_lmax),
        "windows": masks
        + alms(windows + fields, accuracy.window_lmax)
        + max(4 * image + transform(accuracy.window_lmax), 2 * image + 2 * window_spectra),
        "point_sources": masks
        + window_spectra
        + tables(accuracy.mask_lmax)
        + max(alms(2 * fields, accuracy.mask_lmax), 5 * image + spin2 + alms(4 * maps + 8, lmax)),
        "covariance": window_spectra + 4 * tables(accuracy.window_lmax) + 8 * 6 * bins**2,
    }
    return {name: _INTERPRETER + peak for name, peak in peaks.items()}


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
