"""Our own format: a folder with a manifest, text tables and binary matrices."""

from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, Literal

import numpy as np
import yaml

from mflikeplik.datasets.dataset import Dataset, Reference, UnreadTemplate
from mflikeplik.datasets.formats import stored_model
from mflikeplik.datasets.formats.common import (
    Document,
    checksum_of,
    from_zero,
    read_document,
    refuse_foreign,
)
from mflikeplik.datasets.reference import has_pliks_model, self_check, with_reference
from mflikeplik.model.binding import Templates
from mflikeplik.model.binning import Bins, slices_of
from mflikeplik.model.spectrum import ALL_KINDS, B_KINDS, Spectrum, band_named
from mflikeplik.planck.sky import fgspectra_templates
from mflikeplik.planck.spectra import PLIK_RANGES, plik_spectrum
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError, blame
from mflikeplik.support.files import atomic_folder
from mflikeplik.support.matrices import is_stiff
from mflikeplik.support.text import Table, read_table, write_table

# Version 2 adds windows, 3 the bands and the model, and 4 the spectra with B. The lowest that holds
# a dataset is written.
VERSION = 4
MANIFEST = "manifest.yaml"
_BANDPOWERS = "bandpowers.txt"
_CORRELATION = "correlation.npy"
_FOREGROUNDS = "foregrounds.txt"
_SYSTEMATICS = "systematics.txt"
_REFERENCE = "reference.txt"
_WINDOWS = "windows.npy"
_FILES = (
    *(MANIFEST, _BANDPOWERS, _CORRELATION, _FOREGROUNDS, _SYSTEMATICS, _REFERENCE, _WINDOWS),
    *(stored_model.MODEL, stored_model.ARRAYS),
)
_EDITED = "edited"


class _Point(Document):
    chi2: float
    nuisance: dict[str, float]


class _Manifest(Document):
    format: Literal["mflikeplik dataset"]
    version: int
    approximation: str
    provenance: dict[str, str]
    foregrounds: Literal["stored", "fgspectra", "none"]
    bands: list[str] | None = None  # from version 3, as is the next
    te: Literal["mean", "apart"] | None = None
    windows: dict[str, int] | None = None  # the last multipole of each spectrum that has them
    checksums: dict[str, str]
    reference: _Point


_Namer = Callable[[str], Spectrum]


def _namer(bands: list[str] | None) -> _Namer:
    """What reads a spectrum's name: one between these bands, or else one of Plik's."""
    if bands is None:
        return plik_spectrum
    names = [band_named(band) for band in bands]
    spectra = {
        str(s).lower(): s for s in (Spectrum(*each) for each in product(ALL_KINDS, names, names))
    }

    def named(label: str) -> Spectrum:
        if label.lower() not in spectra:
            raise InputError(
                f"'{label}' is not a spectrum of the `bands` in {MANIFEST}. Write it as "
                f"TT_{bands[0]}x{bands[-1]}, with any kind and two of {', '.join(bands)}."
            )
        return spectra[label.lower()]

    return named


def _read_bandpowers(
    path: Path, named: _Namer
) -> tuple[tuple[dict[Spectrum, Bins], Array, Array], str]:
    table = read_table(path, labelled=True)
    lmin, lmax = table.integers("lmin"), table.integers("lmax")
    values, errors = table.column("cl"), table.column("error")
    rows: dict[Spectrum, list[int]] = {}
    with blame(path):
        for row, label in enumerate(table.labels):
            rows.setdefault(named(label), []).append(row)
    if [row for block in rows.values() for row in block] != list(range(len(values))):
        raise InputError(f"{path}: each spectrum's rows must stay together. Restore their order.")
    if (errors <= 0).any():
        raise InputError(f"{path}: an error is not positive. Mend or restore the file.")
    bins = {spectrum: Bins(lmin[block], lmax[block]) for spectrum, block in rows.items()}
    return (bins, values, errors), checksum_of(
        lmin.astype(float), lmax.astype(float), values, errors
    )


def _load_array(path: Path) -> Array:
    try:
        with path.open("rb") as file:
            return np.lib.format.read_array(file, allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Restore it.") from None


def _read_windows(path: Path) -> tuple[Array, str]:
    windows = _load_array(path)
    if windows.ndim != 2 or windows.dtype.kind != "f":
        raise InputError(f"{path} is not a matrix of real numbers. Restore it.")
    return windows.astype(float), checksum_of(windows)


def _with_windows(
    bins: dict[Spectrum, Bins], windows: Array, reach: dict[str, int], named: _Namer
) -> dict[Spectrum, Bins]:
    """``windows`` has the rows of the spectra that ``reach`` names, in the order of the bins."""
    ends = {named(name): last for name, last in reach.items()}
    rows = slices_of({spectrum: own for spectrum, own in bins.items() if spectrum in ends})
    if (
        rows.keys() != ends.keys()
        or len(windows) != sum(len(bins[spectrum]) for spectrum in rows)
        or not all(0 < ends[spectrum] < windows.shape[1] for spectrum in rows)
        or any(windows[at, ends[spectrum] + 1 :].any() for spectrum, at in rows.items())
    ):
        raise InputError(
            f"{_WINDOWS} must have a row for each bin of the spectra under `windows` in "
            f"{MANIFEST}, from ell = 0 to the multipole that is given there. Restore them."
        )
    return bins | {
        spectrum: replace(bins[spectrum], windows=windows[at, : ends[spectrum] + 1].copy())
        for spectrum, at in rows.items()
    }


def _read_correlation(path: Path) -> tuple[Array, str]:
    upper = _load_array(path)
    size = int(np.sqrt(2 * upper.size))
    if upper.shape != (size * (size + 1) // 2,) or upper.dtype.kind != "f":
        raise InputError(f"{path} is not the upper triangle of a matrix. Restore it.")
    matrix = np.empty((size, size))
    mask = ~np.tri(size, k=-1, dtype=bool)
    matrix[mask] = matrix.T[mask] = upper
    return matrix, checksum_of(upper)


def _named_columns(table: Table) -> tuple[dict[str, Array], str]:
    ell = table.integers("ell")
    names = sorted(name.lower() for name in table.names if name.lower() != "ell")
    columns = {name: from_zero(table.path, ell, table.column(name)) for name in names}
    return columns, checksum_of(*columns.values())


def _read_templates(path: Path, named: _Namer) -> tuple[Templates, str]:
    columns, checksum = _named_columns(read_table(path))
    templates: Templates = {}
    with blame(path):
        for name, cl in columns.items():
            component, _, label = name.partition(":")
            spectrum = named(label)
            if spectrum in templates.setdefault(component, {}):
                raise InputError(f"Two columns hold '{component}:{spectrum}'. Keep one.")
            templates[component][spectrum] = cl
    return templates, checksum


def _read_reference(path: Path) -> tuple[dict[str, Array], str]:
    return _named_columns(read_table(path))


def _readers(named: _Namer) -> dict[str, Callable[[Path], tuple[object, str]]]:
    return {
        _BANDPOWERS: partial(_read_bandpowers, named=named),
        _CORRELATION: _read_correlation,
        _FOREGROUNDS: partial(_read_templates, named=named),
        _SYSTEMATICS: partial(_read_templates, named=named),
        _REFERENCE: _read_reference,
        _WINDOWS: _read_windows,
    }


def has_own_model(folder: Path) -> bool:
    """Whether a folder holds a model of its own, as one of Plik's spectra need not."""
    return (folder / stored_model.MODEL).exists()


def read(folder: Path, *, check_chi2: bool = True) -> Dataset:
    """Read a dataset, checking each file's checksum and the chi2 at the reference point."""
    manifest = read_document(folder / MANIFEST, _Manifest, VERSION)
    named = _namer(manifest.bands)

    def verify(name: str, checksum: str) -> None:
        if manifest.checksums.get(name) not in (checksum, _EDITED):
            raise InputError(
                f"{folder / name} does not hold the numbers that {MANIFEST} lists: it was changed, "
                "cut short or saved with fewer digits. Restore it or, if the change is meant, "
                f"set its checksum in {MANIFEST} to '{_EDITED}'."
            )

    def templates(name: str) -> Templates:
        content, checksum = _read_templates(folder / name, named)
        verify(name, checksum)
        return content

    (bins, bandpowers, errors), checksum = _read_bandpowers(folder / _BANDPOWERS, named)
    verify(_BANDPOWERS, checksum)
    correlation, checksum = _read_correlation(folder / _CORRELATION)
    verify(_CORRELATION, checksum)
    dls, checksum = _read_reference(folder / _REFERENCE)
    verify(_REFERENCE, checksum)
    if len(correlation) != len(errors):
        raise InputError(
            f"{folder / _BANDPOWERS} has {len(errors)} rows, but {_CORRELATION} has "
            f"{len(correlation)}. Restore them; to drop bins, use the likelihood's cuts."
        )
    if manifest.windows or _WINDOWS in manifest.checksums:
        windows, checksum = _read_windows(folder / _WINDOWS)
        verify(_WINDOWS, checksum)
        bins = _with_windows(bins, windows, manifest.windows or {}, named)
    elif (folder / _WINDOWS).exists():
        raise InputError(
            f"{folder / _WINDOWS} would not be read, as {MANIFEST} has no `windows`. List the "
            "last multipole of each spectrum's windows there, or remove the file."
        )
    has_systematics = _SYSTEMATICS in manifest.checksums or (folder / _SYSTEMATICS).exists()
    stored = manifest.foregrounds == "stored"
    if not stored and (folder / _FOREGROUNDS).exists():
        raise InputError(
            f"{folder / _FOREGROUNDS} would not be read, as {MANIFEST} says `foregrounds: "
            f"{manifest.foregrounds}`. Change that to `stored`, or remove the file."
        )
    foregrounds = deepcopy(fgspectra_templates()) if manifest.foregrounds == "fgspectra" else {}
    own: dict[str, Any] = {}
    if manifest.bands is not None:
        bands = tuple(map(band_named, manifest.bands))
        model, passbands, checksums = stored_model.read(folder, bands)
        for name, checksum in checksums.items():
            verify(name, checksum)
        own = {
            "model": model,
            "bands": bands,
            "passbands": passbands,
            "te_apart": manifest.te == "apart",
        }
    elif (folder / stored_model.MODEL).exists():
        raise InputError(
            f"{folder / stored_model.MODEL} would not be read, as {MANIFEST} has no `bands`. "
            "Remove it, and write the dataset anew with `mflikeplik export --model`."
        )
    try:
        dataset = Dataset(
            bins=bins,
            bandpowers=bandpowers,
            covariance=correlation * np.outer(errors, errors),
            foregrounds=templates(_FOREGROUNDS) if stored else foregrounds,
            systematics=templates(_SYSTEMATICS) if has_systematics else {},
            provenance=manifest.provenance,
            approximation=manifest.approximation,
            reference=Reference(dls, manifest.reference.nuisance, manifest.reference.chi2),
            **own,
        )
    except UnreadTemplate as error:
        file = folder / (_FOREGROUNDS if error.is_foreground else _SYSTEMATICS)
        raise InputError(f"{file}: {error}") from None
    if edited := [name for name, value in manifest.checksums.items() if value == _EDITED]:
        note = f"{dataset.approximation} Edited since it was made: {', '.join(edited)}."
        dataset = replace(dataset, approximation=note.strip())
        return with_reference(dataset, dls, manifest.reference.nuisance)
    if check_chi2:
        self_check(dataset)
    return dataset


def _write_columns(path: Path, columns: dict[str, Array], comment: str) -> None:
    size = min(map(len, columns.values()))
    table = [np.arange(2, size), *(column[2:size] for column in columns.values())]
    write_table(path, table, comment, " ".join(["ell", *columns]))


def _write_templates(path: Path, templates: Templates, lmax: int) -> None:
    columns = {
        f"{component}:{spectrum}": np.pad(cl, (0, max(0, lmax + 1 - len(cl))))
        for component, by_spectrum in templates.items()
        for spectrum, cl in by_spectrum.items()
    }
    if columns:
        _write_columns(path, columns, "C_ell in muK^2 at unit amplitude")


def _write_bandpowers(path: Path, dataset: Dataset) -> None:
    bins = dataset.bins
    columns: list[Iterable[Any]] = [
        [str(spectrum) for spectrum in bins for _ in range(len(bins[spectrum]))],
        np.concatenate([b.lmin for b in bins.values()]),
        np.concatenate([b.lmax for b in bins.values()]),
        dataset.bandpowers,
        dataset.errors,
    ]
    comment = "Means of C_ell in muK^2 over lmin <= ell <= lmax, with weights ell(ell+1)"
    if dataset.windowed:
        comment = f"C_ell in muK^2 through the windows of {_WINDOWS}, where a spectrum has them"
    write_table(path, columns, comment, "spectrum lmin lmax cl error")


def write(dataset: Dataset, folder: Path, *, compact: bool = False) -> None:
    """Write a dataset that has a reference point. The folder appears whole or not at all.

    ``compact`` rounds the correlations to float32 if they can bear it, and leaves the foreground
    templates out, to be built from fgspectra on loading. They must then be fgspectra's.
    """
    if (point := dataset.reference) is None:
        raise InputError(f"{folder}: a dataset needs a reference point before it is written.")
    refuse_foreign(folder, _FILES)
    scale = np.outer(dataset.errors, dataset.errors)
    single = compact and not is_stiff(dataset.cholesky)
    correlation = (dataset.covariance / scale).astype("<f4" if single else "<f8")
    np.fill_diagonal(correlation, 1.0)
    if single:
        dataset = replace(dataset, covariance=correlation * scale)
    chi2 = self_check(with_reference(dataset, point.dls, point.nuisance))
    lmax, windowed = dataset.reach, {s: dataset.bins[s] for s in dataset.windowed}
    is_pliks = has_pliks_model(dataset) and dataset.bins.keys() <= PLIK_RANGES.keys()
    bands = None if is_pliks and not dataset.passbands else [*map(str, dataset.bands)]
    has_b = any(spectrum.kind in B_KINDS for spectrum in dataset.bins)
    absent: Any = "fgspectra" if compact or bands is None else "none"
    with atomic_folder(folder) as scratch:
        of_model = {} if bands is None else stored_model.write(dataset, scratch)
        _write_bandpowers(scratch / _BANDPOWERS, dataset)
        np.save(scratch / _CORRELATION, correlation[np.triu_indices(len(correlation))])
        if windowed:
            np.save(scratch / _WINDOWS, np.vstack([b.matrix(lmax) for b in windowed.values()]))
        _write_templates(scratch / _FOREGROUNDS, {} if compact else dataset.foregrounds, lmax)
        _write_templates(scratch / _SYSTEMATICS, dataset.systematics, lmax)
        dls = {k: np.pad(dl, (0, max(0, lmax + 1 - len(dl)))) for k, dl in point.dls.items()}
        _write_columns(scratch / _REFERENCE, dls, "D_ell of the CMB in muK^2")
        manifest = _Manifest(
            format="mflikeplik dataset",
            version=4 if has_b else 3 if bands else 2 if windowed else 1,
            approximation=dataset.approximation,
            provenance=dataset.provenance,
            foregrounds="stored" if (scratch / _FOREGROUNDS).exists() else absent,
            bands=bands,
            te=None if bands is None else "apart" if dataset.te_apart else "mean",
            windows={str(s): bins.reach for s, bins in windowed.items()} or None,
            checksums={
                name: reader(scratch / name)[1]
                for name, reader in _readers(_namer(bands)).items()
                if (scratch / name).exists()
            }
            | of_model,
            reference=_Point(chi2=chi2, nuisance=dict(point.nuisance)),
        )
        text = yaml.safe_dump(manifest.model_dump(exclude_none=True), sort_keys=False, width=100)
        (scratch / MANIFEST).write_text(text, encoding="utf-8")
        read(scratch)
