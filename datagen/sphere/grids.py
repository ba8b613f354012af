"""The pixels of a map. `Grid` is all that the other modules know of them.

A map is a flat array with one value for each pixel, ring after ring of constant latitude.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import ducc0
import numpy as np

from datagen.sphere import harmonics, pixel_window
from datagen.sphere.harmonics import Alm, Map, nside_of, resized_alm
from mflikeplik.support.arrays import Array, BoolArray, IntArray

_CHUNK = 2**18


class Rings(NamedTuple):
    """For each ring of pixels: its colatitude, first pixel, number of pixels, first longitude,
    step in longitude, and the area of one pixel. Angles are in radians."""

    theta: Array
    start: IntArray
    length: IntArray
    phi0: Array
    step: Array
    area: Array


class Grid(ABC):
    """A pixelization of the sphere, or of a part of it."""

    @property
    @abstractmethod
    def npix(self) -> int:
        """The length of a map."""

    @property
    @abstractmethod
    def lmax(self) -> int:
        """The last multipole that the pixels can hold."""

    @property
    @abstractmethod
    def unaliased_lmax(self) -> int:
        """The last multipole that is nearly free of aliasing."""

    @property
    @abstractmethod
    def pixel_size(self) -> float:
        """The side of a pixel, in radians."""

    @property
    @abstractmethod
    def rings(self) -> Rings:
        """Where the pixels lie."""

    @abstractmethod
    def analyze(self, maps: Map, lmax: int, *, spin: int = 0) -> Alm:
        """The sum over pixels of a map (npix,), or of Q and U (2, npix), times each harmonic."""

    @abstractmethod
    def synthesize(self, alm: Alm, *, spin: int = 0, out: Map | None = None) -> Map:
        """The values at the pixel centres: a map from (nalm,), or Q and U from (2, nalm)."""

    @abstractmethod
    def mean(self, first: Map, second: Map) -> float:
        """The mean over the whole sphere of the product of two maps, in double precision."""

    @abstractmethod
    def pixel_window(self, lmax: int, *, polarization: bool = False) -> Array:
        """The window w_ell of one map, averaged over all pixels, up to `lmax` at most."""

    @abstractmethod
    def masked_factor(self, weights: Map, lmax: int) -> Array:
        """The square of the window under some weights (HEALPix), over that of `pixel_window`."""

    @abstractmethod
    def angles(self, pixels: IntArray) -> Array:
        """The colatitude and longitude of some pixels, of shape (n, 2)."""

    @abstractmethod
    def pixels_at(self, angles: Array) -> IntArray:
        """The pixel in each of some directions, or -1 where there is none."""

    @abstractmethod
    def edge(self, kept: BoolArray) -> Array:
        """The `angles` of the pixels that are cut and touch a kept one."""

    def map_alm(self, maps: Map, lmax: int, *, spin: int = 0) -> Alm:
        """`analyze`, with zeros beyond the multipoles that the pixels can hold."""
        return resized_alm(self.analyze(maps, min(lmax, self.lmax), spin=spin), lmax)

    def integrate(self, values: Map) -> float:
        """The integral of a map over the sphere, in double precision."""
        rings = self.rings
        sums = [
            values[start : start + count].sum(dtype=np.float64)
            for start, count in zip(rings.start.tolist(), rings.length.tolist(), strict=True)
        ]
        return float(sums @ rings.area)

    def times_area(self, values: Map, power: float = 1) -> Map:
        """A map times a power of each pixel's area over the largest. A variance becomes a depth."""
        rings = self.rings
        if np.all(rings.area == rings.area[0]):
            return values
        shares = (rings.area / rings.area.max()) ** power
        return values * np.repeat(shares.astype(values.dtype), rings.length)

    def chunks(self) -> Iterator[IntArray]:
        """All pixels, a few at a time."""
        for start in range(0, self.npix, _CHUNK):
            yield np.arange(start, min(start + _CHUNK, self.npix))

    def values_at(self, values: Map, angles: Array) -> Map:
        """A map in some directions. It is zero off the grid."""
        pixels = self.pixels_at(angles)
        return np.where(pixels < 0, 0, values[pixels]).astype(values.dtype)

    def sampled(self, values: Map, target: "Grid") -> Map:
        """A map of this grid at the pixel centres of another."""
        if target == self:
            return values
        pieces = [self.values_at(values, target.angles(pixels)) for pixels in target.chunks()]
        return np.concatenate(pieces)

    def sky_fraction(self, mask: Map) -> float:
        """The share of the sky's modes that a weighted mask measures: <m^2>^2 / <m^4>."""
        square = np.square(mask)
        return self.mean(mask, mask) ** 2 / self.mean(square, square)


@dataclass(frozen=True)
class Healpix(Grid):
    """HEALPix (Gorski et al. 2005), in RING order."""

    nside: int

    @classmethod
    def of(cls, maps: Map) -> "Healpix":
        return cls(nside_of(maps))

    def __str__(self) -> str:
        return f"nside {self.nside}"

    @property
    def npix(self) -> int:
        return 12 * self.nside**2

    @property
    def lmax(self) -> int:
        return 3 * self.nside - 1

    @property
    def unaliased_lmax(self) -> int:
        return 2 * self.nside

    @property
    def pixel_size(self) -> float:
        return float(np.sqrt(4 * np.pi / self.npix))

    @property
    def rings(self) -> Rings:
        info = harmonics.rings_of(self.nside)
        start, count = info["ringstart"].astype(np.int64), info["nphi"].astype(np.int64)
        area = np.full(len(count), 4 * np.pi / self.npix)
        return Rings(info["theta"], start, count, info["phi0"], 2 * np.pi / count, area)

    @property
    def _base(self) -> Any:
        return ducc0.healpix.Healpix_Base(self.nside, "RING")

    def analyze(self, maps: Map, lmax: int, *, spin: int = 0) -> Alm:
        return harmonics.analyze(maps, lmax, spin=spin)

    def synthesize(self, alm: Alm, *, spin: int = 0, out: Map | None = None) -> Map:
        return harmonics.synthesize(alm, self.nside, spin=spin, out=out)

    def mean(self, first: Map, second: Map) -> float:
        return float(np.einsum("p,p", first, second, dtype=np.float64)) / len(first)

    def pixel_window(self, lmax: int, *, polarization: bool = False) -> Array:
        return pixel_window.pixel_window(self.nside, lmax, polarization=polarization)

    def masked_factor(self, weights: Map, lmax: int) -> Array:
        return pixel_window.masked_factor(weights, self.nside, lmax)

    def angles(self, pixels: IntArray) -> Array:
        return self._base.pix2ang(pixels)

    def pixels_at(self, angles: Array) -> IntArray:
        return self._base.ang2pix(angles)

    def edge(self, kept: BoolArray) -> Array:
        found = [np.empty(0, np.int64)]
        for pixels in self.chunks():
            if (cut := pixels[~kept[pixels]]).size:
                neighbours = self._base.neighbors(cut)
                found.append(cut[(kept[neighbours] & (neighbours >= 0)).any(axis=1)])
        pixels = np.concatenate(found)
        return self.angles(pixels) if pixels.size else np.empty((0, 2))
