"""Applies a declared model to one dataset's bands, passbands and templates.

A declaration speaks of any band, as in ``cal_{band}``. Binding fills in the names, and gives the
parameters and the terms of each spectrum.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from mflikeplik.model.binning import Bins
from mflikeplik.model.declaration import (
    EVERY_BAND,
    FROM_DATASET,
    Content,
    Declaration,
    listed,
    under,
)
from mflikeplik.model.formula import PLACEHOLDER, Formula, parse, spectra_named_in
from mflikeplik.model.parameters import Parameters, in_lambdas
from mflikeplik.model.passband import Passband
from mflikeplik.model.spectrum import KINDS, Band, Spectrum
from mflikeplik.model.terms import BandAverage, GainFactor, MapPair, ModelTerm, Shape
from mflikeplik.support.arrays import Array, cl_from_dl, dl_factor
from mflikeplik.support.errors import InputError, did_you_mean

# C_ell in muK^2 from ell = 0 at unit amplitude, by name and spectrum.
Templates = dict[str, dict[Spectrum, Array]]

_ZERO = Formula(())
_FAR = 0.3  # in ln(frequency): beyond the edge of any band


@dataclass(frozen=True, eq=False)
class Binding:
    """A declaration with all that it may read of a dataset, which need not have been cut."""

    declaration: Declaration
    bands: tuple[Band, ...]
    templates: Templates = field(default_factory=dict)
    passbands: Mapping[Band, Passband] = field(default_factory=dict)
    te_apart: bool = False

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters.of(self.declaration, self.bands)

    @cached_property
    def _averages(self) -> dict[tuple[str, Band, str | None], BandAverage]:
        return {}

    @cached_property
    def overall(self) -> str | None:
        """The calibration by which the gain of every map is divided, if there is one."""
        gains = [self.gain(band, channel) for band in self.bands for channel in "TE"]
        for factor in gains[0]:
            if len(names := factor.formula.parameters) == 1 and all(factor in own for own in gains):
                divides = factor == GainFactor(Formula(((1.0, ((names[0], -1.0),)),)))
                if divides and names[0] in self.declaration.parameter_patterns():
                    return names[0]
        return None

    def check_names(self) -> None:
        """Refuse a band, a spectrum or a band's parameter that the user names and the data lack."""
        bands = [*map(str, self.bands)]
        spectra = [Spectrum(*each) for each in product(KINDS, self.bands, self.bands)]
        known = [*self.parameters.names, *in_lambdas(self.declaration.section("params"))]
        for layer in self.declaration.stated:
            for name in (layer.get("bands") or {}).keys() - {EVERY_BAND, *bands}:
                raise InputError(f"The dataset has no band {name}. {did_you_mean(name, bands)}")
            for name, entry in (layer.get("params") or {}).items():
                if entry is not None and name not in known and not PLACEHOLDER.search(name):
                    raise InputError(
                        f"No band has the parameter '{name}'. {did_you_mean(name, known)}"
                    )
            for part in filter(None, (layer.get("components") or {}).values()):
                chosen = spectra_named_in(dict.fromkeys(listed(part.get("spectra"))))
                chosen += spectra_named_in(part.get("amplitude"))
                for name in chosen + spectra_named_in((part.get("shape") or {}).get("alpha")):
                    if not any(spectrum.is_named(name) for spectrum in spectra):
                        raise InputError(f"{name} is not between the bands {', '.join(bands)}.")

    def reads(self, name: str, spectrum: Spectrum) -> bool:
        """Whether some component takes this one of the dataset's templates."""
        return any(
            part["shape"].get("template") == FROM_DATASET + name and self.applies(part, spectrum)
            for part in self.declaration.section("components").values()
        )

    def cmb_effect(self, key: str) -> Formula:
        value = self.declaration.section("cmb").get(key)
        return _ZERO if value is None else parse(value)

    def map_pairs(self, spectrum: Spectrum, bins: Bins | None) -> list[MapPair]:
        """Without ``bins`` no template is read, which serves to list the parameters."""
        kind, a, b = spectrum
        orders = (
            [(a, b), (b, a)] if kind[0] != kind[1] and a != b and not self.te_apart else [(a, b)]
        )
        terms: list[list[ModelTerm]] = [[] for _ in orders]
        for name, component in self.declaration.section("components").items():
            if kind not in KINDS or not self.applies(component, spectrum):
                continue
            with under(f"{self.declaration.name}: components.{name}"):
                if (shape := self._shape(component["shape"], spectrum, bins)) is None:
                    continue
                amplitude = self._parse(component["amplitude"], spectrum)
                seds, label = listed(component.get("sed")), str(component.get("part_of", name))
                for own, bands in zip(terms, orders, strict=True):
                    # A correlation has a term for each way to give its two SEDs to the two maps.
                    for pair in [seds, seds[::-1]] if len(seds) == 2 else [seds + seds]:
                        maps = zip(pair, bands, kind, strict=False)
                        averages = tuple(self._average(*each, shape) for each in maps)
                        own.append(ModelTerm(label, amplitude, shape, averages))
        first, second = list(kind.replace("B", "E"))
        return [
            MapPair(1 / len(orders), (*self.gain(x, first), *self.gain(y, second)), own)
            for (x, y), own in zip(orders, terms, strict=True)
        ]

    def applies(self, component: Content, spectrum: Spectrum) -> bool:
        return any(
            choice in (spectrum.kind, "*") or spectrum.is_named(choice, te_apart=self.te_apart)
            for choice in listed(component["spectra"])
        )

    def _parse(self, value: Any, of: Spectrum | Band) -> Formula:
        return _ZERO if value is None else parse(value, of, te_apart=self.te_apart)

    def gain(self, band: Band, channel: str) -> list[GainFactor]:
        """The factors of the gain of T or E in a band, with one parameter each where possible."""
        keys = self.declaration.band(band)
        with under(f"{self.declaration.name}: the gains of {band}"):
            given = keys["gains"].get(channel)
            formulas = [] if given is None else [parse(given, band)]
            angle = self._parse(keys["angle"] if channel == "E" else None, band)
        if formulas and len(formulas[0].products) == 1:
            ((number, powers),) = formulas[0].products
            formulas = [Formula(((1.0, (power,)),)) for power in powers if power[1]]
            formulas += [] if number == 1 else [Formula.constant(number)]
        angles = [GainFactor(angle, is_angle=True)] if angle.products else []
        return [*map(GainFactor, formulas), *angles]

    def is_nominal(self, band: Band) -> bool:
        """Whether only its name says what frequency a band has."""
        return not (
            band in self.passbands or self.declaration.band(band).keys() & {"nu", "passband"}
        )

    def passband(self, band: Band, sed: str = "") -> Passband:
        """The model's, or else the dataset's, or else one frequency that the band's name gives."""
        keys = self.declaration.band(band)
        if "passband" in keys:
            nu, response = self.declaration.tables[keys["passband"]["file"]]
            if keys["passband"]["convention"] == "rayleigh_jeans":
                nu, response = nu[nu > 0], response[nu > 0] / nu[nu > 0] ** 2
            with under(keys["passband"]["file"]):
                return self._plausible(Passband(nu, response), band)
        nu = keys["nu"].get(sed) if isinstance(keys.get("nu"), Mapping) else keys.get("nu")
        if nu is not None:
            return Passband.at(float(nu))
        if band in self.passbands:
            return self.passbands[band]
        if isinstance(band, int):
            return Passband.at(band)
        raise InputError(f"The band {band} has no frequency. Give `nu` or `passband` in `bands`.")

    def _plausible(self, passband: Passband, band: Band) -> Passband:
        expected = self.passbands[band].peak if band in self.passbands else band
        if not isinstance(expected, str) and abs(np.log(passband.peak / expected)) > _FAR:
            raise InputError(
                f"It peaks at {passband.peak:.4g} GHz, and the band {band} is near {expected:.4g}. "
                "Give that band's own passband, with its frequencies in GHz."
            )
        return passband

    def _average(self, sed: str, band: Band, channel: str, shape: Shape) -> BandAverage:
        keys = self.declaration.band(band)
        key = (sed, band, channel if band in self.passbands else None)
        if key not in self._averages:
            passband, arguments = (
                self.passband(band, sed),
                dict(self.declaration.section("seds")[sed]),
            )
            if keys.get("chromatic") and not passband.beams:
                raise InputError(
                    f"{band} has no chromatic beam. Only a dataset's passband has one."
                )
            beam = channel if passband.beams and keys.get("chromatic", True) else None
            law = arguments.pop("law")
            formulas = {name: self._parse(value, band) for name, value in arguments.items()}
            shift = self._parse(keys.get("shift"), band)
            self._averages[key] = BandAverage(law, formulas, passband, shift, beam)
        average = self._averages[key]
        if (
            average.beam
            and (last := len(average.passband.beams[channel]) - 1) < len(shape.template) - 1
        ):
            raise InputError(
                f"The chromatic beam of {band} ends at ell = {last}, before the windows of "
                f"{shape.spectrum}. Extend it, or set `chromatic: false` for that band."
            )
        return average

    def _shape(self, keys: Content, spectrum: Spectrum, bins: Bins | None) -> Shape | None:
        ell = np.maximum(np.arange((bins.reach if bins else 1) + 1.0), 1)
        name, pivot = str(keys.get("template", "")), float(keys.get("ell_0", 1))
        source = name if name.startswith(FROM_DATASET) else ""
        if bins is None or "function" in keys:
            template = np.ones(len(ell))
        elif source:
            if (template := self._from_dataset(keys, spectrum, bins)) is None:
                return None
        elif name:
            with under(f"the template {name}"):
                template = _tabulated(self.declaration.tables[name], keys, bins)
        elif keys.get("as") == "cl":
            template = np.where(ell < 2, 0.0, 1 / dl_factor(pivot))
        else:
            template = cl_from_dl(np.where(ell < 2, 0.0, 1.0))
        ratio = ell / pivot if keys.get("of", "ell") == "ell" else dl_factor(ell) / dl_factor(pivot)
        tilt = self._parse(keys.get("alpha"), spectrum)
        if offset := float(keys.get("alpha_offset", 0)):
            tilt += Formula.constant(offset)
        arguments = {n: self._parse(v, spectrum) for n, v in (keys.get("arguments") or {}).items()}
        return Shape(
            spectrum, template, tilt, np.log(ratio), keys.get("function"), arguments, source
        )

    def _from_dataset(self, keys: Content, spectrum: Spectrum, bins: Bins) -> Any:
        name = keys["template"].removeprefix(FROM_DATASET)
        cl = self.templates.get(name, {}).get(spectrum)
        if cl is None and keys.get("optional"):
            return None
        if cl is None or len(cl) <= bins.reach or not np.isfinite(cl).all():
            raise InputError(
                f"{spectrum} needs a finite '{name}' template up to ell = {bins.reach}. Use a "
                "dataset whose templates cover it, cut that spectrum, or use another model."
            )
        return cl[: bins.reach + 1]


def _tabulated(table: Array, keys: Content, bins: Bins) -> Array:
    """C_ell from ell = 0 to the bins' reach, with D_ell = 1 at any `ell_0`."""
    ell, values = table[:, table[0] >= 2]
    if not len(ell) or ell[0] % 1 or (steps := np.flatnonzero(np.diff(ell) != 1)).size:
        where = (
            f", but goes from {ell[steps[0]]:g} to {ell[steps[0] + 1]:g}"
            if len(ell) and not ell[0] % 1
            else ""
        )
        raise InputError(f"It needs one row for every multipole{where}. Interpolate it.")
    first = bins.lmin[0] if bins.windows is None else bins.windows.any(axis=0).argmax()
    pivot = [float(keys["ell_0"])] if "ell_0" in keys else []
    low, high = min([first, *pivot]), max([bins.reach, *pivot])
    if ell[0] > low or ell[-1] < high:
        raise InputError(
            f"It covers ell = {ell[0]:g} to {ell[-1]:g}, and the bins and ell_0 need {low:g} to "
            f"{high:g}. Extend it, or cut the data."
        )
    dl = values * dl_factor(ell) if keys.get("as") == "cl" else values
    if (unit := np.interp(pivot[0], ell, dl) if pivot else 1.0) == 0:
        raise InputError("It is zero at ell_0, where it is normalized. Choose another ell_0.")
    return cl_from_dl(np.interp(np.arange(bins.reach + 1), ell, dl / unit, left=0.0))
