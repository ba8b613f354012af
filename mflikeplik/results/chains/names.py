"""One name and one label for each parameter, whichever code wrote the chain.

The names are Cobaya's, with CAMB as the theory and Plik as the likelihood.
"""

from collections.abc import Iterable, Mapping
from itertools import combinations_with_replacement
from typing import TypeVar

import numpy as np

from mflikeplik.planck.spectra import FREQUENCIES
from mflikeplik.support.arrays import Array

BASE = ("ombh2", "omch2", "theta_MC_100", "tau", "logA", "ns")
DERIVED = ("H0", "omegam", "sigma8", "S8", "zre", "rdrag", "age", "r02")

COSMOLOGY_LABELS = {
    "ombh2": r"\Omega_\mathrm{b} h^2",
    "omch2": r"\Omega_\mathrm{c} h^2",
    "theta_MC_100": r"100\,\theta_\mathrm{MC}",
    "theta_s_100": r"100\,\theta_\mathrm{s}",
    "tau": r"\tau",
    "logA": r"\ln(10^{10} A_\mathrm{s})",
    "ns": r"n_\mathrm{s}",
    "nnu": r"N_\mathrm{eff}",
    "nrun": r"n_\mathrm{run}",
    "Alens": r"A_\mathrm{L}",
    "omk": r"\Omega_K",
    "mnu": r"\Sigma m_\nu\ [\mathrm{eV}]",
    "r": r"r",
    "r02": r"r_{0.002}",
    "w": r"w_0",
    "wa": r"w_a",
    "H0": r"H_0\ [\mathrm{km\,s^{-1}\,Mpc^{-1}}]",
    "omegam": r"\Omega_\mathrm{m}",
    "sigma8": r"\sigma_8",
    "S8": r"S_8",
    "zre": r"z_\mathrm{re}",
    "rdrag": r"r_\mathrm{drag}\ [\mathrm{Mpc}]",
    "age": r"\mathrm{Age}\ [\mathrm{Gyr}]",
}

# What CosmoMC, CLASS and MontePython call the same quantity. CLASS's theta_s is not theta_MC, and
# its N_ur is not N_eff.
_COSMOLOGY_ALIASES = {
    "ombh2": ("omegabh2", "omega_b"),
    "omch2": ("omegach2", "omega_cdm"),
    "theta_MC_100": ("theta",),
    "theta_s_100": ("theta_s_1e2", "100*theta_s", "100theta_s"),
    "tau": ("tau_reio",),
    "logA": ("ln_A_s_1e10", "ln10^{10}A_s"),
    "As": ("A_s",),
    "ns": ("n_s",),
    "nnu": ("N_eff", "Neff"),
    "nrun": ("alpha_s",),
    "Alens": ("A_L",),
    "omk": ("omegak", "Omega_k"),
    "mnu": ("M_tot",),
    "w": ("w0_fld",),
    "wa": ("wa_fld",),
    "omegam": ("Omega_m",),
    "omega_de": ("omegal", "Omega_Lambda"),
    "zre": ("zrei", "z_reio"),
    "rdrag": ("rs_drag", "rs_d"),
    "YHe": ("yheused",),
}


def _plik_names_in_cosmomc() -> dict[str, str]:
    """CosmoMC's name for each of Plik's nuisance parameters. Their units are the same."""
    names = {
        "A_planck": "calPlanck",
        "A_pol": "calPol",
        "calib_100T": "cal0",
        "calib_217T": "cal2",
        "A_cib_217": "acib217",
        "cib_index": "ncib",
        "xi_sz_cib": "xi",
        "A_sz": "asz143",
        "ksz_norm": "aksz",
        "galf_TE_index": "galfTEindex",
        "galf_EE_index": "galfEEindex",
    }
    for index, freq in enumerate(FREQUENCIES):
        names[f"calib_{freq}P"] = f"calEE{index}"
        names[f"A_cnoise_e2e_{freq}_{freq}_EE"] = f"Acnoisee2e{freq}"
    for a, b in combinations_with_replacement(FREQUENCIES, 2):
        once = str(a) if a == b else f"{a}_{b}"
        joined = once.replace("_", "")
        names[f"galf_TE_A_{once}"] = f"galfTE{joined}"
        names[f"galf_EE_A_{once}"] = f"galfEE{joined}"
        names[f"A_sbpx_{a}_{b}_EE"] = f"Asbpx{joined}EE"
        if a == b or a != 100:
            names[f"gal545_A_{once}"] = f"kgal{joined}"
            names[f"ps_A_{a}_{b}"] = f"aps{joined}"
            names[f"A_sbpx_{a}_{b}_TT"] = f"Asbpx{joined}TT"
    return names


_PLIK_ALIASES = _plik_names_in_cosmomc()
NUISANCE = frozenset(_PLIK_ALIASES)

_STANDARD = (
    {name: name for name in (*COSMOLOGY_LABELS, *_COSMOLOGY_ALIASES, *NUISANCE)}
    | {alias: name for name, aliases in _COSMOLOGY_ALIASES.items() for alias in aliases}
    | {alias: name for name, alias in _PLIK_ALIASES.items()}
)

# Parameters that some runs sample in place of a base parameter: another scale, same quantity.
RESCALED = {"cosmomc_theta": "theta_MC_100", "As": "logA"}

# Other coordinates of base LCDM, beside the base and the derived parameters.
_LCDM_COORDINATES = (
    *("theta_s_100", "theta_s", "thetastar", "theta_star_100", "100*theta_star", "100theta_star"),
    *("h", "omega_de", "omegamh2", "omega_m", "omegab", "Omega_b", "omegac", "Omega_cdm"),
    *("As_1e9", "A_s_1e9", "clamp", "exp_m_2_tau_As"),
)

# Far wider than any posterior, and narrower than the factors by which samplers scale a column.
PHYSICAL_RANGES = {
    "ombh2": (1e-3, 0.2),
    "omch2": (2e-3, 1.0),
    "theta_MC_100": (0.3, 3.0),
    "theta_s_100": (0.3, 3.0),
    "logA": (0.5, 7.0),
    "ns": (0.3, 3.0),
    "H0": (10.0, 300.0),
    "A_planck": (0.3, 3.0),
    "calib_100T": (0.3, 3.0),
    "calib_217T": (0.3, 3.0),
}

_IN_MICROKELVIN_SQUARED = ("A_cib", "A_sz", "ksz_", "ps_A", "gal545_A", "galf_TE_A", "galf_EE_A")

Value = TypeVar("Value", float, Array)


def standard_name(name: str, renames: Iterable[str] = ()) -> str:
    """Our name for a parameter, from its own or else from its ``renames``."""
    return next((_STANDARD[known] for known in (name, *renames) if known in _STANDARD), name)


def standard_names(renames: Mapping[str, Iterable[str]]) -> dict[str, str]:
    """The standard name of each of a run's parameters, or its own where another has that one."""
    names: dict[str, str] = {}
    for name, others in renames.items():
        standard = standard_name(name, others)
        names[name] = name if standard in renames or standard in names.values() else standard
    return names


def is_within_lcdm(name: str) -> bool:
    """Whether a chain can sample this parameter and still be of base LCDM with Plik."""
    return standard_name(name) in {*BASE, *DERIVED, *RESCALED, *NUISANCE, *_LCDM_COORDINATES}


def with_equivalents(values: Mapping[str, Value]) -> dict[str, Value]:
    """Add the standard parameters that are absent but follow from those present."""
    added: dict[str, Value] = {}
    if "cosmomc_theta" in values:
        added["theta_MC_100"] = 100 * values["cosmomc_theta"]
    if "As" in values and np.all(values["As"] > 0):
        added["logA"] = np.log(1e10 * values["As"])
    if "h" in values and np.all((values["h"] > 0.1) & (values["h"] < 3)):
        added["H0"] = 100 * values["h"]
    if "sigma8" in values and "omegam" in values:
        added["S8"] = values["sigma8"] * np.sqrt(values["omegam"] / 0.3)
    return added | dict(values)


def with_camb_inputs(values: Mapping[str, float]) -> dict[str, float]:
    """Add what CAMB takes in place of theta_MC_100 and logA, which runs often do not save."""
    added = {}
    if "theta_MC_100" in values:
        added["cosmomc_theta"] = values["theta_MC_100"] / 100
    if "logA" in values:
        added["As"] = 1e-10 * float(np.exp(values["logA"]))
    return added | dict(values)


def label(name: str, own_label: str | None) -> str:
    """LaTeX for an axis, without dollars and with the unit; ``own_label`` is the chain's."""
    if name in COSMOLOGY_LABELS:
        return COSMOLOGY_LABELS[name]
    symbol = own_label or plain_label(name)
    if name in NUISANCE and name.startswith(_IN_MICROKELVIN_SQUARED):
        return symbol + r"\ [\mu\mathrm{K}^2]"
    return symbol


def plain_label(name: str) -> str:
    """LaTeX that shows the name itself."""
    letters = "".join(c if c.isalnum() else r"\_" for c in name)
    return rf"\mathrm{{{letters}}}"
