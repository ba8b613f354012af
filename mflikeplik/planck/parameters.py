"""Plik's 47 nuisance parameters, under the names that Cobaya gives them."""

from collections.abc import Mapping

from mflikeplik.planck.spectra import PLIK_RANGES

OVERALL = "A_planck"


# The values at which Planck holds these fixed (Planck 2018 V, table 16).
FIXED: Mapping[str, float] = {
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
    f"A_{name}_{a}_{b}_{kind}": 1.0
    for name in ("sbpx", "cnoise_e2e")
    for kind, a, b in PLIK_RANGES
    if (kind != "TE" if name == "sbpx" else kind == "EE" and a == b)
}

# Planck's best fit of LCDM to TT,TE,EE + lowl + lowE, rounded.
FIDUCIAL: Mapping[str, float] = {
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
NO_FOREGROUNDS: Mapping[str, float] = {
    name: 0.0
    for name in FIDUCIAL
    if name.startswith(("A_cib", "A_sz", "ksz", "xi_", "ps_A", "gal545", "galf_EE_A", "galf_TE_A"))
}
