"""SACC: bandpowers, their windows and the covariance in one FITS file. This module writes it.

Tracers and data types are named as in the Simons Observatory's files. The values are either C_ell,
as a Dataset holds them, or D_ell, as MFLike takes them. SACC has no place for the foreground and
systematics templates.
"""

import json
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.model.passband import Passband
from mflikeplik.model.spectrum import Band, Spectrum, bands_of
from mflikeplik.support.arrays import cl_from_dl
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file

# The data type of each kind of spectrum, and the spins of its two tracers.
_TYPES = {"TT": ("cl_00", 0, 0), "EE": ("cl_ee", 2, 2), "TE": ("cl_0e", 0, 2)}

MEAN_OF_TE = "cl_0e is the mean of TE and ET"
_WINDOWS = {
    "C_ell": "act on C_ell from ell = 0",
    "D_ell": "act on D_ell = ell (ell + 1) C_ell / 2 pi, all on one grid from ell = 2",
}


def library() -> Any:
    try:
        import sacc
    except ImportError:
        raise InputError("A SACC file needs the sacc library: pip install sacc") from None
    return sacc


def _experiment(band: Band) -> str:
    return f"planck_{band}" if isinstance(band, int) else band


def _in_order(dataset: Dataset) -> list[Band]:
    return sorted(bands_of(dataset.bins), key=lambda b: b if isinstance(b, int) else np.inf)


def _as_mflike_lists(
    spectrum: Spectrum, bands: list[Band], te_apart: bool
) -> tuple[str, Band, Band]:
    """It names a pair of bands once, and calls the other order of their TE their ET."""
    kind, a, b = spectrum
    return (
        ("ET", b, a) if te_apart and kind == "TE" and bands.index(a) > bands.index(b) else spectrum
    )


def mflike_options(dataset: Dataset) -> dict[str, Any]:
    """The options with which MFLike reads all of the D_ell file.

    Where TE is already the mean of TE and ET, `symmetrize` makes the model that mean too.
    """
    bands = _in_order(dataset)
    pairs: dict[tuple[int, int], list[str]] = {}
    for spectrum in dataset.bins:
        kind, first, second = _as_mflike_lists(spectrum, bands, dataset.te_apart)
        pairs.setdefault((bands.index(first), bands.index(second)), []).append(kind)
    kinds = [k for k in ("TT", "TE", "ET", "EE") if any(k in own for own in pairs.values())]
    return {
        "lmax_theory": dataset.reach,
        "requested_cls": list(dict.fromkeys(kind.replace("ET", "TE").lower() for kind in kinds)),
        "defaults": {
            "polarizations": kinds,
            "scales": {kind: [1, dataset.reach + 1] for kind in kinds},
            "symmetrize": not dataset.te_apart,
        },
        "data": {
            "experiments": [*map(_experiment, bands)],
            "spectra": [
                {"experiments": [_experiment(bands[i]) for i in pair], "polarizations": own}
                for pair, own in sorted(pairs.items())
            ],
        },
    }


def _passbands(dataset: Dataset) -> dict[Band, Passband]:
    if dataset.model is None:
        return dataset.passbands
    return {band: dataset.binding.passband(band) for band in bands_of(dataset.bins)}


def write(dataset: Dataset, path: Path, convention: Literal["C_ell", "D_ell"]) -> None:
    """Write the dataset, keeping the order of its data vector.

    A bandpower of C_ell has weights ell (ell + 1). So it is a fixed multiple of the plain mean of
    D_ell over its bin, and the two conventions give the same chi2. A bandpower with a window is
    multiplied by the same number, and so is its window.
    """
    sacc = library()
    data = sacc.Sacc()
    ell = np.arange(dataset.reach + 1)

    passbands, order = _passbands(dataset), _in_order(dataset)

    def tracer(band: Band, spin: int) -> str:
        name, passband = f"{_experiment(band)}_s{spin}", passbands[band]
        beam = passband.beams.get("E" if spin else "T", np.ones(len(ell)))
        if name not in data.tracers:
            data.add_tracer(
                "NuMap",
                name,
                quantity="cmb_polarization" if spin else "cmb_temperature",
                spin=spin,
                nu=passband.nu,
                bandpass=passband.response,
                ell=np.arange(len(beam)),
                beam=beam,
                map_unit="uK_CMB",
            )
        return name

    scale = np.ones(len(dataset.bandpowers))
    for spectrum, bins in dataset.bins.items():
        data_type, *spins = _TYPES[spectrum.kind]
        span = dataset.slices[spectrum]
        if convention == "C_ell":
            window = sacc.BandpowerWindow(ell[: bins.reach + 1], bins.matrix(bins.reach).T)
        else:
            weights = cl_from_dl(bins.matrix(dataset.reach))[:, 2:]
            scale[span] = bins.to_dl
            window = sacc.BandpowerWindow(ell[2:], weights.T * scale[span])
            for band in spectrum.bands:  # MFLike looks up both bandpasses, whatever the spectra.
                for spin in (0, 2):
                    tracer(band, spin)
        kind, *bands = _as_mflike_lists(spectrum, order, dataset.te_apart)
        tracers = map(tracer, bands, spins[::-1] if kind == "ET" else spins)
        values = dataset.bandpowers[span] * scale[span]
        data.add_ell_cl(data_type, *tracers, bins.ell, values, window=window)
    data.add_covariance(dataset.covariance * np.outer(scale, scale))
    measured = "nominal frequencies, not measured bandpasses"
    if any(len(passband.nu) > 1 for passband in passbands.values()):
        measured = "bandpasses for a source of uniform spectral radiance"
    notes = {f"provenance_{key}": text for key, text in dataset.provenance.items()}
    notes |= {
        "convention": convention,
        "values": f"{convention} in muK^2, with foregrounds, systematics and calibration errors "
        "still in",
        "windows": _WINDOWS[convention],
        "cross_spectra": "TE and ET are apart" if dataset.te_apart else MEAN_OF_TE,
        "tracers": f"{measured}; beams are divided out",
        "approximation": dataset.approximation or "none",
    }
    if convention == "D_ell":
        notes["mflike_options"] = json.dumps(mflike_options(dataset))
    data.metadata.update({_ascii(key): _ascii(text) for key, text in notes.items()})
    with atomic_file(path) as scratch:
        data.save_fits(str(scratch))


def _ascii(text: str) -> str:
    """FITS holds printable ASCII only."""
    return " ".join(text.split()).encode("ascii", "backslashreplace").decode()
