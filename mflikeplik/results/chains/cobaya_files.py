"""What Cobaya writes beside its samples. Lambda strings in there are never run."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from cobaya.tools import get_scipy_1d_pdf

from mflikeplik.model.parameters import in_lambdas
from mflikeplik.results.chains import data_used
from mflikeplik.results.chains.chain import Setup
from mflikeplik.results.chains.compressed import is_stored, plain_path, read_stored, stored_path
from mflikeplik.results.chains.names import NUISANCE, standard_names
from mflikeplik.support.errors import InputError
from mflikeplik.support.text import read_yaml
from mflikeplik.surrogate.record import Verdict, stored_verdict
from mflikeplik.surrogate.theory_block import surrogate_in

_NESTED_SAMPLERS = re.compile("polychord|nautilus|nest|pocomc", re.IGNORECASE)
# How Cobaya writes a class that a script gave it, and the text that stands for one once read.
_PYTHON_CLASS = re.compile(r"!!python/name:(\S+) ''")
_CLASS_MARK = "python class "
_PYTHON_TAG = re.compile(r"!!python/\S+")


def companion(root: Path, ending: str) -> Path:
    """A file of the run: ``root.ending``, or ``root/ending`` if its output was a folder."""
    in_folder = is_stored(root / "updated.yaml")
    return stored_path(root / ending if in_folder else Path(f"{root}.{ending}"))


def read_info(path: Path) -> dict[str, Any]:
    """The contents of an ``updated.yaml`` or ``input.yaml``.

    A script's class is not imported. It becomes its name under ``class``, and elsewhere ``True``,
    which is what Cobaya writes for a script's function.
    """
    return {key: _without_classes(key, value) for key, value in _read_settings(path).items()}


def _without_classes(key: str, value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _without_classes(name, entry) for name, entry in value.items()}
    if isinstance(value, str) and value.startswith(_CLASS_MARK):
        return value.removeprefix(_CLASS_MARK) if key == "class" else True
    return value


def _read_settings(path: Path) -> dict[str, Any]:
    """A file of settings, in which each class is its name after `_CLASS_MARK`."""
    text = read_stored(path)
    untagged = _PYTHON_TAG.sub("", _PYTHON_CLASS.sub(rf"'{_CLASS_MARK}\1'", text))
    if untagged == text and path == plain_path(path):
        info = read_yaml(path)
    else:
        with TemporaryDirectory() as folder:  # read_yaml, with its limits and checks, takes a file.
            copy = Path(folder) / "settings.yaml"
            copy.write_text(untagged, encoding="utf-8")
            try:
                info = read_yaml(copy)
            except InputError as error:
                raise InputError(str(error).replace(str(copy), str(path))) from None
    if not all(isinstance(info.get(block) or {}, dict) for block in ("params", "likelihood")):
        raise InputError(f"{path} is not a file of Cobaya's settings. Restore the run's own.")
    return info


def read_setup(root: Path, header: list[str]) -> Setup:
    """The set-up of a run whose sample files have the column names ``header``."""
    path = companion(root, "updated.yaml")
    info = _read_settings(path)
    params = {name: _expanded(entry) for name, entry in (info.get("params") or {}).items()}
    names = standard_names({name: _renames(entry) for name, entry in params.items()})
    sampled = [name for name, entry in params.items() if entry.get("prior") is not None]
    priors = {
        names[name]: _distribution(params[name]["prior"], f"{path}: the prior of {name}")
        for name in sampled
        if not _holds_placeholder(params[name]["prior"])
    }
    columns = tuple(names.get(name, name) for name in header[2:])
    if header[:2] != ["weight", "minuslogpost"] or not sampled or not set(sampled) <= set(header):
        raise InputError(
            f"The first line of the sample files of {root} does not name the parameters that "
            f"{path} samples. Put the files of one run together, with their header lines."
        )
    limits = {
        names[name]: (_finite(entry.get("min")), _finite(entry.get("max")))
        for name, entry in params.items()
    }
    limits |= {name: _support(prior) for name, prior in priors.items()}
    chi2_columns = {name: f"chi2__{name}" for name in _likelihoods(info)} | {"total": "chi2"}
    sampler, options = _sampler(root, info)
    classes = _classes(info)
    return Setup(
        columns=columns,
        sampled=tuple(names[name] for name in sampled),
        fixed={
            names[name]: value
            for name, entry in params.items()
            if (value := _finite(entry.get("value"))) is not None
        },
        labels={names[name]: str(entry.get("latex") or "") for name, entry in params.items()},
        limits={name: pair for name, pair in limits.items() if pair != (None, None)},
        priors=priors,
        joint_priors=tuple(info.get("prior") or ()),
        chi2_columns={name: column for name, column in chi2_columns.items() if column in columns},
        likelihoods=tuple(name for name, _ in classes),
        own_data=_own_data(info),
        nuisance=NUISANCE | {names.get(name, name) for name in _declared_parameters(info)},
        other_model=any(options.get("model") not in (None, "plik") for options in _ours(info)),
        cuts=tuple(cut for name, options in classes for cut in data_used.cuts(name, options)),
        has_ttteee=not classes or any(data_used.is_ttteee(*entry) for entry in classes),
        # Post-processing brings a chain back to unit temperature.
        temperature=1.0 if _is_post(root) else float(options.get("temperature") or 1),
        sampler=sampler,
        markov=options.get("sampler_type") != "nested" and not _NESTED_SAMPLERS.search(sampler),
        samplers_r_minus_1=_last_r_minus_1(companion(root, "checkpoint"), sampler),
        trimmed=_trimmed(root),
        coverage=_coverage(root),
    )


def standard_names_in(root: str) -> dict[str, str]:
    """From a run's own name for each parameter to that in its `Chain`."""
    params = _read_settings(companion(Path(root), "updated.yaml")).get("params") or {}
    return standard_names({name: _renames(_expanded(entry)) for name, entry in params.items()})


def _coverage(root: Path) -> Verdict | None:
    """The check of a surrogate's chain, or of the one that was post-processed into it."""
    if parent := _parent(root):
        return _coverage(parent)
    for info in _infos(root)[:1]:
        theories = _expanded(info.get("theory"))
        if (name := surrogate_in(theories)) and _expanded(theories[name]).get("max_calls") != 0:
            return stored_verdict(companion(root, "surrogate.yaml"))
    return None


def _expanded(entry: object) -> dict[str, Any]:
    return entry if isinstance(entry, dict) else {"value": entry}


def _renames(entry: dict[str, Any]) -> list[str]:
    renames = entry.get("renames") or []
    return [renames] if isinstance(renames, str) else renames


def _holds_placeholder(prior: object) -> bool:
    """Whether Cobaya wrote ``true`` for a value that YAML cannot hold, such as a NumPy float32."""
    parts = prior.values() if isinstance(prior, dict) else prior if isinstance(prior, list) else []
    return prior is True or any(part is True for part in parts)


def _finite(value: Any) -> float | None:
    """A finite number, quoted or not. None for a lambda, or the ``true`` that stands for one."""
    try:
        return float(value) if value is not True and np.isfinite(float(value)) else None
    except (TypeError, ValueError):
        return None


def _distribution(prior: object, what: str) -> Any:
    try:
        return get_scipy_1d_pdf(prior)
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{what} is not one that Cobaya knows. {error}") from None


def _support(distribution: Any) -> tuple[float | None, float | None]:
    low, high = (float(end) if np.isfinite(end) else None for end in distribution.support())
    return low, high


def _classes(info: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """The name of each likelihood's class, or else its own, and its options."""
    classes = []
    for name, entry in _likelihoods(info).items():
        options = _expanded(entry)
        external = str(options.get("external"))
        given = options.get("class") or (external if external.startswith(_CLASS_MARK) else name)
        classes.append((str(given).removeprefix(_CLASS_MARK), options))
    return classes


def _ours(info: dict[str, Any]) -> list[dict[str, Any]]:
    """The options of each likelihood that reads a dataset of ours."""
    blocks = (info.get("likelihood") or {}).values()
    return [options for options in blocks if isinstance(options, dict) and "bandpowers" in options]


def _declared_parameters(info: dict[str, Any]) -> set[str]:
    """Those that our likelihoods took and no theory did, and those from which lambdas give them."""
    theories = map(_expanded, _expanded(info.get("theory")).values())
    theirs = {name for options in theories for name in options.get("input_params") or ()}
    ours = {name for options in _ours(info) for name in options.get("input_params") or ()} - theirs
    params = info.get("params") or {}

    def sources(names: set[str]) -> set[str]:
        return in_lambdas({name: params[name] for name in names if name in params})

    return ours | (sources(ours) - theirs - sources(theirs))


def _own_data(info: dict[str, Any]) -> tuple[str, ...]:
    sources = [options.get("bandpowers") or options.get("dataset") for options in _ours(info)]
    return tuple(str(source) for source in sources if source not in (None, "pr3", "bundled"))


def _likelihoods(info: dict[str, Any]) -> dict[str, Any]:
    """Older versions of Cobaya keep a post-processing step apart from the run's own settings."""
    post = info.get("post") or {}
    added, removed = ((post.get(step) or {}).get("likelihood") or {} for step in ("add", "remove"))
    removed = [removed] if isinstance(removed, str) else removed
    own = info.get("likelihood") or {}
    return {name: options for name, options in own.items() if name not in removed} | added


def _infos(root: Path) -> list[dict[str, Any]]:
    """Both files of settings: after post-processing, each holds things that the other lacks."""
    paths = (companion(root, ending) for ending in ("updated.yaml", "input.yaml"))
    return [read_info(path) for path in paths if path.is_file() and not _is_empty(path)]


def _is_empty(path: Path) -> bool:
    """Whether a YAML file holds nothing, or only ``null``."""
    words = re.sub(r"#.*", "", read_stored(path)).lower().split()
    return set(words) <= {"null", "~", "{}", "---", "..."}


def _sampler(root: Path, info: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    for source in [info] if info.get("sampler") else _infos(root):
        if isinstance(source.get("sampler"), dict):
            for name, options in source["sampler"].items():
                return name, _expanded(options)
    return "mcmc", {}


def _last_r_minus_1(checkpoint: Path, sampler: str) -> float | None:
    try:
        value = float(_read_settings(checkpoint)["sampler"][sampler]["Rminus1_last"])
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
