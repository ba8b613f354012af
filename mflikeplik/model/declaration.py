"""The keys of a foreground model's YAML: checking them, and merging changes into another model."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from mflikeplik.model import laws
from mflikeplik.model.formula import PLACEHOLDER, alternatives, is_choice, number_in, parse
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError, did_you_mean

VERSION = 1
MOST_COMPONENTS = 50
EVERY_BAND = "*"
FROM_DATASET = "dataset:"
_REMOVE = "remove"

_SECTIONS = ("bands", "seds", "components", "gains", "cmb", "params", "priors")
_KEYS = {
    "model": ("version", "extends", *_SECTIONS, "params_from", "angle", "te"),
    "band": ("nu", "passband", "shift", "chromatic", "gains", "angle"),
    "passband": ("file", "convention"),
    "component": ("spectra", "amplitude", "sed", "shape", "part_of"),
    "shape": (
        *("template", "optional", "function", "arguments"),
        *("ell_0", "alpha", "alpha_offset", "of", "as"),
    ),
    "gains": ("T", "E"),
    "cmb": ("super_sample_lensing", "aberration"),
    "prior": ("sum", "mean", "sigma"),
}
# How deep in each section a change is merged with what is there. Below that it replaces it.
_DEPTH = {"bands": 2, "seds": 2, "components": 2, "gains": 1, "cmb": 1, "params": 1, "priors": 2}

Content = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Declaration:
    """A whole model: the checked ``content`` of its YAML, and the files that it names.

    ``tables`` holds the two columns of each file, under the text that names it in ``content``.
    ``stated`` are the user's own parts of it, in which a band that the data lack is a mistake.
    """

    name: str
    content: Content
    tables: dict[str, Array] = field(default_factory=dict)
    stated: tuple[Content, ...] = ()

    def __repr__(self) -> str:
        return f"<The model {self.name}>"

    def __deepcopy__(self, _: object) -> "Declaration":
        return self

    def section(self, key: str) -> Content:
        return self.content.get(key) or {}

    def band(self, name: object) -> Content:
        """The keys of one band, over those of every band."""
        bands = self.section("bands")
        shared, own = bands.get(EVERY_BAND) or {}, bands.get(str(name)) or {}
        gains = self.section("gains")
        for changes in (shared, own):
            gains = _merged_gains(gains, changes.get("gains") or {})
        return {"angle": self.content.get("angle")} | shared | own | {"gains": gains}

    def values(self) -> Iterator[tuple[str, Any]]:
        """Every value that can hold a parameter, after the keys that lead to it."""
        found = {"angle": self.content.get("angle")}
        groups = {"gains": self.section("gains"), "cmb": self.section("cmb")}
        for name, band in self.section("bands").items():
            groups[f"bands.{name}"] = {key: band.get(key) for key in ("shift", "angle")}
            groups[f"bands.{name}.gains"] = band.get("gains") or {}
        for name, sed in self.section("seds").items():
            groups[f"seds.{name}"] = {key: value for key, value in sed.items() if key != "law"}
        for name, component in self.section("components").items():
            shape = component.get("shape") or {}
            found[f"components.{name}.amplitude"] = component.get("amplitude")
            found[f"components.{name}.shape.alpha"] = shape.get("alpha")
            groups[f"components.{name}.shape.arguments"] = shape.get("arguments") or {}
        for where, group in groups.items():
            found |= {f"{where}.{key}": value for key, value in group.items()}
        return ((where, value) for where, value in found.items() if value is not None)

    def parameter_patterns(self) -> list[str]:
        """The names of its parameters, with their placeholders."""
        names = []
        for where, value in self.values():
            with under(where):
                names += [name for part in alternatives(value) for name in parse(part).parameters]
        return list(dict.fromkeys(names))

    def code(self) -> list[laws.Code]:
        """The Python functions that it calls."""
        shapes = [component.get("shape") or {} for component in self.section("components").values()]
        seds = [sed["law"] for sed in self.section("seds").values() if laws.is_code(sed["law"])]
        return seds + [shape["function"] for shape in shapes if "function" in shape]


@contextmanager
def under(keys: str) -> Iterator[None]:
    """Begin the message of any InputError in the block with the keys at which it arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{keys}: {error}") from None


def fits(pattern: str, name: str) -> bool:
    """Whether filling the placeholders of ``pattern`` can give ``name``."""
    pieces = PLACEHOLDER.split(pattern)[::2]
    return re.fullmatch(".+".join(map(re.escape, pieces)), name) is not None


def _mapping(value: object, kind: str | None = None) -> Content:
    """With text for its keys, which must be those of its ``kind``."""
    if not isinstance(value, Mapping):
        raise InputError(f"{value!r} stands where 'key: value' lines belong.")
    content = {str(key): item for key, item in value.items()}
    for key in content if kind else ():
        if key not in _KEYS[str(kind)]:
            raise InputError(f"There is no key '{key}'. {did_you_mean(key, _KEYS[str(kind)])}")
    return content


def _with_removals(value: Any, keys: str) -> Any:
    """With None for each `remove`. An empty key is refused: it is most often a slip."""
    if value is None:
        raise InputError(f"{keys} is empty. Give it a value, leave it out, or write `{_REMOVE}`.")
    if isinstance(value, Mapping):
        return {key: _with_removals(item, f"{keys}.{key}") for key, item in value.items()}
    return None if isinstance(value, str) and value == _REMOVE else value


def with_known_keys(given: object) -> Content:
    """A copy of a model, or of changes to one, in which every key is one that has a meaning."""
    content = _mapping(given, "model")
    content = {k: x for k, x in content.items() if x is not None or k not in _SECTIONS}
    content = {k: _with_removals(x, k) for k, x in content.items()}
    if (version := content.pop("version", VERSION)) != VERSION:
        raise InputError(f"This release reads models of version {VERSION}, not {version!r}.")
    kinds = {"bands": "band", "components": "component", "priors": "prior", "seds": None}
    for key in (key for key in _SECTIONS if content.get(key) is not None):
        with under(key):
            content[key] = _mapping(content[key], key if key in _KEYS else None)
        for name, entry in content[key].items() if key in kinds else ():
            if entry is not None:
                with under(f"{key}.{name}"):
                    content[key][name] = _with_inner_keys(_mapping(entry, kinds[key]), key)
    return content


def _with_inner_keys(entry: Content, section: str) -> Content:
    if section == "bands" and isinstance(entry.get("passband"), str):
        entry["passband"] = {"file": entry["passband"]}
    for key in {"bands": ("passband", "gains"), "components": ("shape",)}.get(section, ()):
        if entry.get(key) is not None:
            with under(key):
                entry[key] = _mapping(entry[key], key)
    return entry


def merged(base: Content, changes: Content) -> Content:
    """``base`` with the changes. One to None removes what was there."""
    result = _merged(base, changes, 1)
    for key in _SECTIONS:
        if changes.get(key) is not None:
            result[key] = _merged(base.get(key) or {}, changes[key], _DEPTH[key])
    if changes.get("gains"):
        result["gains"] = _merged_gains(base.get("gains") or {}, changes["gains"])
    for name, band in (changes.get("bands") or {}).items():
        if band and band.get("gains"):
            earlier = ((base.get("bands") or {}).get(name) or {}).get("gains") or {}
            result["bands"][name]["gains"] = _merged_gains(earlier, band["gains"])
    for name, component in (changes.get("components") or {}).items():
        earlier = (base.get("components") or {}).get(name)
        if component is None and earlier is None:
            cure = did_you_mean(name, base.get("components") or ())
            raise InputError(f"There is no component {name} to remove. {cure}")
        if component and component.get("shape") is not None:
            shape = _merged((earlier or {}).get("shape") or {}, component["shape"], 1)
            result["components"][name]["shape"] = shape
    return result


def _merged_gains(base: Content, changes: Content) -> Content:
    """A parameter is added to a gain, or has its power changed. With a power of 0 it is gone."""
    result = _merged(base, changes, 1)
    for channel in base.keys() & changes.keys() & result.keys():
        if base[channel] != changes[channel]:
            old, new = (parse(gains[channel]).products for gains in (base, changes))
            if [number for number, _ in (*old, *new)] != [1, 1]:
                raise InputError(
                    f"The gain of {channel} is already given, and only powers of parameters can be "
                    "merged with it. Write both as {parameter: power}."
                )
            result[channel] = dict(old[0][1]) | dict(new[0][1])  # `Binding.gain` drops the zeros.
    return result


def _merged(base: Content, changes: Content, depth: int) -> Content:
    result = dict(base)
    for key, change in changes.items():
        if change is None:
            result.pop(key, None)
        else:
            result[key] = _merged(base.get(key) or {}, change, depth - 1) if depth > 1 else change
    return result


def check(declaration: Declaration) -> None:
    """Refuse a whole model that lacks something, or names what it does not have."""
    seds, components = declaration.section("seds"), declaration.section("components")
    _one_of(declaration.content, "te", ("mean", "apart"))
    if len(components) > MOST_COMPONENTS:
        raise InputError(f"A model may have up to {MOST_COMPONENTS} components. Merge some.")
    for name, sed in seds.items():
        with under(f"seds.{name}"):
            _require(sed, "law")
            laws.check_law(sed["law"], [key for key in sed if key != "law"])
            if not laws.is_code(sed["law"]):
                _positive(sed, "nu_0")
                if not 1 <= float(sed["nu_0"]) <= 5000:
                    raise InputError(f"`nu_0` is {sed['nu_0']}. Give it in GHz.")
    for name, band in declaration.section("bands").items():
        with under(f"bands.{name}"):
            _check_band(band, seds)
    for name, component in components.items():
        with under(f"components.{name}"):
            _check_component(name, component, seds)
    sums: dict[frozenset[str], str] = {}
    for name, prior in declaration.section("priors").items():
        with under(f"priors.{name}"):
            _check_prior(prior)
            if (first := sums.setdefault(frozenset(prior["sum"]), name)) != name:
                raise InputError(f"The prior {first} is on the same parameters. Use that name.")
    declaration.parameter_patterns()


def listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def _require(entry: Content, *keys: str) -> None:
    if missing := [key for key in keys if key not in entry]:
        raise InputError(f"This needs the key `{missing[0]}`.")


def _one_of(entry: Content, key: str, choices: Collection[object]) -> None:
    if key in entry and entry[key] not in list(choices):
        raise InputError(f"`{key}` is {' or '.join(map(str, choices))}, not {entry[key]!r}.")


def _positive(entry: Content, key: str) -> None:
    if key in entry and (number_in(entry[key]) or 0) <= 0:
        raise InputError(f"`{key}` must be a positive number, not {entry[key]!r}.")


def _check_band(band: Content, seds: Content) -> None:
    _one_of(band, "chromatic", (True, False))
    if "passband" in band:
        if "nu" in band:
            raise InputError("Give either `nu` or `passband`.")
        _require(band["passband"], "file")
        if band["passband"].get("convention") not in ("radiance", "rayleigh_jeans"):
            raise InputError(
                "The passband needs its convention: {file: ..., convention: radiance} for the "
                "response to a source of uniform spectral radiance, as in Planck's files, or "
                "rayleigh_jeans for that to a source whose radiance rises as nu^2."
            )
    if not isinstance(band.get("nu"), Mapping):
        _positive(band, "nu")
        return
    for name in band["nu"]:
        _positive(band["nu"], name)
        if name not in seds:
            raise InputError(f"`nu` names '{name}', which is no SED. {did_you_mean(name, seds)}")


def _check_component(name: str, component: Content, seds: Content) -> None:
    _require(component, "spectra", "amplitude", "shape")
    if component.get("part_of", name) == "cmb":
        raise InputError("The CMB is always there, under that name. Choose another.")
    for choice in listed(component["spectra"]) or [None]:
        if not isinstance(choice, str) or not is_choice(choice):
            raise InputError(f"`spectra` lists TT, TE, EE or names like TT_90x150, not {choice!r}.")
    if len(used := listed(component.get("sed"))) > 2:
        raise InputError("`sed` is one SED, or two for their correlation.")
    for sed in used:
        if not isinstance(sed, str) or sed not in seds:
            raise InputError(f"{sed!r} is not a name under `seds`. {did_you_mean(sed, seds)}")
    with under("shape"):
        _check_shape(component["shape"])


def _check_shape(shape: Content) -> None:
    _one_of(shape, "of", ("ell", "ell(ell+1)"))
    _one_of(shape, "as", ("dl", "cl"))
    _one_of(shape, "optional", (True, False))
    _positive(shape, "ell_0")
    if number_in(shape.get("alpha_offset", 0)) is None:
        raise InputError("`alpha_offset` must be a number.")
    if "function" in shape:
        if "template" in shape:
            raise InputError("Give either `template` or `function`.")
        arguments = _mapping(shape.get("arguments") or {})
        laws.check_arguments(shape["function"], ["ell", "spectrum"], arguments)
    elif "arguments" in shape:
        raise InputError("`arguments` are those of a `function`. Give one, or leave them out.")
    elif "template" not in shape:
        _require(shape, "alpha")
    if str(shape.get("template")).startswith(FROM_DATASET) and (
        "as" in shape or ("ell_0" in shape and "alpha" not in shape)
    ):
        raise InputError(
            f"The template {shape['template']} is used as it is, so `as` has no meaning, and "
            "`ell_0` only that of the pivot of `alpha`. For a power law, add `template: remove`."
        )
    if "alpha" in shape:
        _require(shape, "ell_0")
    elif unused := shape.keys() & {"of", "alpha_offset"}:
        raise InputError(f"`{unused.pop()}` goes with `alpha`. Give that, or leave it out.")


def _check_prior(prior: Content) -> None:
    """These become the text of a lambda for Cobaya, and so may be only names and numbers."""
    _require(prior, "sum", "mean", "sigma")
    _positive(prior, "sigma")
    weights = _mapping(prior["sum"])
    numbers = map(number_in, [prior["mean"], *weights.values()])
    if not weights or None in numbers or not all(name.isidentifier() for name in weights):
        raise InputError("Write it as {sum: {parameter: weight, ...}, mean: 0, sigma: 1}.")
