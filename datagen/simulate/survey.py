"""Model masks and a model scan that resemble Planck's, at any nside.

Neither is Planck's own. They share its sky fractions, tapers, numbers of source holes and of
missing pixels, and a depth that is greatest near the ecliptic poles.
"""

import zlib
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, ClassVar

import healpy as hp
import numpy as np
from pydantic import Field as Option
from pydantic import PositiveFloat
from scipy.optimize import brentq

from datagen.fields import Field, MapId
from datagen.settings import PerMap, Settings, per_map
from datagen.sphere.harmonics import Map
from mflikeplik.support.arrays import Array, IntArray

Fraction = Annotated[float, Option(ge=0.1, le=0.85)]
_Latitude = Annotated[float, Option(ge=-90, le=90)]
_Radius = Annotated[float, Option(ge=2, le=120)]

ARCMIN = np.pi / (180 * 60)
PLANCK_NSIDE = 2048
# White noise of one half-mission in muK^2 sr, and its missing pixels (Li et al. 2021).
WHITE_NOISE = {
    "T": {100: 1.04e-3, 143: 0.201e-3, 217: 0.392e-3},
    "E": {100: 2.43e-3, 143: 0.930e-3, 217: 2.04e-3},
}
_MISSING = {100: (2528, 50917), 143: (6531, 64307), 217: (13358, 115439)}
_WILD = 2000

_GALACTIC_TAPER = np.radians(9.2)  # A raised cosine this wide has Planck's sigma of 2 degrees.
_HOLE_SIGMA = 30 * ARCMIN / np.sqrt(8 * np.log(2))
_HOLE_RADIUS = {100: 12 * ARCMIN, 143: 9 * ARCMIN, 217: 6 * ARCMIN}
_HOLE_NSIDE = 512  # The coarsest grid that resolves Planck's holes.
_LONGITUDES = 2**15
_CHUNK = 2**18
_PATCH_TAPER = 0.25  # of its radius


class SurveySettings(Settings):
    """The model survey. Sky fractions are means of the squared mask, before holes are cut.

    ``holes`` counts Planck-sized holes over the whole sphere, of which the fraction
    ``shared_holes`` is common to the frequencies. Below nside 512 they are made wider and fewer,
    over the same area. ``noise_scale`` multiplies the noise's standard deviation.

    A band that Planck lacks has the defaults of 143 GHz. ``muk_arcmin`` is the white noise of one
    split in I, with sqrt(2) times that in Q and U. ``patch`` is the longitude, latitude and radius
    in degrees of a ground survey, which takes the place of the Galactic cut and of Planck's scan.
    """

    later_keys: ClassVar[tuple[str, ...]] = ("muk_arcmin", "patch")

    nside: int = Option(ge=8, le=8192)
    seed: int = Option(default=0, ge=0)
    sky_fraction_t: PerMap[Fraction] = {100: 0.70, 143: 0.60, 217: 0.50}
    sky_fraction_p: PerMap[Fraction] = {100: 0.70, 143: 0.50, 217: 0.41}
    holes: PerMap[Annotated[int, Option(ge=0, le=20000)]] = {100: 2450, 143: 2550, 217: 3750}
    shared_holes: float = Option(default=0.8, ge=0, le=1)
    missing_pixels: bool = True
    noise_scale: float = Option(default=1.0, gt=0)
    muk_arcmin: PerMap[PositiveFloat] | None = None
    patch: tuple[float, _Latitude, _Radius] | None = None

    def value(self, key: str, map_id: MapId) -> Any:
        """That of a key for one map."""
        given = getattr(self, key)
        is_default = given == type(self).model_fields[key].default
        return per_map(given, MapId(planck_band(map_id), map_id.split) if is_default else map_id)


def planck_band(map_id: MapId) -> int:
    """The band of Planck's that a map is modelled on."""
    return int(map_id.freq) if map_id.freq in _MISSING else 143


def generator(seed: int, *names: object) -> np.random.Generator:
    """A random stream that depends on nothing but the seed and what it is for."""
    return np.random.default_rng([seed, *(zlib.crc32(str(name).encode()) for name in names)])


class Survey:
    """Masks and pixel variances as float32 RING maps, in Galactic coordinates."""

    def __init__(self, settings: SurveySettings) -> None:
        self.settings = settings
        self.nside = settings.nside
        self._last_depth: tuple[MapId, Map] | None = None
        self._galactic: dict[float, Map] = {}

    def mask(self, field: Field) -> Map:
        """The Galactic cut, with source holes in temperature, and zero at missing pixels."""
        temperature = field.channel == "T"
        if self.settings.patch:
            ramp = np.clip((1 - evaluate(self.nside, self._from_centre)) / _PATCH_TAPER, 0, 1)
            mask = np.sin(np.float32(np.pi / 2) * ramp) ** 2
        else:
            key = "sky_fraction_t" if temperature else "sky_fraction_p"
            mask = self._galactic_mask(self.settings.value(key, field.map)).copy()
        if temperature:
            self._cut_holes(mask, field.map)
        mask[self.missing(field.map)] = 0
        return mask

    def variance(self, field: Field) -> Map:
        """The white-noise variance of each pixel in muK^2: II, or for E both QQ and UU."""
        level = WHITE_NOISE[field.channel][planck_band(field.map)]
        if self.settings.muk_arcmin is not None:
            depth = per_map(self.settings.muk_arcmin, field.map) * ARCMIN
            level = depth**2 * (1 if field.channel == "T" else 2)
        level *= self.settings.noise_scale**2
        return self.relative_variance(field.map) * np.float32(level / hp.nside2pixarea(self.nside))

    def relative_variance(self, map_id: MapId) -> Map:
        """The variance of each pixel over its mean: one over the time spent there."""
        if self.settings.patch:  # It is deepest at its centre.
            return (1 + np.minimum(evaluate(self.nside, self._from_centre), 1) ** 2) / np.float32(
                1.5
            )
        if self._last_depth is None or self._last_depth[0] != map_id:
            phase = generator(self.settings.seed, "scan", map_id.split).uniform(0, 2 * np.pi)
            variance = evaluate(self.nside, lambda vectors: _scan_variance(vectors, phase))
            variance /= variance.mean(dtype=np.float64)
            self._last_depth = map_id, variance
        return self._last_depth[1]

    def missing(self, map_id: MapId) -> IntArray:
        """The pixels without data."""
        count = _MISSING[planck_band(map_id)][map_id.split.endswith("2")]
        return self._scattered("missing", map_id, count)

    def wild(self, map_id: MapId) -> IntArray:
        """The pixels with too few hits to solve for polarization. The masks do not know them."""
        return self._scattered("wild", map_id, _WILD)

    def _scattered(self, name: str, map_id: MapId, at_planck_nside: int) -> IntArray:
        """Random pixels, whose number goes as nside^4 to keep the white tail of their spectrum."""
        if self.settings.patch or not self.settings.missing_pixels:
            return np.zeros(0, dtype=np.int64)
        count = round(at_planck_nside * min(1, self.nside / PLANCK_NSIDE) ** 4)
        rng = generator(self.settings.seed, name, map_id)
        npix = hp.nside2npix(self.nside)
        # One more lies near the Galactic pole, outside the cut, so that no two maps are alike.
        return np.r_[rng.integers(npix // 16), rng.integers(npix, size=count)]

    def _from_centre(self, vectors: Array) -> Array:
        """The distance from the centre of the patch, in units of its radius."""
        assert self.settings.patch
        longitude, latitude, radius = self.settings.patch
        cosine = hp.ang2vec(longitude, latitude, lonlat=True) @ vectors
        return np.arccos(np.clip(cosine, -1, 1)) / np.radians(radius)

    @cached_property
    def _edge(self) -> tuple[Array, Array]:
        """The shape of the cut's edge and its slope, by hemisphere and longitude."""
        rng = generator(self.settings.seed, "galaxy")
        longitude = np.linspace(-np.pi, np.pi, _LONGITUDES + 1)
        waves = np.arange(2, 25)[:, None]
        phases = rng.uniform(0, 2 * np.pi, (2, len(waves), 1))
        ripples = np.sum(0.3 / waves * np.cos(waves * longitude + phases), axis=1)
        edge = np.exp(0.2 * np.cos(longitude) + 0.25 * np.cos(2 * longitude) + ripples)
        return edge, np.gradient(edge, longitude, axis=1)

    def _cut(self, vectors: Array, height: float) -> Array:
        """The tapered cut whose edge lies where tan |b| is ``height`` times the edge's shape."""
        x, y, z = vectors
        shape, slope = self._edge
        edge = np.arctan(height * shape)
        stretch = np.hypot(1, height * slope * np.cos(edge))
        column = np.rint((np.arctan2(y, x) / (2 * np.pi) + 0.5) * _LONGITUDES).astype(np.int64)
        at = column + (z < 0) * (_LONGITUDES + 1)
        distance = (np.arcsin(np.abs(z)) - edge.ravel()[at]) / stretch.ravel()[at]
        # Near the plane a second taper takes over, so that the hemispheres meet at zero.
        ramp = np.minimum(distance / _GALACTIC_TAPER + 0.5, np.abs(z) / _GALACTIC_TAPER)
        return (1 - np.cos(np.pi * np.clip(ramp, 0, 1))) / 2

    def _galactic_mask(self, fraction: float) -> Map:
        if fraction not in self._galactic:
            grid = np.array(hp.pix2vec(64, np.arange(hp.nside2npix(64))))
            height = brentq(lambda h: np.mean(self._cut(grid, h) ** 2) - fraction, 0, 9, xtol=1e-5)
            self._galactic[fraction] = evaluate(self.nside, lambda v: self._cut(v, height))
        return self._galactic[fraction]

    def _cut_holes(self, mask: Map, map_id: MapId) -> None:
        scale = max(1, _HOLE_NSIDE / self.nside)
        count = round(self.settings.value("holes", map_id) / scale**2)
        shared = round(count * self.settings.shared_holes)
        radius, sigma = _HOLE_RADIUS[planck_band(map_id)] * scale, _HOLE_SIGMA * scale
        for catalogue, size in (("shared", shared), (map_id.freq, count - shared)):
            for centre in generator(self.settings.seed, "holes", catalogue).normal(size=(size, 3)):
                centre /= np.linalg.norm(centre)
                pixels = hp.query_disc(self.nside, centre, radius + 4.5 * sigma)
                angle = np.arccos(np.minimum(centre @ hp.pix2vec(self.nside, pixels), 1))
                mask[pixels] *= -np.expm1(-0.5 * (np.maximum(angle - radius, 0) / sigma) ** 2)


def evaluate(nside: int, function: Callable[[Array], Array]) -> Map:
    """A RING map of a function of unit vectors, shape (3, n), made piece by piece."""
    values = np.empty(hp.nside2npix(nside), dtype=np.float32)
    for start in range(0, len(values), _CHUNK):
        pixels = np.arange(start, min(start + _CHUNK, len(values)))
        values[start : start + _CHUNK] = function(np.array(hp.pix2vec(nside, pixels)))
    return values


def _scan_variance(vectors: Array, phase: float) -> Array:
    """Circles through the ecliptic poles, with some longitudes visited more often than others."""
    x, y, _ = (hp.Rotator(coord=["G", "E"]).mat @ vectors).astype(np.float32)
    cos_latitude = np.sqrt(x * x + y * y)
    longitude = np.arctan2(y, x) + np.float32(phase)
    visits = 1 + cos_latitude * (0.2 * np.sin(2 * longitude) + 0.15 * np.sin(23 * longitude))
    return np.sqrt(cos_latitude**2 + 0.01) / visits
