"""What CosmoMC and GetDist write beside their samples."""

import re
from pathlib import Path
from typing import Any

from scipy import stats

from mflikeplik.results.chains.chain import Setup
from mflikeplik.results.chains.compressed import is_stored, read_stored
from mflikeplik.results.chains.names import NUISANCE, standard_name, standard_names
from mflikeplik.support.errors import InputError

# How MontePython begins the label of a scaled column. It keeps only the scale's power of ten.
_MONTEPYTHON_SCALE = re.compile(r"\$?(10\^\{[-+]\d+\}|\d+~)")
# The chi2 columns that are not those of one likelihood.
_CHI2_SUMS = ("prior", "CMB", "BAO", "SN")
_PLIK_SPECTRA = re.compile(r"plik.*[._](TT|TE|EE)")


def column_names(root: Path) -> list[str]:
    """The names in ``.paramnames`` as they stand, without the star of a derived parameter."""
    names = [line.split()[0].rstrip("*") for line in _lines(root, "paramnames")]
    if not names:
        raise InputError(f"{root}.paramnames names no parameters. Restore it.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{root}.paramnames lists {repeated[0]} twice. Rename one of the two.")
    return names


def read_setup(root: Path) -> Setup:
    """The set-up from ``.paramnames`` and, if there, ``.ranges``, ``.inputparams`` and so on."""
    names = standard_names(dict.fromkeys(column_names(root), ()))
    columns, sampled, labels = [], [], {}
    for line in _lines(root, "paramnames"):
        own_name, *label = line.split(maxsplit=1)
        _refuse_scaled(root, own_name.rstrip("*"), "".join(label))
        name = names[own_name.rstrip("*")]
        columns.append(name)
        labels[name] = "".join(label).replace("!", "\\")
        if not own_name.endswith("*"):
            sampled.append(name)
    limits = _limits(root, names)
    inputs, properties = _settings(root, "inputparams"), _settings(root, "properties.ini")
    reweighted = inputs.get("action") == "1"
    skipped = reweighted and any(_numbers(root, inputs.get("redo_skip", "0"), 1))
    temperature = properties.get("temperature") or inputs.get("temperature") or "1"
    chi2_columns = {name[5:].lstrip("_"): name for name in columns if name.startswith("chi2_")}
    # CosmoMC names Plik's spectra in its clik file, and a chain saved from Cobaya in its chi2.
    clik_files = [Path(file).name for key, file in inputs.items() if key.startswith("clik_data_")]
    plik = [
        name for name in (*clik_files, *chi2_columns) if re.search("plik.*[._](TT|TE|EE)", name)
    ]
    return Setup(
        columns=tuple(columns),
        sampled=tuple(sampled),
        fixed={
            name: low
            for name, (low, high) in limits.items()
            if low is not None and low == high and name not in columns
        },
        labels=labels,
        limits=limits,
        priors=_priors(root, inputs, {name: limits.get(name, (None, None)) for name in sampled}),
        joint_priors=tuple(key[19:-1] for key in inputs if key.startswith("linear_combination[")),
        chi2_columns=chi2_columns,
        likelihoods=tuple(name for name in chi2_columns if name not in _CHI2_SUMS),
        has_ttteee=not plik or any("TTTEEE" in name for name in plik),
        temperature=1.0 if reweighted else _numbers(root, temperature, 1)[0],
        markov=properties.get("sampler", "mcmc") == "mcmc",
        trimmed=skipped or properties.get("burn_removed", "F").upper().startswith("T"),
    )


def _refuse_scaled(root: Path, name: str, label: str) -> None:
    """Refuse a column of MontePython's, known by its root DATE_STEPS_ or by its own name."""
    montepythons = root.name.endswith("_") or standard_name(name) != name or name in NUISANCE
    if montepythons and _MONTEPYTHON_SCALE.match(label):
        raise InputError(
            f"{root}.paramnames labels {name} as '{label}', as MontePython labels a column that "
            "it has scaled. Put the run's own log.param, which has the scales, beside it. If the "
            "column is not scaled, take the factor out of the label."
        )


def _lines(root: Path, ending: str) -> list[str]:
    """The lines of an optional file, without comments and blank lines."""
    path = Path(f"{root}.{ending}")
    lines = read_stored(path).splitlines() if is_stored(path) else []
    return [content for line in lines if (content := line.partition("#")[0].strip())]


def _settings(root: Path, ending: str) -> dict[str, str]:
    pairs = (line.partition("=") for line in _lines(root, ending))
    return {key.strip(): value.strip() for key, _, value in pairs}


def _numbers(root: Path, text: str, count: int) -> list[float]:
    try:
        numbers = [float(word) for word in text.lower().replace("d", "e").split()]
    except ValueError:
        numbers = []
    if len(numbers) != count:
        raise InputError(f"The settings of {root} have '{text}' in place of {count} number(s).")
    return numbers


def _limits(root: Path, names: dict[str, str]) -> dict[str, tuple[float | None, float | None]]:
    limits = {}
    for line in _lines(root, "ranges"):
        name, *ends = line.split()
        if len(ends) < 2:
            raise InputError(f"{root}.ranges: '{line}' should be a name and two limits, or N.")
        low, high = (None if end == "N" else _numbers(root, end, 1)[0] for end in ends[:2])
        limits[names.get(name) or standard_name(name)] = (low, high)
    return limits


def _priors(
    root: Path, inputs: dict[str, str], limits: dict[str, tuple[float | None, float | None]]
) -> dict[str, Any]:
    """The priors. Without ``.inputparams`` none is known: a range may hide a Gaussian."""
    if not inputs:
        return {}
    priors = {
        name: stats.uniform(low, high - low)
        for name, (low, high) in limits.items()
        if low is not None and high is not None and high > low
    }
    for key, value in inputs.items():
        if key.startswith("prior[") and value and (name := standard_name(key[6:-1])) in limits:
            priors[name] = stats.norm(*_numbers(root, value, 2))
    return priors
