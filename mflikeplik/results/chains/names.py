"""One name and one label for each parameter, whichever code wrote the chain.

The names are Cobaya's, with CAMB as the theory and Plik as the likelihood.
"""

from collections.abc import Iterable, Mapping
from itertools import combinations_with_replacement
from typing import TypeVar

import numpy as np

from mflikeplik.model.spectrum import FREQUENCIES
from mflikeplik.support.arrays import Array

BASE = ("ombh2", "omch2", "theta_MC_100", "tau", "logA", "ns")
DERIVED = ("H0", "omegam", "sigma8", "S8", "zre", "rdrag", "age", "r02")

COSMOLOGY_LABELS = {
    "ombh2": r"\Omega_\mathrm{b} h^2",
    "omch2": r"\Omega_\mathrm{c} h^2",
    "theta_MC_100": r"100\,\theta_\mathrm{MC}",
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

# What CosmoMC and CLASS call the same quantity. CLASS's theta_s and N_ur are other quantities.
_COSMOLOGY_ALIASES = {
    "ombh2": ("omegabh2", "omega_b"),
    "omch2": ("omegach2", "omega_cdm"),
    "theta_MC_100": ("theta",),
    "tau": ("tau_reio",),
    "logA": ("ln_A_s_1e10", "ln10^{10}A_s"),
    "As": ("A_s",),
    "ns": ("n_s",),
    "nnu": ("N_eff", "Neff"),
    "nrun": ("alpha_s",),
    "Alens": ("A_L",),
    "omk": ("omegak", "Omega_k"),
    "w": ("w0_fld",),
    "wa": ("wa_fld",),
    "omegam": ("Omega_m",),
    "omega_de": ("omegal", "Omega_Lambda"),
    "zre": ("zrei", "z_reio"),
    "rdrag": ("rs_drag",),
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

_IN_MICROKELVIN_SQUARED = ("A_cib", "A_sz", "ksz_", "ps_A", "gal545_A", "galf_TE_A", "galf_EE_A")

Value = TypeVar("Value", float, Array)


def standard_name(name: str, renames: Iterable[str] = ()) -> str:
    """Our name for a parameter, from its own or else from its ``renames``."""
    return next((_STANDARD[known] for known in (name, *renames) if known in _STANDARD), name)


def with_equivalents(values: Mapping[str, Value]) -> dict[str, Value]:
    """Add the standard parameters that are absent but follow from those present."""
    added: dict[str, Value] = {}
    if "cosmomc_theta" in values:
        added["theta_MC_100"] = 100 * values["cosmomc_theta"]
    if "As" in values and np.all(values["As"] > 0):
        added["logA"] = np.log(1e10 * values["As"])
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
