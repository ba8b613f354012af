"""A model's nuisance parameters: their fixed values, their priors, and their entries for Cobaya."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from mflikeplik.model.declaration import Content, Declaration, under
from mflikeplik.model.formula import PLACEHOLDER, filled, number_in, placeholders
from mflikeplik.model.spectrum import KINDS, Band, Spectrum
from mflikeplik.support.errors import InputError, did_you_mean

Nuisance = Mapping[str, float]

_KEYS = (
    *("value", "prior", "ref", "proposal", "latex", "renames"),
    *("derived", "drop", "min", "max", "periodic"),
)


def _expanded(entry: Any) -> Content:
    return dict(entry) if isinstance(entry, Mapping) else {"value": entry}


def updated(inherited: Content, stated: Content) -> Content:
    """The ``stated`` entries, checked, each with what it keeps of an inherited one."""
    entries: Content = {}
    for name, entry in stated.items():
        if entry is None:
            entries[name] = None
            continue
        new, old = _expanded(entry), _expanded(inherited.get(name, {}))
        with under(f"params.{name}"):
            _check_entry(new)
        replaced = ["prior", "ref", "proposal"] if "value" in new else []
        replaced += ["value"] if "prior" in new else []
        kept = {key: item for key, item in old.items() if key not in replaced}
        entries[name] = kept | new if kept.keys() - new.keys() else entry
    return entries


def _check_entry(entry: Content) -> None:
    for key in entry.keys() - set(_KEYS):
        raise InputError(f"There is no key '{key}'. {did_you_mean(key, _KEYS)}")
    if "value" in entry and "prior" in entry:
        raise InputError("Give either `value` or `prior`.")
    if "value" in entry and number_in(entry["value"]) is None and not _is_code(entry["value"]):
        raise InputError(f"{entry['value']!r} is no value. For a range, write {{prior: [0, 1]}}.")
    for key in ("prior", "ref"):
        if key in entry and (key == "prior" or number_in(entry[key]) is None):
            given = entry[key]
            items = dict(given) if isinstance(given, Mapping) else dict(enumerate(np.ravel(given)))
            name = items.pop("dist", "uniform")
            numbers = all(isinstance(x, int | float | np.number) for x in items.values())
            if not (numbers and len(items) >= 1 + (name == "uniform") and str(name).isidentifier()):
                raise InputError(
                    f"`{key}` is [min, max], or a distribution with numbers, such as "
                    f"{{dist: norm, loc: 0, scale: 1}}: not {given!r}."
                )


def _is_code(value: object) -> bool:
    """Whether Cobaya would run it."""
    return callable(value) or isinstance(value, str)


def _code_in(entry: Any) -> list[Any]:
    return [x for key, x in _expanded(entry).items() if key in ("value", "derived") and _is_code(x)]


def lambdas(params: Content) -> list[Any]:
    return [code for entry in params.values() for code in _code_in(entry)]


def _arguments(code: Any) -> list[str]:
    if callable(code):
        return list(code.__code__.co_varnames[: code.__code__.co_argcount])
    return re.findall(r"\w+", str(code).partition(":")[0])[1:]


def in_lambdas(params: Content) -> set[str]:
    """The parameters that some lambda takes, and those that one derives."""
    derived = {name for name, entry in params.items() if _is_code(_expanded(entry).get("derived"))}
    return derived | {name for code in lambdas(params) for name in _arguments(code)}


def without_lambdas(params: Content, values: Nuisance) -> Content:
    """Each parameter that a lambda gives is fixed at its value, or else left out."""
    return {
        name: float(values[name]) if _code_in(entry) else entry
        for name, entry in params.items()
        if name in values or not _code_in(entry)
    }


def distribution(prior: Any) -> Any:
    """scipy's frozen distribution for a prior in Cobaya's syntax."""
    from cobaya.tools import get_scipy_1d_pdf

    try:
        return get_scipy_1d_pdf(prior)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise InputError(f"Cobaya does not know the prior {prior!r}: {error}") from None


def _typical(entry: Content) -> float | None:
    """The middle of `ref`, or else of the prior."""
    ref = entry.get("ref")
    if isinstance(ref, list | tuple):  # A mean and a width, unlike a prior.
        return float(ref[0])
    if (number := number_in(ref)) is not None or not (given := ref or entry.get("prior")):
        return number
    if isinstance(given, Mapping) and given.get("dist") in ("norm", "halfnorm"):
        offset = given.get("scale", 1) if given["dist"] == "halfnorm" else 0
        return float(given.get("loc", 0) + offset)
    if isinstance(given, Mapping) and given.get("dist", "uniform") == "uniform" and "max" in given:
        return (given.get("min", 0) + given["max"]) / 2
    return float(distribution(given).median())


@dataclass(frozen=True, eq=False)
class Parameters:
    """The parameters of a model for some bands.

    ``entries`` are those that it declares, by name. ``names`` also has those that it leaves to the
    run file, and those of spectra that the data lack.
    """

    names: list[str]
    entries: Content
    joint_priors: Content

    @classmethod
    def of(cls, declaration: Declaration, bands: Collection[Band]) -> "Parameters":
        spectra = [Spectrum(kind, a, b) for kind, a, b in product(KINDS, bands, bands)]
        fillings = [placeholders(each) for each in (*bands, *spectra)]

        def instances(pattern: str) -> dict[str, Mapping[str, str]]:
            needed = set(PLACEHOLDER.findall(pattern))
            return {
                filled(pattern, words): {key: words[key].replace("_", r"\_") for key in needed}
                for words in (fillings if needed else [{}])
                if needed <= words.keys()
            }

        params = declaration.section("params")
        entries: Content = {}
        for pattern in sorted(params, key=lambda name: not PLACEHOLDER.search(name)):
            for name, words in instances(pattern).items():
                entry = params[pattern]
                if isinstance(entry, Mapping) and "latex" in entry:
                    entry = {**entry, "latex": filled(str(entry["latex"]), words)}
                entries |= updated(entries, {name: entry}) if name in entries else {name: entry}
        names = [n for pattern in declaration.parameter_patterns() for n in instances(pattern)]
        return cls(list(dict.fromkeys(names)), entries, declaration.section("priors"))

    @cached_property
    def fixed(self) -> dict[str, float]:
        values = {name: _expanded(entry).get("value") for name, entry in self.entries.items()}
        numbers = {name: number_in(value) for name, value in values.items()}
        return {name: x for name, x in numbers.items() if x is not None}

    @cached_property
    def priors(self) -> Content:
        """Those of the parameters that are sampled, in Cobaya's syntax."""
        entries = {name: _expanded(entry) for name, entry in self.entries.items()}
        return {name: entry["prior"] for name, entry in entries.items() if "prior" in entry}

    @cached_property
    def typical(self) -> dict[str, float]:
        """A value for each parameter that is fixed or has a prior."""
        middles = {name: _typical(_expanded(self.entries[name])) for name in self.priors}
        return {n: x for n, x in middles.items() if x is not None} | self.fixed

    def for_cobaya(self, used: Collection[str]) -> Content:
        """The blocks `params` and `prior` for those that are ``used``."""
        wanted = set(used)
        for name, entry in self.entries.items():
            takes = {argument for code in _code_in(entry) for argument in _arguments(code)}
            if name in used or (takes and name not in self.names):
                wanted |= {name, *takes}
        # Cobaya cannot `drop` a likelihood's own parameter. The likelihood ignores it.
        entries = {
            name: {k: x for k, x in entry.items() if k != "drop"}
            if isinstance(entry, Mapping)
            else entry
            for name, entry in self.entries.items()
        }
        blocks: Content = {"params": {n: e for n, e in entries.items() if n in wanted}}
        for name, prior in self.joint_priors.items():
            if set(prior["sum"]) <= wanted:
                terms = (n if w == 1 else f"{float(w)}*{n}" for n, w in prior["sum"].items())
                blocks.setdefault("prior", {})[name] = (
                    f"lambda {', '.join(prior['sum'])}: stats.norm.logpdf({'+'.join(terms)}, "
                    f"loc={float(prior['mean'])}, scale={float(prior['sigma'])})"
                )
        return blocks

    def check(self, given: Iterable[str], needed: Iterable[str]) -> None:
        """Refuse a name that the model does not have, and the absence of one that is needed."""
        given = set(given)
        for name in sorted(given - {*self.names, *self.entries}):
            cure = did_you_mean(name, self.names, otherwise="Leave it out.")
            raise InputError(f"'{name}' is not a nuisance parameter of the model. {cure}")
        if missing := [name for name in needed if name not in given]:
            raise InputError(
                f"No value for {', '.join(missing)}. Only fixed parameters may be left out. In a "
                "run, give each a value or a prior under `params`."
            )
