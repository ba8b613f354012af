"""The folder that Cobaya's planck_2018_highl_plik.TTTEEE_lite_native reads."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from mflikeplik.datasets.cmb_only import ORDER, CmbOnly
from mflikeplik.datasets.formats.common import refuse_windows
from mflikeplik.model.binning import Bins
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_folder
from mflikeplik.support.matrices import cholesky
from mflikeplik.support.text import read_bytes, read_table, read_text, write_table

CALIBRATION = "A_planck"
SETTINGS = "plik_lite_v22.dataset"
_FILES = {
    "data": "cl_cmb_plik_v22.dat",
    "blmin": "blmin.dat",
    "blmax": "blmax.dat",
    "weights": "bweight.dat",
    "cov_file_binary": "c_matrix_plik_v22.dat",
}
_NOTE = "mflikeplik_approximation"
_RELEASE = "v1"  # of Cobaya's data, which it looks for in version.dat


class _Settings:
    """The lines `key = value` of a .dataset file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.values: dict[str, str] = {}
        for number, line in enumerate(read_text(path).split("\n"), start=1):
            if not line.strip() or line.lstrip().startswith("#"):
                continue
            match = re.fullmatch(r"\s*(\w+)\s*=(.*)", line)
            if not match or match[1] in self.values:
                raise InputError(
                    f"{path}, line {number}: each line must be `key = value`, with a key of its "
                    "own. Mend it."
                )
            self.values[match[1]] = match[2].strip()

    def text(self, key: str) -> str:
        if not self.values.get(key):
            raise InputError(f"{self.path} has no `{key}`. Restore it.")
        return self.values[key]

    def count(self, key: str) -> int:
        if not re.fullmatch("[0-9]+", self.text(key)):
            raise InputError(f"{self.path}: `{key}` must be a whole number. Mend it.")
        return int(self.text(key))

    def file(self, key: str) -> Path:
        return self.path.parent / self.text(key)


def _settings_files(path: Path) -> list[Path]:
    return [path] if path.suffix == ".dataset" and path.is_file() else [*path.glob("*.dataset")]


def is_plik_lite(path: Path) -> bool:
    """Whether this is such a folder, or its .dataset file."""
    return bool(_settings_files(path))


def _weights(bins: Bins, first: int) -> Array:
    return bins.matrix(bins.last).sum(axis=0)[first:]


def _read_bins(settings: _Settings, count: int) -> Bins:
    first = settings.count("bin_lmin_offset")
    lmin, lmax = (read_table(settings.file(key)).integers(0)[:count] for key in ("blmin", "blmax"))
    edges = np.ravel([lmin, lmax + 1], order="F") if len(lmin) == len(lmax) == count else None
    if edges is None or edges[0] < 0 or (np.diff(edges) < 0).any() or (lmax < lmin).any():
        raise InputError(
            f"{settings.file('blmin')} and {settings.file('blmax')} must begin with {count} "
            "ascending bins. Restore them."
        )
    bins = Bins(lmin + first, lmax + first)
    stored, weights = read_table(settings.file("weights")).column(0), _weights(bins, first)
    used = np.flatnonzero(weights)
    if len(stored) < len(weights) or not np.allclose(stored[used], weights[used], 1e-5, 0):
        raise InputError(
            f"{settings.file('weights')} is not the weighting ell(ell+1) over the bins, the only "
            "one supported. Restore it and the files of the bins."
        )
    return bins


def _read_covariance(settings: _Settings, size: int) -> Array:
    """One Fortran record, of which the lower triangle counts. Or else a table."""
    binary = settings.values.get("cov_file_binary") and settings.file("cov_file_binary").exists()
    if binary or not settings.values.get("cov_file"):
        path = settings.file("cov_file_binary")
        raw, marker = read_bytes(path), (8 * size**2).to_bytes(4, "little")
        if len(raw) != 8 * size**2 + 8 or not raw[:4] == raw[-4:] == marker:
            raise InputError(f"{path} is not a Fortran record of {size}^2 numbers. Restore it.")
        lower = np.tril(np.frombuffer(raw[4:-4], "<f8").reshape(size, size))
        matrix = lower + np.tril(lower, -1).T
    else:
        path = settings.file("cov_file")
        if (matrix := read_table(path).values).shape != (size, size):
            raise InputError(f"{path} has shape {matrix.shape}, for {size} bins. Restore it.")
    cholesky(matrix, str(path))
    return matrix


def _settings(path: Path) -> _Settings:
    found, *others = sorted(_settings_files(path))
    if others:
        raise InputError(f"{path} has several .dataset files. Name one, such as {found}.")
    return _Settings(found)


def listed_kinds(path: Path) -> set[str]:
    """Its `use_cl`, which Cobaya's classes take only if their `dataset_params` have none."""
    return set(_settings(path).values.get("use_cl", "").upper().split())


def read(path: Path) -> CmbOnly:
    """Read the folder, or the one of a .dataset file. Its `use_cl` is ignored, as by Cobaya."""
    settings = _settings(path)
    found = settings.path
    for key in ("use_bins", "bins_for_L_range"):
        if settings.values.get(key):
            raise InputError(
                f"{found} sets `{key}`. Move that to the option dataset_params, or empty it and "
                "use lmin, lmax or commands."
            )
    if settings.values.get("calibration_param", CALIBRATION) != CALIBRATION:
        raise InputError(f"{found} has another `calibration_param` than A_planck. Remove it.")
    counts = {kind: settings.count(f"nbin{kind.lower()}") for kind in ORDER}
    table = read_table(settings.file("data"))
    if table.values.shape != (sum(counts.values()), 3):
        raise InputError(
            f"{table.path} must have three columns and the {sum(counts.values())} rows that "
            f"{found.name} counts. Restore them."
        )
    bins = _read_bins(settings, max(counts.values()))
    data = CmbOnly(
        {kind: bins[:count] for kind, count in counts.items() if count},
        table.column(1).copy(),
        _read_covariance(settings, len(table.values)),
        settings.values.get(_NOTE, ""),
    )
    if np.abs(table.column(0) - data.ell).max() > 1:
        raise InputError(
            f"{table.path} must have its rows in the order TT, TE, EE, each starting with the "
            "centre of its bin. Restore it."
        )
    return data


def refuse(windowed: Collection[object]) -> None:
    """Refuse data in which these spectra have windows."""
    refuse_windows(windowed, "plik_lite", "Give the dataset itself to mflikeplik.TTTEEE_lite.")


def write(data: CmbOnly, folder: Path) -> None:
    """Write a new folder, which appears whole or not at all."""
    refuse(data.windows)
    bins = max(data.bins.values(), key=len)
    if odd := [kind for kind, own in data.bins.items() if own != bins[: len(own)]]:
        raise InputError(
            f"The layout of plik_lite needs the same bins for all spectra, from the same first "
            f"one, and {odd[0]} has others. Give this dataset to mflikeplik.TTTEEE_lite instead."
        )
    first = int(bins.lmin[0])
    settings = {
        _NOTE: " ".join(data.approximation.split()),
        "use_cl": " ".join(data.bins),
        **{f"nbin{kind.lower()}": len(data.bins.get(kind, ())) for kind in ORDER},
        "lmax": bins.last,
        "bin_lmin_offset": first,
        **_FILES,
    }
    with atomic_folder(folder) as scratch:
        lines = "".join(f"{key} = {value}\n" for key, value in settings.items())
        (scratch / SETTINGS).write_text(lines, encoding="utf-8")
        (scratch / "version.dat").write_text(_RELEASE, encoding="utf-8")
        write_table(scratch / _FILES["data"], [data.ell, data.bandpowers, data.errors])
        write_table(scratch / _FILES["blmin"], [bins.lmin - first])
        write_table(scratch / _FILES["blmax"], [bins.lmax - first])
        write_table(scratch / _FILES["weights"], [_weights(bins, first)])
        record = data.covariance.astype("<f8").tobytes()
        marker = len(record).to_bytes(4, "little")
        (scratch / _FILES["cov_file_binary"]).write_bytes(marker + record + marker)
        read(scratch)
