"""The plain-text folder of Li et al. 2021: `data/`, and templates under `plikmflike/`."""

import logging
import zipfile
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import yaml

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats.common import (
    Document,
    from_zero,
    read_document,
    refuse_foreign,
    refuse_windows,
)
from mflikeplik.datasets.reference import has_pliks_model
from mflikeplik.model.binding import Templates
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import KINDS, Spectrum
from mflikeplik.planck import sky
from mflikeplik.planck.spectra import PLIK_RANGES, plik_spectrum
from mflikeplik.support.arrays import Array, IntArray, dl_from_cl
from mflikeplik.support.errors import InputError, blame
from mflikeplik.support.files import atomic_file, atomic_folder, cache_folder, sha256
from mflikeplik.support.matrices import cholesky, inverse
from mflikeplik.support.npz import read_npz
from mflikeplik.support.text import Table, parse_table, read_table, write_table

_log = logging.getLogger("mflikeplik")

VERSION = 1
_NOTES = "mflikeplik.yaml"
_SHAPES = "plikmflike/fgspectra/data"
_FIRST = 30  # blmin.dat and blmax.dat count from this multipole
_SYSTEMATICS = {
    "leakage": "leakage.dat",
    "subpixel": "subpix.dat",
    "correlated_noise": "ee_cnoise.dat",
}
# Unlike the data vector, the systematics files have TE before EE.
_COLUMNS = [s for kind in ("TT", "TE", "EE") for s in PLIK_RANGES if s.kind == kind]
_CIB_COLUMNS = dict(zip(sky.TT_SPECTRA, (1, 7, 8, 12), strict=True))
_CIB_WIDTH = 22
_CIB, _KSZ, _TSZ, _TSZ_X_CIB = (f"cl_{n}_planck.dat" for n in ("cib", "ksz", "tsz", "sz_x_cib"))
_DUST = {
    spectrum: f"cl_gal_planck_{label}.dat"
    for spectrum, label in zip(sky.TT_SPECTRA, (100, 143, "143x217", 217), strict=True)
}
_DATA = ("plikdata.dat", "covmat.dat", "blmin.dat", "blmax.dat", "bweight.dat", _NOTES)
_FILES = [f"data/{name}" for name in (*_DATA, *_SYSTEMATICS.values())] + [
    f"{_SHAPES}/{name}" for name in (_CIB, _KSZ, _TSZ, _TSZ_X_CIB, *_DUST.values())
]


class _Notes(Document):
    """What an export adds, since the format has no place for it."""

    format: Literal["mflikeplik notes on a 2021 text folder"]
    version: int
    approximation: str
    provenance: dict[str, str]
    bins: dict[str, list[tuple[int, int]]]


def is_text2021(folder: Path) -> bool:
    """Whether this is such a folder, or the `data` folder within one."""
    return (folder / "data/plikdata.dat").exists() or (folder / "plikdata.dat").exists()


def _parse_precision(path: Path) -> Array:
    _log.info("Reading %s. The result is cached for later runs.", path)
    if path.suffix != ".zip":
        return read_table(path).values
    try:
        with zipfile.ZipFile(path) as archive:
            name = next(n for n in archive.namelist() if Path(n).name == "covmat.dat")
            return parse_table(archive.read(name), path).values
    except (zipfile.BadZipFile, zlib.error, EOFError, StopIteration):
        raise InputError(f"{path} is not a whole zip archive of covmat.dat. Restore it.") from None


def _read_covariance(data: Path, size: int) -> Array:
    """Invert covmat.dat. Its numbers are cached by content, outside the folder, if possible."""
    path = next((p for p in (data / "covmat.dat", data / "covmat.zip") if p.is_file()), None)
    if path is None:
        raise InputError(f"{data} has neither covmat.dat nor covmat.zip. Put one of them there.")
    cached = cache_folder() / f"covmat-v{VERSION}-{sha256(path)}.npz"
    try:
        precision = read_npz(cached, "precision")["precision"]
    except (OSError, InputError):
        precision = _parse_precision(path)
        with suppress(OSError), atomic_file(cached) as scratch:
            np.savez(scratch, precision=precision)
    if precision.shape != (size, size):
        raise InputError(f"{path} has shape {precision.shape}, for {size} bandpowers. Restore it.")
    return inverse(cholesky(precision, str(path)))


def _plik_ranges(data: Path) -> dict[Spectrum, Bins]:
    """The bins of the files, which repeat for TT, EE and TE, within each of Plik's ranges."""
    lmin, lmax = (read_table(data / name).integers(0) for name in ("blmin.dat", "blmax.dat"))
    if len(lmin) != len(lmax) or len(lmin) % len(KINDS):
        raise InputError(f"{data}: blmin.dat or blmax.dat is cut short. Restore them.")
    bins = Bins(lmin + _FIRST, lmax + _FIRST)[: len(lmin) // len(KINDS)]
    weights, stored = _weights(bins), read_table(data / "bweight.dat").column(0)
    if len(stored) < len(weights) or not np.allclose(stored[: len(weights)], weights, 1e-5, 0):
        raise InputError(
            f"{data / 'bweight.dat'} is not the weighting ell(ell+1) over the bins of blmin.dat "
            "and blmax.dat, the only one supported. Restore the three files."
        )
    return {spectrum: bins.within(*limits) for spectrum, limits in PLIK_RANGES.items()}


def _weights(bins: Bins) -> Array:
    return bins.matrix(bins.last).sum(axis=0)[_FIRST:]


def _read_columns(path: Path, columns: list[int], lmax: int, *, width: int = 0) -> list[Array]:
    """Columns of a table whose first is ell, as arrays from ell = 0 to at least ``lmax``."""
    table = read_table(path)
    if width and table.values.shape[1] != width:
        raise InputError(f"{path} has {table.values.shape[1]} columns, not {width}. Restore it.")
    arrays = [from_zero(path, table.integers(0), table.column(column)) for column in columns]
    if len(arrays[0]) <= lmax:
        raise InputError(f"{path} must reach ell = {lmax}, but is cut short. Restore it.")
    return arrays


def _read_foregrounds(folder: Path, lmax: int) -> Templates:
    reach = max(lmax, sky.PIVOT)
    ksz = read_table(folder / _KSZ).values  # no ell column, and starts at ell = 2
    if ksz.shape[1] != 1 or len(ksz) + 2 <= reach:
        raise InputError(f"{folder / _KSZ} needs one column, from ell = 2 to {reach}. Restore it.")
    cib = _read_columns(folder / _CIB, list(_CIB_COLUMNS.values()), reach, width=_CIB_WIDTH)
    dust_reach = max(lmax, sky.DUST_PIVOT)
    return sky.Shapes(
        ksz_dl=np.r_[0, 0, ksz[:, 0]],
        tsz_dl=_read_columns(folder / _TSZ, [1], reach, width=2)[0],
        tsz_x_cib_dl=_read_columns(folder / _TSZ_X_CIB, [1], reach, width=2)[0],
        cib_cl=dict(zip(_CIB_COLUMNS, cib, strict=True)),
        dust_cl={s: _read_columns(folder / n, [1], dust_reach)[0] for s, n in _DUST.items()},
    ).templates(lmax)


def _read_systematics(path: Path, lmax: int) -> dict[Spectrum, Array]:
    count = len(_COLUMNS)
    columns = _read_columns(path, list(range(1, count + 1)), lmax, width=count + 1)
    return {spectrum: cl for spectrum, cl in zip(_COLUMNS, columns, strict=True) if cl.any()}


def _data_folder(folder: Path) -> Path:
    return folder if (folder / "plikdata.dat").exists() else folder / "data"


def _read_rows(data: Path, bins: dict[Spectrum, Bins]) -> Table:
    table = read_table(data / "plikdata.dat")
    ell = np.concatenate([b.ell for b in bins.values()])
    if table.values.shape != (len(ell), 3) or np.abs(table.column(0) - ell).max() > 1:
        raise InputError(
            f"{table.path} must have three columns and a row for each of the {len(ell)} bins, in "
            "the order TT, EE, TE, starting with the bin's centre. Restore it."
        )
    return table


def read_model(folder: Path, bins: dict[Spectrum, Bins]) -> tuple[Templates, Templates, Array]:
    """The foregrounds, the systematics and the conditional errors. They need no covmat.dat."""
    data, lmax = _data_folder(folder), max(b.last for b in bins.values())
    has_tt = any(spectrum.kind == "TT" for spectrum in bins)
    return (
        _read_foregrounds(data.resolve().parent / _SHAPES, lmax) if has_tt else {},
        {n: _read_systematics(data / f, lmax) for n, f in _SYSTEMATICS.items()},
        _read_rows(data, bins).column(2),
    )


def read(folder: Path) -> Dataset:
    """Read the folder, or its `data` folder. The third column of plikdata.dat is not used."""
    data = _data_folder(folder)
    provenance, approximation = {"source": f"the 2021 text folder {folder.name}"}, ""
    if (data / _NOTES).exists():
        notes = read_document(data / _NOTES, _Notes, VERSION)
        provenance, approximation = notes.provenance, notes.approximation
        with blame(data / _NOTES):
            edges = {plik_spectrum(name): np.array(e) for name, e in notes.bins.items() if e}
        bins = {spectrum: Bins(*pairs.T) for spectrum, pairs in edges.items()}
    else:
        bins = _plik_ranges(data)
    bandpowers = _read_rows(data, bins).column(1).copy()
    foregrounds, systematics, _ = read_model(folder, bins)
    return Dataset(
        bins=bins,
        bandpowers=bandpowers,
        covariance=_read_covariance(data, len(bandpowers)),
        foregrounds=foregrounds,
        systematics=systematics,
        provenance=provenance,
        approximation=approximation,
    )


def _padded(values: Array, lmax: int) -> Array:
    """From ell = 2 to lmax, with zeros past the end."""
    return np.pad(values, (0, lmax + 1))[2 : lmax + 1]


def _write_foregrounds(folder: Path, templates: Templates) -> None:
    """Undo `Shapes.templates`. Past a template's end come zeros, but for its value at the pivot."""
    folder.mkdir(parents=True)
    spectrum, pivot = next(iter(templates["ksz"])), sky.PIVOT
    lmax = max(pivot, *(len(cl) - 1 for cl in templates["cib"].values()))
    ell = np.arange(2, lmax + 1)

    def shape(name: str, scaling: float) -> Array:
        dl = _padded(dl_from_cl(templates[name][spectrum]) / scaling, lmax)
        dl[pivot - 2] = 1.0
        return dl

    write_table(folder / _KSZ, [shape("ksz", 1.0)])
    write_table(folder / _TSZ, [ell, shape("tsz", sky.sz_scaling(spectrum))])
    spectrum = max(templates["tsz_x_cib"])  # at 100 GHz the scaling is zero
    scaling = sky.sz_x_cib_scaling(spectrum) or 1.0
    write_table(folder / _TSZ_X_CIB, [ell, shape("tsz_x_cib", scaling)])
    cib = np.zeros((_CIB_WIDTH, len(ell)))
    for spectrum, cl in templates["cib"].items():
        cib[_CIB_COLUMNS[spectrum]] = _padded(cl, lmax) / sky.cib_conversion(spectrum)
    cib[max(_CIB_COLUMNS.values()), pivot - 2] = 2 * np.pi / (pivot * (pivot + 1))
    write_table(folder / _CIB, [ell, *cib[1:]])
    for spectrum, name in _DUST.items():
        dust = templates["dust"].get(spectrum, np.ones(lmax + 1))
        write_table(folder / name, [ell, _padded(dust, lmax)])


def _write_binning(data: Path, dataset: Dataset) -> None:
    edges = np.unique(np.hstack([[b.lmin, b.lmax] for b in dataset.bins.values()]), axis=1)
    bins = Bins(*edges)
    if edges.min() < _FIRST or (bins.lmin[1:] <= bins.lmax[:-1]).any():
        raise InputError(
            f"The 2021 format needs one binning for all spectra, from ell = {_FIRST} on. "
            "Export this dataset as SACC."
        )
    weights = _weights(bins)

    def repeated(ell: IntArray) -> IntArray:
        return np.concatenate([ell - _FIRST + k * len(weights) for k in range(len(KINDS))])

    write_table(data / "blmin.dat", [repeated(bins.lmin)])
    write_table(data / "blmax.dat", [repeated(bins.lmax)])
    write_table(data / "bweight.dat", [np.tile(weights, len(KINDS))])


def _check_foregrounds(folder: Path, dataset: Dataset) -> None:
    """The format has one shape per SZ term, normalized at a pivot: refuse what that cannot hold."""
    used = {s: bins.last + 1 for s, bins in dataset.bins.items() if s.kind == "TT"}
    for name, written in _read_foregrounds(folder, max(used.values()) - 1).items():
        for s, size in used.items():
            if not np.allclose(written[s][:size], dataset.foregrounds[name][s][:size], 1e-9, 0):
                raise InputError(
                    f"The 2021 format cannot hold the '{name}' template of {s}, which is not "
                    "normalized or scaled in frequency as Plik's is. Keep it in our own format."
                )


def write(dataset: Dataset, folder: Path) -> None:
    """Write a dataset in this format, with `data/mflikeplik.yaml` for its bins and provenance."""
    if not has_pliks_model(dataset) or not dataset.bins.keys() <= PLIK_RANGES.keys():
        raise InputError("The 2021 text folder holds only Plik's model. Use --format native.")
    refuse_windows(dataset.windowed, "text2021", "Export it with --format sacc or mflike.")
    refuse_foreign(folder, _FILES if (folder / "data" / _NOTES).exists() else ())
    bins = {
        spectrum: dataset.bins[spectrum] for spectrum in PLIK_RANGES if spectrum in dataset.bins
    }
    order = dataset.positions(bins)
    dataset = replace(
        dataset,
        bins=bins,
        bandpowers=dataset.bandpowers[order],
        covariance=dataset.covariance[np.ix_(order, order)],
    )
    precision, lmax = inverse(dataset.cholesky), max(b.last for b in bins.values())
    with atomic_folder(folder) as scratch:
        data = scratch / "data"
        data.mkdir()
        _write_binning(data, dataset)
        conditional_errors = np.diag(precision) ** -0.5
        write_table(data / "plikdata.dat", [dataset.ell, dataset.bandpowers, conditional_errors])
        np.savetxt(data / "covmat.dat", precision, fmt="%.17g")
        for name, file in _SYSTEMATICS.items():
            cls = [dataset.systematics.get(name, {}).get(s, np.zeros(0)) for s in _COLUMNS]
            write_table(data / file, [np.arange(2, lmax + 1), *(_padded(cl, lmax) for cl in cls)])
        if any(spectrum.kind == "TT" for spectrum in bins):
            _write_foregrounds(scratch / _SHAPES, dataset.foregrounds)
            _check_foregrounds(scratch / _SHAPES, dataset)
        notes = _Notes(
            format="mflikeplik notes on a 2021 text folder",
            version=VERSION,
            approximation=dataset.approximation,
            provenance=dataset.provenance,
            bins={str(s): np.transpose([b.lmin, b.lmax]).tolist() for s, b in bins.items()},
        )
        text = yaml.safe_dump(
            notes.model_dump(mode="json"), sort_keys=False, default_flow_style=None
        )
        (data / _NOTES).write_text(text, encoding="utf-8")
