"""SACC: bandpowers, their windows and the covariance in one FITS file. Export only.

Tracers and data types are named as in the Simons Observatory's files, but the values are C_ell
in muK^2, not D_ell. SACC has no place for the foreground and systematics templates.
"""

from pathlib import Path

import numpy as np

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file

# The data type of each kind of spectrum, and the spins of its two tracers.
_TYPES = {"TT": ("cl_00", 0, 0), "EE": ("cl_ee", 2, 2), "TE": ("cl_0e", 0, 2)}

_CONVENTIONS = {
    "values": "C_ell in muK^2, with foregrounds, systematics and calibration errors still in",
    "windows": "act on C_ell from ell = 0",
    "cross_spectra": "cl_0e is the mean of TE and ET",
    "tracers": "nominal frequencies, not measured bandpasses; beams are divided out",
}


def write(dataset: Dataset, path: Path) -> None:
    """Write the dataset, keeping the order of its data vector."""
    try:
        import sacc
    except ImportError:
        raise InputError("SACC export needs the sacc library: pip install sacc") from None
    data = sacc.Sacc()
    ell = np.arange(max(bins.last for bins in dataset.bins.values()) + 1)
    for spectrum, bins in dataset.bins.items():
        data_type, *spins = _TYPES[spectrum.kind]
        tracers = []
        for freq, spin in zip((spectrum.freq1, spectrum.freq2), spins, strict=True):
            tracers.append(f"planck_{freq}_s{spin}")
            if tracers[-1] not in data.tracers:
                data.add_tracer(
                    "NuMap",
                    tracers[-1],
                    quantity="cmb_polarization" if spin else "cmb_temperature",
                    spin=spin,
                    nu=[float(freq)],
                    bandpass=[1.0],
                    ell=ell,
                    beam=np.ones(len(ell)),
                    map_unit="uK_CMB",
                )
        window = sacc.BandpowerWindow(ell[: bins.last + 1], bins.matrix(bins.last).T)
        values = dataset.bandpowers[dataset.slices[spectrum]]
        data.add_ell_cl(data_type, *tracers, bins.ell, values, window=window)
    data.add_covariance(dataset.covariance)
    notes = {f"provenance_{key}": text for key, text in dataset.provenance.items()}
    notes |= _CONVENTIONS | {"approximation": dataset.approximation or "none"}
    data.metadata.update({_ascii(key): _ascii(text) for key, text in notes.items()})
    with atomic_file(path) as scratch:
        data.save_fits(str(scratch))


def _ascii(text: str) -> str:
    """FITS holds printable ASCII only."""
    return " ".join(text.split()).encode("ascii", "backslashreplace").decode()
