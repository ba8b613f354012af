"""What a run's likelihoods are, told from their names in Cobaya, CosmoMC and MontePython."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

_LOW_ELL = {
    "TT": r"lowl[._]TT|LowTT|commander|^(planck_)?lowl$|lowTEB",
    "EE": r"lowl[._]EE|LowEE|simall|^lowE$|^planck_lowl$|lowTEB|lollipop|sroll2",
}
_PLIK = r"plik|^planck_highl"
_PLANCK_HIGH_ELL = _PLIK + r"|camspec|hillipop|PlanckActCut"
# The likelihoods of Planck 2018's TT,TE,EE + lowl + lowE, and ours in their place.
_BASELINE = _PLIK + r"|lowl[._](TT|EE)|Low(TT|EE)|commander|simall|^low[lE]$|^one$"
_OTHER_DATA = {
    "lensing": r"lensing",
    "SRoll2": r"sroll2",
    "CamSpec": r"camspec",
    "DESI": r"desi",
    "BAO": r"^(?!.*desi).*\b(bao[._]|6DF|MGS|DR12)",
    "Union3": r"union3",
    "other supernovae": r"\bsn\.(?!union3)|pantheon|^JLA",
}
_LOW_ELL_RANGE = {"lmin": 2, "lmax": 29}


def _matches(pattern: str, name: str) -> bool:
    return re.search(pattern, name, re.IGNORECASE) is not None


def other_data(likelihoods: Iterable[str]) -> list[str]:
    """The data beside Plik, lowl and lowE: by their usual names, else by their likelihoods'."""
    names = list(likelihoods)
    known = [d for d, pattern in _OTHER_DATA.items() if any(_matches(pattern, n) for n in names)]
    patterns = (_BASELINE, *_OTHER_DATA.values())
    return known + [name for name in names if not any(_matches(p, name) for p in patterns)]


def in_common(first: Iterable[str], second: Iterable[str]) -> list[str]:
    """The kinds of data that two lists of likelihoods seem both to hold, by their names."""
    kinds = {f"low-ell {kind}": pattern for kind, pattern in _LOW_ELL.items()}
    kinds |= {
        "Planck's high-ell spectra": _PLANCK_HIGH_ELL + r"(?!.*Low(TT|EE))",
        "lensing": "lensing",
    }
    kinds |= {"BAO": r"\bbao[._]|desi", "supernovae": r"\bsn\.|pantheon|^JLA"}
    lists = [list(first), list(second)]
    return [
        k for k, p in kinds.items() if all(any(_matches(p, n) for n in names) for names in lists)
    ]


def absent_low_ell(likelihoods: Iterable[str]) -> list[str]:
    """Those of TT and EE for which there is no likelihood at ell < 30."""
    names = list(likelihoods)
    return [k for k, pattern in _LOW_ELL.items() if not any(_matches(pattern, n) for n in names)]


def is_ttteee(name: str, options: Mapping[str, Any]) -> bool:
    """Whether a likelihood of Cobaya's has all of TT, TE and EE, before any cut."""
    return "TTTEEE" in name or "MultiFrequency" in name or _has_all_spectra(options)


def cuts(name: str, options: Mapping[str, Any]) -> list[str]:
    """The options of a likelihood of Cobaya's that may cut Planck's spectra, in words."""
    ranges = {key: options[key] for key in ("lmin", "lmax") if options.get(key)}
    if any(_matches(pattern, name) for pattern in _LOW_ELL.values()):
        changed = {key: ell for key, ell in ranges.items() if ell != _LOW_ELL_RANGE[key]}
        return [f"{key} {ell} in {name}" for key, ell in changed.items()]
    if "commands" not in options and not _matches(_PLANCK_HIGH_ELL, name):
        return []
    selection = dict(_dataset_params(options))
    if _has_all_spectra(options):
        del selection["use_cl"]
    settings = [f"{key} {_words(value)}" for key, value in (ranges | selection).items() if value]
    commands = options.get("commands") or []
    return settings + list(map(str, commands if isinstance(commands, list) else [commands]))


def _dataset_params(options: Mapping[str, Any]) -> Mapping[str, Any]:
    params = options.get("dataset_params")
    return params if isinstance(params, dict) else {}


def _has_all_spectra(options: Mapping[str, Any]) -> bool:
    """Whether ``use_cl`` lists every spectrum. CamSpec names those of TT by their frequencies."""
    used = set(_words(_dataset_params(options).get("use_cl")).lower().split())
    return used >= {"tt", "te", "ee"} or used >= {"143x143", "217x217", "143x217", "te", "ee"}


def _words(value: object) -> str:
    return " ".join(map(str, value)) if isinstance(value, list) else str(value)
