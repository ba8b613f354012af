"""Plik's bands, spectra and bins."""

from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.errors import InputError

FREQUENCIES = (100, 143, 217)

# The multipole range of each spectrum, in the order of the data vector (Li et al. 2021, table 1).
PLIK_RANGES = {
    Spectrum("TT", 100, 100): (30, 1197),
    Spectrum("TT", 143, 143): (30, 1996),
    Spectrum("TT", 143, 217): (30, 2508),
    Spectrum("TT", 217, 217): (30, 2508),
} | {
    Spectrum(kind, *pair): limits
    for kind in ("EE", "TE")
    for pair, limits in {
        (100, 100): (30, 999),
        (100, 143): (30, 999),
        (100, 217): (505, 999),
        (143, 143): (30, 1996),
        (143, 217): (505, 1996),
        (217, 217): (505, 1996),
    }.items()
}


def plik_spectrum(name: str) -> Spectrum:
    """Read a name such as ``TT_143x217`` or ``TT 143x217``: one that Plik has."""
    for spectrum in PLIK_RANGES:
        if spectrum.is_named(name) and not name.strip().upper().startswith("ET"):
            return spectrum
    known = ", ".join(map(str, PLIK_RANGES))
    raise InputError(f"'{name}' is not a spectrum of the Plik model. Use one of: {known}.")


def plik_bins() -> Bins:
    """Plik's 215 bins from ell = 30 to 2508."""
    return Bins.from_widths(30, [(5, 99), (9, 1503), (17, 2013), (33, 2508)])
