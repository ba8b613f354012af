"""From a map to its masked harmonic coefficients, with its lowest multipoles taken out first."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from datagen.inputs.masks import MASK_ROUNDING
from datagen.sphere.grids import Grid
from datagen.sphere.harmonics import Alm, Map, alm_size
from datagen.sphere.low_modes import LowModes, fit_dipole, mask_less_dipole
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

LEAST_DIPOLE_SHARE = 0.01  # of the unmasked pixels
_REACH = 7.0  # in multipoles, on the whole sky
_SLACK = 1  # Two estimates of the sky fraction may round the margin differently.


@dataclass(frozen=True)
class Cleaning:
    """What is fitted and removed before a map is masked.

    The monopole and dipole are fitted where the mask reaches ``dipole_threshold``. With
    ``remove_below``, so are all lower multipoles of T, E and B.
    """

    dipole_threshold: float = 1.0
    remove_below: int | None = None

    def threshold(self, mask_t: Map) -> float:
        """The given threshold; but for 1, in weights that hardly reach it, their typical value."""
        if self.dipole_threshold < 1:
            return self.dipole_threshold
        full = np.count_nonzero(mask_t > 1 - MASK_ROUNDING)
        if full >= LEAST_DIPOLE_SHARE * np.count_nonzero(mask_t > 0):
            return 1.0
        return float(np.sum(mask_t**2, dtype=np.float64) / mask_t.sum(dtype=np.float64))

    def dipole_floor(self, mask_t: Map) -> float:
        """The monopole and dipole are fitted on the pixels whose mask is over this."""
        return max(self.threshold(mask_t) - MASK_ROUNDING, 0)

    def check_bins(self, first: int, sky_fraction: float, section: str = "maps.") -> None:
        """Refuse bins whose ``first`` multipole is so low that the fit takes many of its modes."""
        if self.remove_below is None:
            return
        room = margin(sky_fraction)
        if not isinstance(self.remove_below, int | np.integer) or self.remove_below < 3:
            raise InputError(f"{section}remove_below must be a whole number, from 3.")
        if first < self.remove_below + room - _SLACK:
            lower = f", or lower it to {first - room}" if first - room > 2 else ""
            raise InputError(
                f"{section}remove_below is {self.remove_below}, and under these masks its fit "
                f"reaches the bin at ell = {first}. Start the bins at {self.remove_below + room} "
                f"or above{lower}."
            )


def margin(sky_fraction: float) -> int:
    """How far beyond its last multipole a fit under a mask takes power away."""
    return math.ceil(_REACH / sky_fraction**0.5)


class Transformed(NamedTuple):
    """T, E and B (3, nalm) of a masked map, and the monopole and dipole that were removed."""

    teb: Alm
    dipole: Array


class Transform:
    """Cleans, masks and transforms the maps that have these masks, in their precision."""

    def __init__(self, mask_t: Map, mask_p: Map, cleaning: Cleaning, lmax: int, grid: Grid) -> None:
        self._mask_t, self._mask_p, self._cleaning, self._lmax = mask_t, mask_p, cleaning, lmax
        self._floor, self._grid = cleaning.dipole_floor(mask_t), grid

    def __call__(self, iqu: Map, calibration: float = 1.0) -> Transformed:
        """For I alone, of shape (1, npix), E and B are zero. ``calibration`` multiplies Q and U."""
        work = np.empty((min(len(iqu), 2), iqu.shape[1]), self._mask_t.dtype)
        teb = np.zeros((3, alm_size(self._lmax)), np.result_type(work.dtype, np.complex64))
        teb[0], dipole = self.temperature(iqu[0], work[0])
        if len(iqu) > 1:
            np.multiply(self.polarization(iqu[1:], work), calibration, out=teb[1:])
        return Transformed(teb, dipole)

    def temperature(self, values: Map, work: Map) -> tuple[Alm, Array]:
        """T, and the monopole and dipole. ``work`` is an array like the mask, to write on."""
        try:
            dipole = fit_dipole(values, self._mask_t, self._floor, self._grid)
        except np.linalg.LinAlgError:
            raise InputError(
                "Too few pixels have a temperature mask of 1 to fit a monopole and dipole. "
                "Lower maps.dipole_threshold."
            ) from None
        if self._cleaning.remove_below:
            mask_less_dipole(values, np.ones_like(work), dipole, work, self._grid)
            work -= self._low_t.fitted(work[None], 0)[0]
            work *= self._mask_t
        else:
            mask_less_dipole(values, self._mask_t, dipole, work, self._grid)
        return self._grid.map_alm(work, self._lmax), dipole

    def polarization(self, qu: Map, work: Map) -> Alm:
        """E and B. ``work`` is an array like two masks, to write on."""
        if self._cleaning.remove_below:
            qu = np.subtract(qu, self._low_p.fitted(qu, 2), out=work, casting="same_kind")
        np.multiply(qu, self._mask_p, out=work, casting="same_kind")
        return self._grid.map_alm(work, self._lmax, spin=2)

    @cached_property
    def _low_t(self) -> LowModes:
        return LowModes(self._mask_t, (self._cleaning.remove_below or 0) - 1, self._grid)

    @cached_property
    def _low_p(self) -> LowModes:
        return LowModes(self._mask_p, (self._cleaning.remove_below or 0) - 1, self._grid)


def unmasked(iqu: Map, held_t: Map, held_p: Map) -> Map:
    """The sky behind maps that were multiplied by these masks. It is zero where they are."""
    sky = np.zeros_like(iqu)
    for row, values, held in zip(sky, iqu, (held_t, held_p, held_p), strict=False):
        np.divide(values, held, out=row, where=held > 0)
    return sky
