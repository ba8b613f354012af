"""Reading a SACC file as MFLike does: D_ell in muK^2, with windows, passbands and beams."""

import logging
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import ValidationError
from scipy import sparse

from mflikeplik.datasets.dataset import MOST_BANDPOWERS, Dataset
from mflikeplik.datasets.formats.common import Document, faults_in
from mflikeplik.datasets.formats.sacc import MEAN_OF_TE, library
from mflikeplik.model.binning import Bins
from mflikeplik.model.passband import Passband
from mflikeplik.model.spectrum import Band, Spectrum, band_named, bands_of, spectrum_among
from mflikeplik.support.arrays import Array, IntArray, dl_factor
from mflikeplik.support.errors import InputError, blame

_log = logging.getLogger("mflikeplik")

_KINDS = {"cl_00": "TT", "cl_ee": "EE", "cl_0e": "TE", "cl_e0": "TE"}
_SCALES = (30.0, 9000.0)  # MFLike's default
_HIGHEST = 30_000  # multipole of a window

_Kind = Literal["TT", "TE", "ET", "EE"]


class _Choice(Document):
    polarizations: list[_Kind] | None = None
    scales: dict[_Kind, tuple[float, float]] = {}  # noqa: RUF012  (pydantic copies it)
    symmetrize: bool | None = None


class _Pair(_Choice):
    experiments: tuple[str, str]


class _Data(Document):
    experiments: list[str] | None = None
    spectra: list[_Pair] | None = None


class _Options(Document):
    data: _Data = _Data()
    defaults: _Choice = _Choice()


@dataclass(frozen=True)
class Selection:
    """MFLike's options of these names. ``covariance`` is its `cov_Bbl_file`."""

    data: Mapping[str, Any] | None = None
    defaults: Mapping[str, Any] | None = None
    covariance: str | None = None


class _Points(NamedTuple):
    """One spectrum in a file: its rows of the data vector, and their multipoles."""

    rows: IntArray
    ell: Array


def is_sacc(path: Path) -> bool:
    return path.is_file() and path.name.lower().removesuffix(".gz").endswith((".fits", ".sacc"))


@lru_cache(maxsize=2)  # Cobaya asks for a likelihood's parameters before it builds it.
def _load(path: Path, _stamp: tuple[int, int]) -> Any:
    sacc = library()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*truncated")
            return sacc.Sacc.load_fits(str(path))
    except Exception as error:  # sacc and astropy raise many kinds
        raise InputError(f"{path} is not a whole SACC file ({error}). Restore it.") from None


def _open(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"There is no SACC file {path} (looked from {Path.cwd()}).")
    return _load(path.resolve(), (path.stat().st_mtime_ns, path.stat().st_size))


def _band(tracer: str) -> Band:
    return band_named(tracer.removesuffix("_s0").removesuffix("_s2"))


def _spectra_in(file: Any) -> dict[Spectrum, _Points]:
    """Those of T and E, with the band of T first in each TE."""
    rows = defaultdict(list)
    for row, point in enumerate(file.data):
        if (kind := _KINDS.get(point.data_type)) and len(point.tracers) == 2:
            first, second = point.tracers
            spins = [getattr(file.tracers[name], "spin", 0) for name in (first, second)]
            e_first = spins[0] > spins[1] if spins[0] != spins[1] else point.data_type == "cl_e0"
            bands = (second, first) if kind == "TE" and e_first else (first, second)
            rows[Spectrum(kind, *map(_band, bands))].append((point.tags.get("ell", np.nan), row))
    if not rows:
        raise InputError(f"It has no spectrum of the types {', '.join(_KINDS)}, as MFLike reads.")
    columns = {spectrum: np.transpose(sorted(own)) for spectrum, own in rows.items()}
    return {s: _Points(at.astype(np.int64), ell) for s, (ell, at) in columns.items()}


def _wanted(
    options: _Options, found: dict[Spectrum, _Points], cut: bool
) -> Iterator[tuple[Spectrum, tuple[float, float]]]:
    """Each spectrum that the options choose, and the limits of its bins' multipoles."""
    defaults, order = options.defaults, bands_of(found)
    names = options.data.experiments or [*map(str, order)]
    if unknown := set(names) - set(map(str, order)):
        raise InputError(f"It has no band {unknown.pop()}. It has {', '.join(map(str, order))}.")
    if options.data.spectra is None:
        for spectrum in (s for s in found if set(map(str, s.bands)) <= set(names)):
            is_et = spectrum.kind == "TE" and names.index(str(spectrum.freq1)) > names.index(
                str(spectrum.freq2)
            )
            kind: Any = "ET" if is_et else spectrum.kind
            if kind in (defaults.polarizations or [kind]):
                yield spectrum, defaults.scales.get(kind, _SCALES if cut else (0, np.inf))
    for pair in options.data.spectra or ():
        a, b = pair.experiments
        if pair.symmetrize not in (None, bool(defaults.symmetrize)) and a != b:
            raise InputError("`symmetrize` must be the same for all pairs. Set it in `defaults`.")
        kinds = pair.polarizations or defaults.polarizations or ["TT", "TE", "ET", "EE"]
        for kind in kinds:
            if not (kind == "ET" and a == b and "TE" in kinds):
                spectrum = spectrum_among(f"{kind}_{a}x{b}", found, te_apart=True)
                yield spectrum, (defaults.scales | pair.scales).get(kind, _SCALES)


def read(path: Path, selection: Selection) -> Dataset:
    """The bandpowers that are selected, or all, as C_ell. The dataset has no model."""
    given = {"data": selection.data or {}, "defaults": selection.defaults or {}}
    try:
        options = _Options.model_validate(given)
    except ValidationError as error:
        raise InputError(f"{faults_in(error)}. Write these options as for MFLike.") from None
    file = _open(path)
    other = (
        _open(path.parent / Path(selection.covariance).expanduser())
        if selection.covariance
        else file
    )
    found, theirs = _spectra_in(file), _spectra_in(other)
    is_mean = options.defaults.symmetrize or file.metadata.get("cross_spectra") == MEAN_OF_TE
    # Each spectrum has one set of points to average, or two if TE and ET are to be.
    chosen: dict[Spectrum, list[tuple[_Points, IntArray]]] = {}
    for spectrum, (low, high) in _wanted(options, found, any(given.values())):
        keep = (low < found[spectrum].ell) & (found[spectrum].ell < high)
        points = _Points(found[spectrum].rows[keep], found[spectrum].ell[keep])
        swapped = Spectrum(spectrum.kind, spectrum.freq2, spectrum.freq1)
        is_twin = is_mean and spectrum.kind == "TE" and swapped != spectrum and swapped in chosen
        if spectrum in chosen:
            raise InputError(f"The option `data` chooses {spectrum} twice. List each pair once.")
        if keep.any():
            entry = (points, _same_points(spectrum, points, theirs))
            chosen.setdefault(swapped if is_twin else spectrum, []).append(entry)
    if not 0 < (size := sum(len(own[0][1]) for own in chosen.values())) <= MOST_BANDPOWERS:
        raise InputError(
            f"{size} bandpowers are chosen, where 1 to {MOST_BANDPOWERS} may be. Change the "
            "options `data` and `defaults`."
        )
    return _dataset(path, file, other, chosen, te_apart=not is_mean)


def _same_points(spectrum: Spectrum, points: _Points, theirs: dict[Spectrum, _Points]) -> IntArray:
    """Their rows in the file that holds the covariance and the windows."""
    own = theirs.get(spectrum)
    if own is None or (inside := np.isin(own.ell, points.ell)).sum() != len(points.rows):
        raise InputError(f"cov_Bbl_file lacks bins of {spectrum}. Take both from one analysis.")
    return own.rows[inside]


def _dataset(
    path: Path,
    file: Any,
    other: Any,
    chosen: dict[Spectrum, list[tuple[_Points, IntArray]]],
    te_apart: bool,
) -> Dataset:
    if other.covariance is None:
        raise InputError("It has no covariance. Name the file that has it as `cov_Bbl_file`.")
    holds_cl, mean = file.metadata.get("convention") == "C_ell", file.mean
    bins, values, mixing = {}, [], []
    edges: dict[float, tuple[int, int]] = {}
    for spectrum, own in chosen.items():
        if any(not np.array_equal(points.ell, own[0][0].ell) for points, _ in own):
            raise InputError(f"To be averaged, {spectrum} and its ET need the same `scales`.")
        with blame(spectrum):
            windows = _mean_window([_windows(other, rows) for _, rows in own])
            on_cl = windows if holds_cl else windows * dl_factor(np.arange(windows.shape[1]))
            nominal = _nominal_bins(windows, own[0][0].ell, edges)
        scale = np.ones(len(nominal)) if holds_cl else 1 / nominal.to_dl
        bins[spectrum] = Bins(nominal.lmin, nominal.lmax, on_cl * scale[:, None])
        values.append(scale * np.mean([mean[points.rows] for points, _ in own], axis=0))
        shape, at = (len(scale), len(other.data)), np.arange(len(scale))
        mixing.append(
            sum(sparse.csr_array((scale / len(own), (at, rows)), shape) for _, rows in own)
        )
    matrix = sparse.vstack(mixing, format="csr")
    passbands = {band: found for band in bands_of(bins) if (found := _passband(file, band))}
    note = str(file.metadata.get("approximation", "none"))
    dataset = Dataset(
        bins,
        np.concatenate(values),
        np.ascontiguousarray(matrix @ (matrix @ np.asarray(other.covariance.dense, float)).T),
        foregrounds={},
        provenance={"source": f"the SACC file {path.name}"},
        approximation="" if note == "none" else note,
        model=None,
        bands=tuple(bands_of(_spectra_in(file))),
        passbands=passbands,
        te_apart=te_apart,
    )
    _check_units(dataset, path)
    return dataset


def _windows(file: Any, rows: IntArray) -> Array:
    """On every multipole from 0 to the last that counts."""
    tags = [file.data[row].tags for row in rows]
    if not all(hasattr(tag.get("window"), "weight") and "window_ind" in tag for tag in tags):
        raise InputError("It has no bandpower windows. Name the file that has as `cov_Bbl_file`.")
    grids = [np.asarray(tag["window"].values, float) for tag in tags]
    if any(
        (ell % 1).any() or ell.min() < 0 or ell.max() > _HIGHEST or (np.diff(ell) != 1).any()
        for ell in grids
    ):
        raise InputError(f"Its windows must be given at every multipole, up to {_HIGHEST}.")
    windows = np.zeros((len(rows), int(max(ell[-1] for ell in grids)) + 1))
    for window, tag, ell in zip(windows, tags, grids, strict=True):
        window[ell.astype(int)] = tag["window"].weight[:, tag["window_ind"]]
    windows[:, :2] = 0
    if not (np.isfinite(windows).all() and (windows.max(axis=1) > 0).all()):
        raise InputError("A window is empty or not finite. Leave that bin out with `scales`.")
    return windows[:, : np.flatnonzero(windows.any(axis=0))[-1] + 1]


def _mean_window(windows: list[Array]) -> Array:
    size = max(each.shape[1] for each in windows)
    return np.mean([np.pad(each, ((0, 0), (0, size - each.shape[1]))) for each in windows], axis=0)


def _nominal_bins(windows: Array, ell: Array, known: dict[float, tuple[int, int]]) -> Bins:
    """SACC has no edges. They are put where a window falls to half, or midway to the next.

    A bin takes those of any that is ``known`` at its multipole, so that bands share their bins.
    """
    edges = []
    for window, centre in zip(windows, ell, strict=True):
        high = np.flatnonzero(window >= window.max() / 2)
        edges.append(known.setdefault(centre, (high[0], high[-1])))
    lmin, lmax = np.transpose(edges).astype(np.int64)
    overlap, between = lmin[1:] <= lmax[:-1], np.floor((ell[1:] + ell[:-1]) / 2).astype(np.int64)
    lmax[:-1][overlap], lmin[1:][overlap] = between[overlap], between[overlap] + 1
    return Bins(lmin, np.minimum(lmax, windows.shape[1] - 1))


def _passband(file: Any, band: Band) -> Passband | None:
    """As in MFLike, E has the passband of T, and each beam is in units of T's at ell = 0."""
    names = {"T": f"{band}_s0", "E": f"{band}_s2"}
    tracers = {
        x: t
        for x, name in names.items()
        if (t := file.tracers.get(name, file.tracers.get(str(band)))) is not None
    }
    first = next(iter(tracers.values()))
    if not np.size(getattr(first, "nu", ())):
        return None
    nu, response = (np.array(column, float).ravel() for column in (first.nu, first.bandpass))
    if any(
        not np.array_equal(np.ravel(t.bandpass), response)
        for t in tracers.values()
        if hasattr(t, "bandpass")
    ):
        _log.warning("%s has another passband in E than in T. As in MFLike, T's serves both.", band)
    order, beams = np.argsort(nu), {}
    if all(np.ndim(getattr(t, "beam", ())) == 2 for t in tracers.values()) and len(nu) > 1:
        if any(
            np.shape(t.beam)[1] != len(nu) or not np.array_equal(t.ell, np.arange(len(t.beam)))
            for t in tracers.values()
        ):
            raise InputError(f"The beams of {band} need each multipole from 0, at each frequency.")
        beams = {
            x: np.array(tracers.get(x, first).beam / first.beam[0], float)[:, order] for x in "TE"
        }
    with blame(band):
        is_chromatic = any(np.ptp(beam, axis=1).any() for beam in beams.values())
        return Passband(nu[order], response[order], beams if is_chromatic else {})


def _check_units(dataset: Dataset, path: Path) -> None:
    """A file does not say what it holds. The CMB alone has over ten times these values."""
    for kind, least in {"TT": 50.0, "EE": 0.5}.items():
        values = [
            (bins.to_dl * dataset.bandpowers[dataset.slices[s]])[
                (bins.ell > 300) & (bins.ell < 1500)
            ]
            for s, bins in dataset.bins.items()
            if s.kind == kind
        ]
        if (dl := np.concatenate([[], *values])).size and np.median(np.abs(dl)) < least:
            raise InputError(
                f"Its {kind} is about {np.median(dl):.2g} near ell = 1000, far below the CMB's. "
                f"Like MFLike, this reads D_ell in muK^2: convert {path.name} from C_ell or K^2."
            )
