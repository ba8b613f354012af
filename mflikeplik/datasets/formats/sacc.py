"""SACC: bandpowers, their windows and the covariance in one FITS file. Export only.

Tracers and data types are named as in the Simons Observatory's files. The values are either C_ell,
as a Dataset holds them, or D_ell, as MFLike takes them. SACC has no place for the foreground and
systematics templates.
"""

import json
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.support.arrays import cl_from_dl
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file

# The data type of each kind of spectrum, and the spins of its two tracers.
_TYPES = {"TT": ("cl_00", 0, 0), "EE": ("cl_ee", 2, 2), "TE": ("cl_0e", 0, 2)}

_WINDOWS = {
    "C_ell": "act on C_ell from ell = 0",
    "D_ell": "act on D_ell = ell (ell + 1) C_ell / 2 pi, all on one grid from ell = 2",
}


def mflike_options(dataset: Dataset) -> dict[str, Any]:
    """The options with which MFLike reads all of the D_ell file.

    There is no ET, as TE is already the mean of both. `symmetrize` makes the model that mean too.
    """
    pairs: dict[tuple[int, int], list[str]] = {}
    for kind, first, second in dataset.bins:
        pairs.setdefault((first, second), []).append(kind)
    kinds = [kind for kind in ("TT", "TE", "EE") if any(s.kind == kind for s in dataset.bins)]
    return {
        "lmax_theory": dataset.reach,
        "requested_cls": [kind.lower() for kind in kinds],
        "defaults": {
            "polarizations": kinds,
            "scales": {kind: [1, dataset.reach + 1] for kind in kinds},
            "symmetrize": True,
        },
        "data": {
            "experiments": [f"planck_{freq}" for freq in sorted({f for p in pairs for f in p})],
            "spectra": [
                {"experiments": [f"planck_{freq}" for freq in pair], "polarizations": own}
                for pair, own in sorted(pairs.items())
            ],
        },
    }


def write(dataset: Dataset, path: Path, convention: Literal["C_ell", "D_ell"]) -> None:
    """Write the dataset, keeping the order of its data vector.

    A bandpower of C_ell has weights ell (ell + 1). So it is a fixed multiple of the plain mean of
    D_ell over its bin, and the two conventions give the same chi2. A bandpower with a window is
    multiplied by the same number, and so is its window.
    """
    try:
        import sacc
    except ImportError:
        raise InputError("SACC export needs the sacc library: pip install sacc") from None
    data = sacc.Sacc()
    ell = np.arange(dataset.reach + 1)

    def tracer(freq: int, spin: int) -> str:
        name = f"planck_{freq}_s{spin}"
        if name not in data.tracers:
            data.add_tracer(
                "NuMap",
                name,
                quantity="cmb_polarization" if spin else "cmb_temperature",
                spin=spin,
                nu=[float(freq)],
                bandpass=[1.0],
                ell=ell,
                beam=np.ones(len(ell)),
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
            for freq in spectrum[1:]:  # MFLike looks up both bandpasses, whatever the spectra.
                for spin in (0, 2):
                    tracer(freq, spin)
        tracers = map(tracer, (spectrum.freq1, spectrum.freq2), spins)
        values = dataset.bandpowers[span] * scale[span]
        data.add_ell_cl(data_type, *tracers, bins.ell, values, window=window)
    data.add_covariance(dataset.covariance * np.outer(scale, scale))
    notes = {f"provenance_{key}": text for key, text in dataset.provenance.items()}
    notes |= {
        "convention": convention,
        "values": f"{convention} in muK^2, with foregrounds, systematics and calibration errors "
        "still in",
        "windows": _WINDOWS[convention],
        "cross_spectra": "cl_0e is the mean of TE and ET",
        "tracers": "nominal frequencies, not measured bandpasses; beams are divided out",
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
