"""A band's response to frequency, and the weights that average a foreground's SED over it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy import constants

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

T_CMB = 2.72548  # in K (Fixsen 2009), as in fgspectra
KELVIN_PER_GHZ = constants.h * 1e9 / constants.k
_HIGHEST = 17_000.0  # GHz. Soon after, the square of exp(h nu / k T_CMB) overflows.


def cmb_radiance(nu: Any) -> Any:
    """The derivative of Planck's law by the temperature at T_CMB, but for a constant."""
    x = nu * (KELVIN_PER_GHZ / T_CMB)
    growth = np.exp(x)
    root = nu * x / (growth - 1.0)
    return root * root * growth


@dataclass(frozen=True, eq=False)
class Passband:
    """The ``response`` at frequencies ``nu`` in GHz to a source of uniform spectral radiance.

    A band with one frequency has a delta function. ``beams`` are chromatic ones, if there are any:
    under "T" and "E", b_ell(nu) with shape (ell from 0, nu).
    """

    nu: Array
    response: Array
    beams: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def at(cls, nu: float) -> "Passband":
        return cls(np.array([float(nu)]), np.ones(1))

    def __post_init__(self) -> None:
        nu, response = self.nu, self.response
        if not (nu.ndim == 1 and nu.size and nu.shape == response.shape):
            raise InputError("A passband needs one response for each frequency.")
        if not (np.isfinite([nu, response]).all() and nu[0] >= 0 and (np.diff(nu) > 0).all()):
            raise InputError("A passband's numbers must be finite, and its frequencies ascend.")
        if not response.sum() > 0:
            raise InputError("A passband's response must be positive. Give it linearly, not in dB.")
        if not 1 <= self.peak <= 5000:
            raise InputError(f"A passband peaks at {self.peak:g}. Give its frequencies in GHz.")
        for beam in self.beams.values():
            if beam.shape[1:] != nu.shape or not np.isfinite(beam).all():
                raise InputError("A chromatic beam needs a finite b_ell at each frequency.")

    @property
    def peak(self) -> float:
        return float(self.nu[self.response.argmax()])

    @cached_property
    def _used(self) -> slice:
        """Without an empty tail towards 0 GHz, which a shift would take below it."""
        empty = (self.nu < self.peak / 5) & (np.abs(self.response) < 1e-6 * self.response.max())
        return slice(int(empty.argmin()), int(np.searchsorted(self.nu, _HIGHEST)))

    def quadrature(self, beam: str | None) -> tuple[Array, Array]:
        """Frequencies, and their weights by the trapezoid rule: (nu, ell) with one of ``beams``."""
        nu, weights = self.nu[self._used], self.response[self._used]
        if len(nu) > 1:
            weights = weights * np.convolve(np.diff(nu), [0.5, 0.5])
        return nu, weights if beam is None else weights[:, None] * self.beams[beam].T[self._used]

    def short_quadrature(self, beam: str | None) -> tuple[Array, Array]:
        """The same integrals of smooth functions to about 1e-10, from far fewer frequencies.

        Within each octave the function is interpolated between Chebyshev points.
        """
        nu, weights = self.quadrature(beam)
        size = np.abs(self.quadrature(None)[1])
        octaves, nodes, shares = np.floor(np.log2(nu / nu[0])), [], []
        for inside in (octaves == octave for octave in np.unique(octaves)):
            own = nu[inside]
            # Each point gains about a digit. Far from the peak an SED may be 1e4 times brighter.
            digits = np.log10(min(1, 1e4 * size[inside].sum() / size.sum() + 1e-99))
            count = max(2, int(np.ceil(9 + 4 * np.log2(own[-1] / own[0]) + digits)))
            if len(own) <= count:
                nodes.append(own)
                shares.append(weights[inside])
                continue
            points, ends = chebpts1(count), own[[0, -1]]
            moments = chebvander(np.interp(own, ends, [-1, 1]), count - 1).T @ weights[inside]
            nodes.append(np.interp(points, [-1, 1], ends))
            shares.append(np.linalg.solve(chebvander(points, count - 1).T, moments))
        return np.concatenate(nodes), np.concatenate(shares)
