"""One additive piece of the model: a template, its amplitude and its tilt."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mflikeplik.model.parameters import FIXED, Nuisance
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.arrays import Array

# C_ell in muK^2 from ell = 0 at unit amplitude, by component and spectrum.
Templates = dict[str, dict[Spectrum, Array]]


class Tilt(NamedTuple):
    """The factor (ell / pivot)^(``parameter`` - its fixed value)."""

    parameter: str
    pivot: int

    def factor(self, nuisance: Nuisance, size: int) -> Array:
        """The factor from ell = 0, where it is taken from ell = 1."""
        ell = np.maximum(np.arange(size), 1)
        return np.exp((nuisance[self.parameter] - FIXED[self.parameter]) * np.log(ell / self.pivot))


@dataclass(frozen=True, eq=False)
class Term:
    """C_ell = template x tilt x the parameter ``linear`` x the square root of each of ``roots``."""

    component: str
    template: Array
    linear: str | None = None
    roots: tuple[str, ...] = ()
    tilt: Tilt | None = None

    @property
    def parameters(self) -> list[str]:
        """The nuisance parameters that this term depends on."""
        names = [self.linear, *self.roots, self.tilt and self.tilt.parameter]
        return [name for name in names if name]

    def amplitude(self, nuisance: Nuisance) -> float:
        """What multiplies the template. NaN if a parameter under a root is negative."""
        scale = nuisance[self.linear] if self.linear else 1.0
        with np.errstate(invalid="ignore"):
            return float(scale * np.prod([np.sqrt(nuisance[name]) for name in self.roots]))

    def cl(self, nuisance: Nuisance) -> Array:
        """C_ell in muK^2 from ell = 0, as far as the template goes."""
        tilt = self.tilt.factor(nuisance, len(self.template)) if self.tilt else 1.0
        return self.amplitude(nuisance) * self.template * tilt
