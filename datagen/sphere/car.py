"""The plate carree (CAR) grid of ground-based surveys: equal steps in latitude and longitude."""

from dataclasses import dataclass
from typing import Any

import ducc0
import numpy as np
from scipy.ndimage import binary_dilation

from datagen.sphere.grids import Grid, Healpix, Rings
from datagen.sphere.harmonics import Alm, Map, lmax_of
from mflikeplik.support.arrays import Array, BoolArray, IntArray
from mflikeplik.support.errors import InputError

# Shares of the Nyquist multipole, pi over the pixel's side. HEALPix's 3 nside and 2 nside are
# 0.98 and 0.65 of its own. A mask's spectrum is needed to twice the first, short of its alias.
_HELD, _UNALIASED = 0.9, 0.65
_DIRECTIONS, _LATITUDES = 8, 64  # over which the pixel window is averaged
_DIGITS = 12  # Headers of one grid may differ beyond these.
_FRAMES = {"RA": "equatorial", "GLON": "Galactic", "ELON": "ecliptic"}


@dataclass(frozen=True)
class Car(Grid):
    """``rows`` by ``columns`` pixels from (``theta0``, ``phi0``), with signed steps, in radians."""

    rows: int
    columns: int
    theta0: float
    phi0: float
    theta_step: float
    phi_step: float

    @classmethod
    def from_wcs(cls, shape: tuple[int, ...], wcs: Any) -> "Car":
        """From the shape of an image and its astropy WCS, as a pixell map has them."""
        wcs = wcs.wcs
        names = [str(name) for name in wcs.ctype]
        if any(name[-4:] != "-CAR" for name in names):
            projection = names[0].rpartition("-")[2] or "unnamed"
            raise InputError(
                f"The projection is {projection}, and datagen reads CAR and HEALPix. Reproject "
                "the map, as with pixell.enmap.project."
            )
        steps = wcs.get_pc() * wcs.get_cdelt()[:, None]
        if not frame_of(names[0]) or wcs.crval[1] != 0 or steps[0, 1] or steps[1, 0]:
            raise InputError(
                "The projection is oblique, turned or transposed CAR: its rows are not parallels "
                "of latitude. Reproject the map to one with CRVAL2 = 0, longitude along the rows "
                "and no rotation, as from pixell.enmap.geometry."
            )
        phi, latitude = np.radians(wcs.crval + (1 - wcs.crpix) * np.diag(steps))
        phi_step, rise = np.radians(np.diag(steps))
        angles = (np.pi / 2 - latitude, phi % (2 * np.pi), -rise, phi_step)
        grid = cls(shape[-2], shape[-1], *(float(f"{angle:.{_DIGITS}g}") for angle in angles))
        ends = grid.theta0 + np.array([0, grid.rows - 1]) * grid.theta_step
        if (grid.columns - 0.5) * abs(phi_step) > 2 * np.pi or np.any(np.sin(ends) < -1e-6):
            raise InputError(
                "The map covers some sky twice, beyond a pole or beyond 360 degrees. Cut it."
            )
        return grid

    def __str__(self) -> str:
        arcmin = 60 * np.degrees(self.pixel_size)
        return f"{self.rows} x {self.columns} CAR pixels of {arcmin:.3g} arcmin"

    @property
    def npix(self) -> int:
        return self.rows * self.columns

    @property
    def lmax(self) -> int:
        return int(_HELD * np.pi / self.pixel_size)

    @property
    def unaliased_lmax(self) -> int:
        return int(_UNALIASED * np.pi / self.pixel_size)

    @property
    def pixel_size(self) -> float:
        return max(abs(self.theta_step), abs(self.phi_step))

    @property
    def rings(self) -> Rings:
        theta = np.clip(self.theta0 + self.theta_step * np.arange(self.rows), 0, np.pi)
        north, south = np.clip(theta + np.c_[[-0.5, 0.5]] * abs(self.theta_step), 0, np.pi)
        area = abs(self.phi_step) * (np.cos(north) - np.cos(south))
        start, count = self.columns * np.arange(self.rows), np.full(self.rows, self.columns)
        phi0, step = np.full(self.rows, self.phi0), np.full(self.rows, self.phi_step)
        return Rings(theta, start, count, phi0, step, area)

    @property
    def _circle(self) -> int | None:
        """The pixels of a whole ring, if their steps close the circle."""
        count = 2 * np.pi / abs(self.phi_step)
        return round(count) if abs(count - round(count)) < 1e-3 else None

    def _whole_rings(self, circle: int) -> dict[str, Any]:
        """ducc0's description of the rows, each filled up eastwards to a whole circle."""
        west = min(self.phi0, self.phi0 + (self.columns - 1) * self.phi_step)
        return {
            "theta": self.rings.theta,
            "nphi": np.full(self.rows, circle, np.uint64),
            "phi0": np.full(self.rows, west),
            "ringstart": circle * np.arange(self.rows, dtype=np.uint64),
        }

    def _scattered(self, dtype: np.dtype[Any]) -> dict[str, Any]:
        """ducc0's options for rows that close no circle. Its transforms are then slower."""
        epsilon = 1e-5 if dtype in (np.float32, np.complex64) else 1e-10
        return {"loc": self.angles(np.arange(self.npix)), "epsilon": epsilon}

    def _eastwards(self, images: Map) -> Map:
        return images if self.phi_step > 0 else images[..., ::-1]

    def analyze(self, maps: Map, lmax: int, *, spin: int = 0) -> Alm:
        images = maps.reshape(-1, self.rows, self.columns)
        areas = self.rings.area.astype(maps.dtype)[:, None]
        options = {"lmax": lmax, "spin": spin, "nthreads": 0}
        if circle := self._circle:
            whole = np.zeros((len(images), self.rows, circle), maps.dtype)
            np.multiply(self._eastwards(images), areas, out=whole[..., : self.columns])
            flat = whole.reshape(len(images), -1)
            alm = ducc0.sht.adjoint_synthesis(map=flat, **options, **self._whole_rings(circle))
        else:
            flat = (images * areas).reshape(len(images), -1)
            options |= self._scattered(maps.dtype)
            alm = ducc0.sht.adjoint_synthesis_general(map=flat, **options)
        return alm.reshape(*maps.shape[:-1], -1)

    def synthesize(self, alm: Alm, *, spin: int = 0, out: Map | None = None) -> Map:
        options = {"alm": np.atleast_2d(alm), "lmax": lmax_of(alm), "spin": spin, "nthreads": 0}
        if circle := self._circle:
            whole = ducc0.sht.synthesis(**options, **self._whole_rings(circle))
            images = self._eastwards(whole.reshape(-1, self.rows, circle)[..., : self.columns])
        else:
            images = ducc0.sht.synthesis_general(**options, **self._scattered(alm.dtype))
        maps = np.ascontiguousarray(images).reshape(*alm.shape[:-1], -1)
        if out is not None:
            out[:] = maps
        return maps if out is None else out

    def mean(self, first: Map, second: Map) -> float:
        images = (values.reshape(self.rows, -1) for values in (first, second))
        return float(np.einsum("rc,rc->r", *images, dtype=float) @ self.rings.area) / (4 * np.pi)

    def pixel_window(self, lmax: int, *, polarization: bool = False) -> Array:
        return np.sqrt(self._squared_window(self.rings.theta, self.rings.area, lmax))

    def masked_factor(self, weights: Map, lmax: int) -> Array:
        rings = Healpix.of(weights).rings
        masked = self._squared_window(rings.theta, np.add.reduceat(weights, rings.start), lmax)
        return masked / self.pixel_window(lmax) ** 2

    def _squared_window(self, theta: Array, weights: Array, lmax: int) -> Array:
        """That of a rectangle, averaged over the directions of a wave and over latitudes.

        A pixel is narrower towards the poles, so its window is neither isotropic nor uniform.
        """
        classes = np.rint(np.sin(theta) * _LATITUDES).astype(np.int64)
        shares = np.bincount(classes, weights)
        widths = np.bincount(classes, weights * np.sin(theta))[shares > 0] / shares[shares > 0]
        direction = np.pi / 2 * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
        ell = np.arange(lmax + 1.0)[:, None]
        cycles = np.sqrt(ell * (ell + 1)) / (2 * np.pi)
        along = np.sinc(cycles * self.theta_step * np.sin(direction))
        squares = [
            np.mean((along * np.sinc(cycles * self.phi_step * width * np.cos(direction))) ** 2, 1)
            for width in widths
        ]
        return np.average(squares, axis=0, weights=shares[shares > 0])

    def angles(self, pixels: IntArray) -> Array:
        return self._angles(*np.divmod(pixels, self.columns))

    def _angles(self, rows: IntArray, columns: IntArray) -> Array:
        theta = np.clip(self.theta0 + rows * self.theta_step, 0, np.pi)
        return np.column_stack([theta, (self.phi0 + columns * self.phi_step) % (2 * np.pi)])

    def pixels_at(self, angles: Array) -> IntArray:
        rows = np.rint((angles[:, 0] - self.theta0) / self.theta_step).astype(np.int64)
        steps = (angles[:, 1] - self.phi0) / self.phi_step + 0.5
        columns = (steps % (2 * np.pi / abs(self.phi_step))).astype(np.int64)
        is_inside = (rows >= 0) & (rows < self.rows) & (columns < self.columns)
        return np.where(is_inside, rows * self.columns + columns, -1)

    def edge(self, kept: BoolArray) -> Array:
        """The sky beyond the image's sides counts as cut, unless they meet or lie at a pole."""
        image = kept.reshape(self.rows, self.columns)
        framed = np.pad(image, 1)
        if self.columns == self._circle:
            framed[1:-1, 0], framed[1:-1, -1] = image[:, -1], image[:, 0]
        rows, columns = np.nonzero(binary_dilation(framed, np.ones((3, 3))) & ~framed)
        is_on_sphere = np.sin(self.theta0 + (rows - 1) * self.theta_step) > 0
        return self._angles(rows[is_on_sphere] - 1, columns[is_on_sphere] - 1)


def frame_of(longitude_type: str) -> str | None:
    """The coordinate system that a FITS axis such as RA---CAR belongs to."""
    return _FRAMES.get(longitude_type[:4].rstrip("-"))
