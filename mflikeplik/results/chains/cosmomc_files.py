"""What CosmoMC and GetDist write beside their samples."""

from pathlib import Path
from typing import Any

from scipy import stats

from mflikeplik.results.chains.chain import Setup
from mflikeplik.results.chains.names import standard_name
from mflikeplik.support.errors import InputError
from mflikeplik.support.text import read_text


def read_setup(root: Path) -> Setup:
    """The set-up from ``.paramnames`` and, if there, ``.ranges``, ``.inputparams`` and so on."""
    columns, sampled, labels = [], [], {}
    for line in _lines(root, "paramnames"):
        own_name, *label = line.split(maxsplit=1)
        name = standard_name(own_name.rstrip("*"))
        if name in columns:
            name = own_name.rstrip("*")
        columns.append(name)
        labels[name] = "".join(label).replace("!", "\\")
        if not own_name.endswith("*"):
            sampled.append(name)
    limits = _limits(root)
    inputs, properties = _settings(root, "inputparams"), _settings(root, "properties.ini")
    reweighted = inputs.get("action") == "1"
    skipped = reweighted and any(_numbers(root, inputs.get("redo_skip", "0"), 1))
    temperature = properties.get("temperature") or inputs.get("temperature") or "1"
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
        chi2_columns={name[5:].lstrip("_"): name for name in columns if name.startswith("chi2_")},
        temperature=1.0 if reweighted else _numbers(root, temperature, 1)[0],
        markov=properties.get("sampler", "mcmc") == "mcmc",
        trimmed=skipped or properties.get("burn_removed", "F").upper().startswith("T"),
    )


def _lines(root: Path, ending: str) -> list[str]:
    """The lines of an optional file, without comments and blank lines."""
    path = Path(f"{root}.{ending}")
    lines = read_text(path).splitlines() if path.is_file() else []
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


def _limits(root: Path) -> dict[str, tuple[float | None, float | None]]:
    limits = {}
    for line in _lines(root, "ranges"):
        name, *ends = line.split()
        if len(ends) < 2:
            raise InputError(f"{root}.ranges: '{line}' should be a name and two limits, or N.")
        low, high = (None if end == "N" else _numbers(root, end, 1)[0] for end in ends[:2])
        limits[standard_name(name)] = (low, high)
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
