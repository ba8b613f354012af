"""Parses and evaluates the values in a model's YAML, such as ``{A_sz: 0.5, A_cib: 0.5}``.

Each is a sum of products of powers of the nuisance parameters.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mflikeplik.model.spectrum import KINDS, Band, Spectrum
from mflikeplik.support.errors import InputError

PLACEHOLDER = re.compile(r"\{(band|a|b|pair|kind)\}")
_NAME = re.compile(rf"([A-Za-z_]|{PLACEHOLDER.pattern})([\w.]|{PLACEHOLDER.pattern})*")
_SPECTRUM = re.compile(r"(TT|TE|ET|EE)[ _]\S+x\S+")
_ANY_OTHER = "*"

_Product = tuple[float, tuple[tuple[str, float], ...]]


@dataclass(frozen=True)
class Formula:
    """A sum of ``products``, each a number and some pairs of a parameter and its power."""

    products: tuple[_Product, ...]

    @classmethod
    def constant(cls, number: float) -> "Formula":
        return cls(((float(number), ()),))

    @property
    def parameters(self) -> list[str]:
        return [name for _, powers in self.products for name, _ in powers]

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """For NumPy's numbers, with which the root of a negative one is NaN, or traced ones."""
        return sum(
            math.prod((values[name] ** power for name, power in powers), start=number)
            for number, powers in self.products
        )

    def __add__(self, other: "Formula") -> "Formula":
        return Formula(self.products + other.products)

    def __mul__(self, other: "Formula") -> "Formula":
        return Formula(tuple((x * y, p + q) for x, p in self.products for y, q in other.products))


def number_in(value: object) -> float | None:
    """A finite number, quoted or not."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None


def is_choice(key: object) -> bool:
    """Whether a key chooses spectra: by their kind, or one by its name, or all the others."""
    return key in (*KINDS, _ANY_OTHER) or bool(_SPECTRUM.fullmatch(str(key)))


def _is_by_spectrum(value: object) -> bool:
    return isinstance(value, Mapping) and bool(value) and all(map(is_choice, value))


def _is_all_numbers(items: Sequence[object]) -> bool:
    """Such a list is seldom meant as a product, but as a range or as one value for each kind."""
    return None not in map(number_in, items)


def placeholders(of: Spectrum | Band) -> dict[str, str]:
    """What is filled into the names of a spectrum's or a band's parameters."""
    if not isinstance(of, Spectrum):
        return {"band": str(of)}
    kind, a, b = map(str, of)
    return {"a": a, "b": b, "kind": kind, "pair": a if a == b else f"{a}_{b}"}


def filled(name: str, words: Mapping[str, str]) -> str:
    return PLACEHOLDER.sub(lambda match: words.get(match[1], match[0]), name)


def parse(value: Any, of: Spectrum | Band | None = None, *, te_apart: bool = False) -> Formula:
    """A declared value, for one spectrum or band. Without either, placeholders stay as they are."""

    def part(item: Any) -> Formula:
        return parse(item, of, te_apart=te_apart)

    if (number := number_in(value)) is not None:
        return Formula.constant(number)
    if isinstance(value, str):
        return Formula(((1.0, ((_name(value, of), 1.0),)),))
    if isinstance(value, list | tuple) and not _is_all_numbers(value):
        return math.prod(map(part, value[1:]), start=part(value[0]))
    if _is_by_spectrum(value):
        return part(_chosen(value, of, te_apart))
    if isinstance(value, Mapping) and list(value) == ["sum"] and isinstance(value["sum"], list):
        return sum(map(part, value["sum"]), start=Formula(()))
    if isinstance(value, Mapping) and value and None not in map(number_in, value.values()):
        return Formula(((1.0, tuple((_name(n, of), float(p)) for n, p in value.items())),))
    raise InputError(
        f"{value!r} is not a value. Give a number, a parameter, a list for a product with one, "
        "{parameter: power}, {sum: [...]}, or one of these for each of TT, TE and EE. Quote a "
        'name that has braces, as "A_{a}_{b}".'
    )


def _name(text: object, of: Spectrum | Band | None) -> str:
    if not isinstance(text, str) or not _NAME.fullmatch(text):
        raise InputError(
            f"{text!r} is not a parameter's name. Write a product as a list, and a power as "
            "{parameter: power}. A name may hold {band}, {a}, {b}, {pair} or {kind}."
        )
    if of is not None and (left := PLACEHOLDER.search(text := filled(text, placeholders(of)))):
        known = ", ".join(f"{{{word}}}" for word in placeholders(of))
        raise InputError(f"{left[0]} in '{text}' has no meaning here. Use {known}.")
    return text


def _chosen(values: Mapping[str, Any], of: Spectrum | Band | None, te_apart: bool) -> Any:
    if not isinstance(of, Spectrum):
        raise InputError("This value cannot depend on the spectrum. Give one for all.")
    named = [key for key in values if of.is_named(key, te_apart=te_apart)]
    for key in (*named, of.kind, _ANY_OTHER):
        if key in values:
            return values[key]
    raise InputError(f"There is no value for {of}. Give one, or leave it out of `spectra`.")


def alternatives(value: Any) -> Iterator[Any]:
    """The parts of a declared value that do not depend on the spectrum."""
    if _is_by_spectrum(value):
        parts = list(value.values())
    elif isinstance(value, Mapping) and list(value) == ["sum"]:
        parts = value["sum"]
    else:
        parts = value
    if isinstance(parts, list | tuple) and parts:
        for item in parts:
            yield from alternatives(item)
    else:
        yield value


def spectra_named_in(value: Any) -> list[str]:
    """The single spectra to which a declared value gives a value of their own."""
    return [key for key in value if _SPECTRUM.fullmatch(key)] if _is_by_spectrum(value) else []
