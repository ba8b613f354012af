"""What Cobaya writes beside its samples. Lambda strings in there are never run."""

from pathlib import Path
from typing import Any

import numpy as np
from cobaya.tools import get_scipy_1d_pdf

from mflikeplik.results.chains.chain import Setup
from mflikeplik.results.chains.names import standard_name
from mflikeplik.support.errors import InputError
from mflikeplik.support.text import read_yaml

_NESTED_SAMPLERS = ("polychord", "nautilus")


def companion(root: Path, ending: str) -> Path:
    """A file of the run: ``root.ending``, or ``root/ending`` if its output was a folder."""
    if (root / "updated.yaml").is_file():
        return root / ending
    return Path(f"{root}.{ending}")


def read_info(path: Path) -> dict[str, Any]:
    """The contents of an ``updated.yaml`` or ``input.yaml``."""
    info = read_yaml(path)
    if not isinstance(info.get("params") or {}, dict):
        raise InputError(f"{path} is not a file of Cobaya's settings. Restore the run's own.")
    return info


def read_setup(root: Path, header: list[str]) -> Setup:
    """The set-up of a run whose sample files have the column names ``header``."""
    path = companion(root, "updated.yaml")
    info = read_info(path)
    params = {name: _expanded(entry) for name, entry in (info.get("params") or {}).items()}
    names = _standard_names(params)
    priors = {
        names[name]: _distribution(entry["prior"], f"{path}: the prior of {name}")
        for name, entry in params.items()
        if entry.get("prior") is not None
    }
    columns = tuple(names.get(name, name) for name in header[2:])
    if header[:2] != ["weight", "minuslogpost"] or not priors or not set(priors) <= set(columns):
        raise InputError(
            f"The first line of the sample files of {root} does not name the parameters that "
            f"{path} samples. Put the files of one run together, with their header lines."
        )
    limits = {names[name]: (entry.get("min"), entry.get("max")) for name, entry in params.items()}
    limits |= {name: _support(prior) for name, prior in priors.items()}
    chi2_columns = {name: f"chi2__{name}" for name in _likelihoods(info)} | {"total": "chi2"}
    sampler, options = _sampler(root, info)
    classes = _classes(info)
    return Setup(
        columns=columns,
        sampled=tuple(priors),
        fixed={
            names[name]: float(entry["value"])
            for name, entry in params.items()
            if type(entry.get("value")) in (int, float)  # `true` stands for a script's function
        },
        labels={names[name]: str(entry.get("latex") or "") for name, entry in params.items()},
        limits={name: pair for name, pair in limits.items() if pair != (None, None)},
        priors=priors,
        joint_priors=tuple(info.get("prior") or ()),
        chi2_columns={name: column for name, column in chi2_columns.items() if column in columns},
        own_data=_own_data(info),
        cuts=tuple(cut for _, options in classes for cut in _cuts(options)),
        has_ttteee=not classes or any("TTTEEE" in name for name, _ in classes),
        # Post-processing brings a chain back to unit temperature.
        temperature=1.0 if _is_post(root) else float(options.get("temperature") or 1),
        markov=options.get("sampler_type") != "nested" and sampler not in _NESTED_SAMPLERS,
        samplers_r_minus_1=_last_r_minus_1(companion(root, "checkpoint"), sampler),
        trimmed=_trimmed(root),
    )


def _expanded(entry: object) -> dict[str, Any]:
    return entry if isinstance(entry, dict) else {"value": entry}


def _standard_names(params: dict[str, dict[str, Any]]) -> dict[str, str]:
    """Each parameter's standard name, or its own where another parameter has that one."""
    names: dict[str, str] = {}
    for name, entry in params.items():
        renames = entry.get("renames") or []
        standard = standard_name(name, [renames] if isinstance(renames, str) else renames)
        names[name] = name if standard in params or standard in names.values() else standard
    return names


def _distribution(prior: object, what: str) -> Any:
    try:
        return get_scipy_1d_pdf(prior)
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{what} is not one that Cobaya knows. {error}") from None


def _support(distribution: Any) -> tuple[float | None, float | None]:
    low, high = (float(end) if np.isfinite(end) else None for end in distribution.support())
    return low, high


def _classes(info: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """The name of each likelihood's class, and its options."""
    entries = [(name, _expanded(options)) for name, options in _likelihoods(info).items()]
    return [(str(options.get("class") or name), options) for name, options in entries]


def _cuts(options: dict[str, Any]) -> list[str]:
    """Those of one of our likelihoods, or of Cobaya's Plik."""
    if "commands" not in options:
        return []
    commands = options["commands"] or []
    limits = [f"{key} {options[key]}" for key in ("lmin", "lmax") if options.get(key)]
    return limits + list(map(str, commands if isinstance(commands, list) else [commands]))


def _own_data(info: dict[str, Any]) -> tuple[str, ...]:
    blocks = [o for o in (info.get("likelihood") or {}).values() if isinstance(o, dict)]
    sources = [o.get("bandpowers") or o.get("dataset") for o in blocks if "bandpowers" in o]
    return tuple(str(source) for source in sources if source not in (None, "pr3", "bundled"))


def _likelihoods(info: dict[str, Any]) -> dict[str, Any]:
    """Older versions of Cobaya keep a post-processing step apart from the run's own settings."""
    added = ((info.get("post") or {}).get("add") or {}).get("likelihood") or {}
    return {**(info.get("likelihood") or {}), **added}


def _infos(root: Path) -> list[dict[str, Any]]:
    """Both files of settings: after post-processing, each holds things that the other lacks."""
    paths = (companion(root, ending) for ending in ("updated.yaml", "input.yaml"))
    return [read_info(path) for path in paths if path.is_file()]


def _sampler(root: Path, info: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    for source in [info] if info.get("sampler") else _infos(root):
        if isinstance(source.get("sampler"), dict):
            for name, options in source["sampler"].items():
                return name, options or {}
    return "mcmc", {}


def _last_r_minus_1(checkpoint: Path, sampler: str) -> float | None:
    try:
        value = float(read_yaml(checkpoint)["sampler"][sampler]["Rminus1_last"])
    except (InputError, KeyError, TypeError, ValueError):  # There is none, or it is being written.
        return None
    return value if np.isfinite(value) else None


def _is_post(root: Path) -> bool:
    """By its settings too: the files may have been renamed, or lie in a folder of their own."""
    return bool(_parent(root)) or any("post" in info for info in _infos(root))


def _parent(root: Path) -> Path | None:
    """The run that was post-processed into this one."""
    name, separator, _ = root.name.rpartition(".post.")
    return root.with_name(name) if separator and name else None


def _trimmed(root: Path) -> bool:
    """Whether this run, or one that it came from, was post-processed with ``skip``."""
    if any((info.get("post") or {}).get("skip") for info in _infos(root)):
        return True
    parent = _parent(root)
    return parent is not None and _trimmed(parent)
