"""Reads a foreground model from a shipped name, a YAML file or a mapping, with its tables."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from mflikeplik.model import laws, parameters
from mflikeplik.model.declaration import (
    FROM_DATASET,
    Content,
    Declaration,
    check,
    fits,
    listed,
    merged,
    under,
    with_known_keys,
)
from mflikeplik.support.arrays import Array
from mflikeplik.support.cobaya_defaults import cobaya_defaults
from mflikeplik.support.errors import InputError, blame, did_you_mean
from mflikeplik.support.resources import DATA
from mflikeplik.support.text import read_table, read_text, read_yaml

ModelSource = str | os.PathLike[str] | Mapping[str, Any] | Declaration

_MODELS = DATA / "models"
_ABSCISSA = re.compile(r"(ell|l|multipole|nu|freq(uency)?)(\W*_?GHz\W?)?", re.IGNORECASE)
_DEEPEST = 10  # models that extend one another


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _MODELS.glob("*.yaml"))


@cache
def shipped(name: str) -> Declaration:
    content = read_yaml(_MODELS / f"{name}.yaml")
    return replace(_declare(content, name, _MODELS, None, 0), stated=())


def read_model(
    source: ModelSource, own: Declaration | None = None, *, folder: Path | None = None
) -> Declaration:
    """A shipped model, or a file or mapping. Those change the dataset's ``own`` by default.

    Paths are relative to ``folder``, by default the working one.
    """
    return _read(source, folder or Path(), own, 0)


def _read(source: object, folder: Path, own: Declaration | None, depth: int) -> Declaration:
    if isinstance(source, Declaration):
        return source
    if depth > _DEEPEST:
        raise InputError("These models extend one another in a circle. End it with a shipped one.")
    if isinstance(source, Mapping):
        with under("model"):
            return _declare(source, "the option `model`", folder, own, depth)
    if source in shipped_names():
        return shipped(str(source))
    if (
        isinstance(source, str | os.PathLike)
        and (path := folder / Path(source).expanduser()).is_file()
    ):
        with blame(path):
            content = _model_in(path)
            if not isinstance(content, Mapping):
                return _read(content, folder, own, depth + 1)
            return _declare(content, path.name, path.parent, own, depth)
    raise InputError(
        f"There is no model {source!r} (looked from {folder.resolve()}). Give one of "
        f"{', '.join(shipped_names())}, the path of a YAML file, or a mapping."
    )


def _model_in(path: Path) -> Any:
    """A file's own content or, if it is a run file, the option `model` of its likelihood."""
    if not re.search(r"(?m)^likelihood *:", read_text(path)):
        return read_yaml(path)
    from cobaya.yaml import InputSyntaxError, yaml_load_file  # which knows `!defaults`

    try:
        likelihoods = dict(yaml_load_file(str(path))["likelihood"])
    except (InputSyntaxError, TypeError, ValueError) as error:
        raise InputError(f"Cobaya cannot read this run file: {error}") from None
    blocks = [block for block in likelihoods.values() if isinstance(block, Mapping)]
    models = [block["model"] for block in blocks if block.get("model")]
    if len(models) != 1:
        raise InputError(f"This run file has {len(models)} likelihoods with a `model`, not one.")
    return models[0]


def _declare(
    given: object, name: str, folder: Path, own: Declaration | None, depth: int
) -> Declaration:
    changes = with_known_keys(given)
    if (likelihood := changes.pop("params_from", None)) is not None:
        changes["params"] = cobaya_defaults(str(likelihood))["params"] | (
            changes.get("params") or {}
        )
    if own is None and not changes.keys() & {"extends", "components"}:
        raise InputError(
            "These data have no model of their own to change. Say which this one changes, as with "
            "`extends: mflike`, or for the CMB alone `extends: none`."
        )
    sources = listed(changes.pop("extends", "dataset" if own else None))
    if "dataset" in sources and own is None:
        raise InputError("`extends: dataset` needs a dataset that has a model. Name another.")
    bases = [
        _read(own if source == "dataset" else source, folder, own, depth + 1)
        for source in sources
        if source != "none"
    ]
    content: Content = {}
    tables: dict[str, Array] = {}
    for base in bases:
        content, tables = merged(content, base.content), tables | base.tables
    tables |= _read_files(changes, folder)
    inherited, stated = content.get("params") or {}, changes.get("params") or {}
    changes["params"] = parameters.updated(inherited, stated)
    if bases:
        name = f"{' + '.join(base.name for base in bases)}, changed by {name}"
    layers = (*(layer for base in bases for layer in base.stated), changes)
    declaration = Declaration(name, merged(content, changes), tables, layers)
    _check_files(declaration)
    check(declaration)
    _keep_used_parameters(declaration, stated, changes.get("priors") or {})
    return declaration


def _keep_used_parameters(declaration: Declaration, stated: Content, priors: Content) -> None:
    """Drop what was inherited for parts that are gone, and refuse what is stated for nothing."""
    params, patterns = declaration.section("params"), declaration.parameter_patterns()
    helpers = parameters.in_lambdas(params)

    def is_used(name: str) -> bool:
        return name in helpers or any(fits(p, name) or fits(name, p) for p in patterns)

    named = [name for name, entry in stated.items() if entry is not None]
    named += [name for prior in priors.values() for name in (prior or {}).get("sum", ())]
    for name in named:
        if not is_used(name):
            raise InputError(f"No part has the parameter '{name}'. {did_you_mean(name, patterns)}")
    declaration.content["params"] = {name: params[name] for name in params if is_used(name)}
    declaration.content["priors"] = {
        name: prior
        for name, prior in declaration.section("priors").items()
        if all(map(is_used, prior["sum"]))
    }


def _entries_with_files(content: Content) -> list[tuple[Content, str]]:
    """Each mapping that may name a table, with the key at which it would."""
    bands, components = ((content.get(key) or {}).values() for key in ("bands", "components"))
    entries = [(band.get("passband") or {}, "file") for band in bands if band]
    entries += [(part.get("shape") or {}, "template") for part in components if part]
    return [
        (entry, key)
        for entry, key in entries
        if entry.get(key) is not None and not str(entry[key]).startswith(FROM_DATASET)
    ]


def _read_files(changes: Content, folder: Path) -> dict[str, Array]:
    """Read the tables that the changes name, and make every path in them absolute."""
    tables = {}
    for entry, key in _entries_with_files(changes):
        if key == "template" and entry[key] in _fgspectra_names():
            tables[entry[key]] = fgspectra_table(entry[key])
            entry.setdefault("as", "dl")
            continue
        path = (folder / Path(str(entry[key])).expanduser()).resolve()
        if key == "template" and not path.is_file():
            raise InputError(
                f"There is no template '{entry[key]}' (looked from {folder.resolve()}). Give a "
                f"file, {FROM_DATASET}NAME, or one of fgspectra's: {', '.join(_fgspectra_names())}."
            )
        if key == "template" and "as" not in entry:
            raise InputError(f"Say what {path} holds: add `as: dl` for D_ell, `as: cl` for C_ell.")
        entry[key], tables[str(path)] = str(path), _two_columns(path)
    entries = [(sed, "law") for sed in (changes.get("seds") or {}).values() if sed]
    parts = (changes.get("components") or {}).values()
    for entry, key in entries + [(part.get("shape") or {}, "function") for part in parts if part]:
        source, _, function = str(entry.get(key)).rpartition(":")
        if source.endswith(".py"):
            entry[key] = f"{(folder / Path(source).expanduser()).resolve()}:{function}"
    return tables


def _check_files(declaration: Declaration) -> None:
    named = {entry[key] for entry, key in _entries_with_files(declaration.content)}
    if absent := named - declaration.tables.keys():
        raise InputError(f"The table '{absent.pop()}' is not stored with this model. Restore it.")
    for entry, key in _entries_with_files(declaration.content):
        if entry[key] in _fgspectra_names() and entry.get("as") != "dl":
            raise InputError(f"fgspectra's template {entry[key]} holds D_ell. Leave out `as`.")
    for name in declaration.tables.keys() - named:
        del declaration.tables[name]


def _two_columns(path: Path) -> Array:
    table = read_table(path)
    if table.values.shape[1] != 2:
        raise InputError(
            f"{path} has {table.values.shape[1]} columns. Give two: the multipole or the "
            "frequency in GHz, and the value."
        )
    # A first row whose first cell is no number looks like a header.
    last = table.title.strip().rpartition("\n")[2]
    if re.fullmatch(r"[^,;\t]*[,;\t]\s*[-+.\d][-+.\deE]*", last):
        raise InputError(f"{path}: the row '{last}' is not two numbers. Mend it, or remove it.")
    is_swapped = len(table.names) == 2 and _ABSCISSA.fullmatch(table.names[1])
    columns = np.array([table.column(index) for index in ((1, 0) if is_swapped else (0, 1))])
    return columns[:, np.argsort(columns[0], kind="stable")]


def _fgspectra_names() -> list[str]:
    return sorted(
        file.name[3:-4]
        for file in (files("fgspectra") / "data").iterdir()
        if file.name.startswith("cl_")
    )


@cache
def fgspectra_table(name: str) -> Array:
    """Its multipoles and D_ell. fgspectra's own reader would put zeros in any gap."""
    return _two_columns(Path(str(files("fgspectra") / "data" / f"cl_{name}.dat")))


def as_data(
    declaration: Declaration, values: Mapping[str, float]
) -> tuple[Content, dict[str, Array]]:
    """For a dataset to store: with its tables numbered, and ``values`` for any lambdas."""
    if code := declaration.code():
        raise InputError(
            f"The model calls {code[0]}, and a stored dataset may hold no Python code. Tabulate it "
            "as a template or, in a script, give the Dataset object itself as `dataset`."
        )
    content = with_known_keys(declaration.content)
    names = {name: f"table_{number}" for number, name in enumerate(declaration.tables, start=1)}
    for entry, key in _entries_with_files(content):
        entry[key] = names[entry[key]]
    content["params"] = parameters.without_lambdas(content.get("params") or {}, values)
    return content, {names[name]: table for name, table in declaration.tables.items()}


def from_data(given: Content, tables: Mapping[str, Array]) -> Declaration:
    """The model that a dataset stores. It can neither name a file, nor have any code run."""
    content = merged({}, with_known_keys(given))
    declaration = Declaration("the dataset's own", content, dict(tables))
    seds = declaration.section("seds").values()
    shapes = [part.get("shape") or {} for part in declaration.section("components").values()]
    found = [sed["law"] for sed in seds if laws.is_code(sed.get("law"))]
    found += [shape["function"] for shape in shapes if "function" in shape]
    found += parameters.lambdas(declaration.section("params"))
    if found := found + [key for key in ("extends", "params_from") if key in content]:
        raise InputError(
            "A dataset's model may hold no lambda or Python code, and may name no other model, but "
            f"this has '{found[0]}'. Move that to the option `model` of a run file."
        )
    parameters.updated({}, declaration.section("params"))
    _check_files(declaration)
    check(declaration)
    return declaration
