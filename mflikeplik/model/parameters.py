"""Plik's 47 nuisance parameters, under the names that Cobaya gives them."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches

from mflikeplik.model.spectrum import PLIK_RANGES, Spectrum
from mflikeplik.support.errors import InputError

Nuisance = Mapping[str, float]


def pair_label(spectrum: Spectrum) -> str:
    """The frequencies as dust amplitudes name them: ``100`` or ``100_143``."""
    _, first, second = spectrum
    return str(first) if first == second else f"{first}_{second}"


def subpixel_amplitude(spectrum: Spectrum) -> str | None:
    """The parameter that scales a spectrum's sub-pixel template, if there is one."""
    kind, first, second = spectrum
    return None if kind == "TE" else f"A_sbpx_{first}_{second}_{kind}"


def correlated_noise_amplitude(spectrum: Spectrum) -> str | None:
    """The parameter that scales a spectrum's correlated-noise template, if there is one."""
    kind, first, second = spectrum
    return f"A_cnoise_e2e_{first}_{second}_EE" if kind == "EE" and first == second else None


# The values at which Planck holds these fixed (Planck 2018 V, table 16).
FIXED: Nuisance = {
    "cib_index": -1.3,
    "galf_EE_index": -2.4,
    "galf_TE_index": -2.4,
    "galf_EE_A_100": 0.055,
    "galf_EE_A_100_143": 0.040,
    "galf_EE_A_100_217": 0.094,
    "galf_EE_A_143": 0.086,
    "galf_EE_A_143_217": 0.21,
    "galf_EE_A_217": 0.70,
    "calib_100P": 1.021,
    "calib_143P": 0.966,
    "calib_217P": 1.040,
    "A_pol": 1.0,
} | {
    name: 1.0
    for amplitude in (subpixel_amplitude, correlated_noise_amplitude)
    for spectrum in PLIK_RANGES
    if (name := amplitude(spectrum))
}

# Planck's best fit of LCDM to TT,TE,EE + lowl + lowE, rounded.
FIDUCIAL: Nuisance = {
    "A_planck": 1.00061,
    "calib_100T": 0.99969,
    "calib_217T": 0.99816,
    "A_cib_217": 47.17,
    "xi_sz_cib": 0.419,
    "A_sz": 7.229,
    "ksz_norm": 0.007,
    "ps_A_100_100": 250.5,
    "ps_A_143_143": 47.41,
    "ps_A_143_217": 47.34,
    "ps_A_217_217": 119.81,
    "gal545_A_100": 8.863,
    "gal545_A_143": 11.098,
    "gal545_A_143_217": 19.83,
    "gal545_A_217": 95.11,
    "galf_TE_A_100": 0.1142,
    "galf_TE_A_100_143": 0.1345,
    "galf_TE_A_100_217": 0.4821,
    "galf_TE_A_143": 0.2244,
    "galf_TE_A_143_217": 0.6636,
    "galf_TE_A_217": 2.081,
    **FIXED,
}

# A sky with no foregrounds.
NO_FOREGROUNDS: Nuisance = {
    name: 0.0
    for name in FIDUCIAL
    if name.startswith(("A_cib", "A_sz", "ksz", "xi_", "ps_A", "gal545", "galf_EE_A", "galf_TE_A"))
}


def check_names(given: Iterable[str], needed: Iterable[str]) -> None:
    """Refuse a name that Plik does not have, and the absence of one that is needed."""
    given = set(given)
    for name in sorted(given - FIDUCIAL.keys()):
        guess = get_close_matches(name, FIDUCIAL, n=1)
        cure = f"Did you mean '{guess[0]}'?" if guess else "Leave it out."
        raise InputError(f"'{name}' is not a nuisance parameter of Plik. {cure}")
    if missing := [name for name in needed if name not in given]:
        raise InputError(f"No value for {', '.join(missing)}. Only fixed ones may be left out.")
