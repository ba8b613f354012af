"""The pieces of one spectrum's model: its gains, and an amplitude, shape and SED per component.

`binding` makes them, and both the plain model and the fast chi2 evaluate them.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mflikeplik.model import laws
from mflikeplik.model.formula import Formula
from mflikeplik.model.passband import Passband, cmb_radiance
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.model.tape import positive
from mflikeplik.support.arrays import Array, IntArray, cl_from_dl

# Gives a formula's value: a number, a column of trial values, or a placeholder on a tape.
Evaluate = Callable[[Formula], Any]


class GainFactor(NamedTuple):
    """One factor of a map's gain. For an ``angle``, in degrees, it is cos(2 angle)."""

    formula: Formula
    is_angle: bool = False

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """NaN unless a parameter that divides, or stands under a root, is positive and finite."""
        if self.is_angle:
            return np.cos(self.formula(values) * (np.pi / 90))
        powers = [pair for _, powers in self.formula.products for pair in powers]
        bounded = {name for name, power in powers if power < 0 or power % 1}
        return self.formula(
            {n: positive(values[n]) if n in bounded else values[n] for n, _ in powers}
        )


@dataclass(frozen=True, eq=False)
class BandAverage:
    """An SED as one band sees it, relative to the CMB. With a chromatic ``beam`` it has an ell."""

    law: laws.Code
    arguments: dict[str, Formula]
    passband: Passband
    shift: Formula
    beam: str | None

    @property
    def formulas(self) -> list[Formula]:
        return [*self.arguments.values(), self.shift]

    def plain(self, value: Evaluate) -> Any:
        """By fgspectra, at every frequency of the passband."""
        nu, weights = self.passband.quadrature(self.beam)
        nu = nu + value(self.shift)
        arguments = {name: value(formula) for name, formula in self.arguments.items()}
        cmb = np.where(nu > 0, cmb_radiance(nu), np.nan)
        return (cmb * laws.sed(self.law, nu, arguments)) @ weights / (cmb @ weights)

    @cached_property
    def _quadrature(self) -> tuple[Array, Array]:
        return self.passband.short_quadrature(self.beam)

    def quick(self, value: Evaluate, ell: IntArray | slice | None = None) -> Any:
        """The same at some multipoles, in a form that a tape can record unless the law is code."""
        if laws.is_code(self.law):
            return self.plain(value)[ell] if self.beam else self.plain(value)
        nu, weights = self._quadrature
        nu, weights = nu + value(self.shift), weights[:, ell] if self.beam else weights
        arguments = {name: value(formula) for name, formula in self.arguments.items()}
        nu_0, radiance = arguments.pop("nu_0"), laws.RADIANCES[str(self.law)]
        unit = cmb_radiance(nu_0) / radiance(nu_0, **arguments)
        return (radiance(nu, **arguments) @ weights) / (cmb_radiance(nu) @ weights) * unit


@dataclass(frozen=True, eq=False)
class Shape:
    """C_ell in muK^2 from ell = 0: ``template`` x exp(``tilt`` x ``log_ratio``) x ``function``.

    ``source`` names the template for a fingerprint, if it is one of the dataset's.
    """

    spectrum: Spectrum
    template: Array
    tilt: Formula
    log_ratio: Array
    function: laws.Code | None = None
    arguments: dict[str, Formula] = field(default_factory=dict)
    source: str = ""

    def untilted(self, value: Evaluate) -> Array:
        if self.function is None:
            return self.template
        arguments = {name: value(formula) for name, formula in self.arguments.items()}
        ell = np.arange(2.0, len(self.template))
        dl = laws.result_of(self.function, ell, self.spectrum, **arguments)
        return self.template * cl_from_dl(np.r_[0.0, 0.0, dl])


@dataclass(frozen=True, eq=False)
class ModelTerm:
    """C_ell = amplitude x shape x the SED in each of the two maps, if there is one."""

    component: str
    amplitude: Formula
    shape: Shape
    seds: tuple[BandAverage, ...] = ()

    @property
    def formulas(self) -> list[Formula]:
        shape = [self.shape.tilt, *self.shape.arguments.values()]
        return [self.amplitude, *shape, *(formula for sed in self.seds for formula in sed.formulas)]

    def cl(self, value: Evaluate, averages: dict[BandAverage, Any]) -> Array:
        """``averages`` keeps those that have been computed for these values."""
        cl = value(self.amplitude) * self.shape.untilted(value)
        if self.shape.tilt.products:
            cl *= np.exp(value(self.shape.tilt) * self.shape.log_ratio)
        for sed in self.seds:
            if sed not in averages:
                averages[sed] = sed.plain(value)
            cl *= averages[sed][: len(cl)] if sed.beam else averages[sed]
        return cl


@dataclass(frozen=True, eq=False)
class MapPair:
    """Two maps, whose spectrum is their gains x (CMB + terms). The mean of TE and ET has two."""

    weight: float
    factors: tuple[GainFactor, ...]
    terms: list[ModelTerm]

    def gain(self, values: Mapping[str, Any]) -> Any:
        gain: Any = 1.0
        for factor in self.factors:
            gain = gain * factor(values)
        return gain * self.weight

    def formulas(self) -> Iterator[Formula]:
        yield from (factor.formula for factor in self.factors)
        yield from (formula for term in self.terms for formula in term.formulas)
