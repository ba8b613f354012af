"""An oracle for beam matrices: maps binned from the time-ordered data of `ducc0.totalconvolve`.

Nothing here uses QuickPol's formulas. The beams are drawn in real space and transformed, the sky is
convolved with them at each sample's position and angle, and I, Q and U are fitted in each pixel.
"""

from dataclasses import dataclass, replace
from functools import cache

import ducc0
import healpy as hp
import numpy as np
from astropy.io import fits

from datagen.fields import MapId
from datagen.quickpol import write_beam_matrices
from datagen.quickpol.settings import ScanSettings

MMAX = 10
TEMPLATE = "matrices/Wl_{map1}x{map2}.fits"
ECLIPTIC_POLE = hp.ang2vec(96.38, 29.81, lonlat=True)  # in Galactic coordinates
FIRST, SECOND = MapId(100, "A"), MapId(143, "B")


@dataclass(frozen=True)
class Detector:
    """An elliptical Gaussian beam behind a polariser. Angles are degrees in the beam's frame."""

    name: str
    weight: float
    polariser: float
    epsilon: float
    fwhm: float
    ratio: float
    tilt: float
    offset: tuple[float, float]

    @property
    def rho(self):
        return (1 - self.epsilon) / (1 + self.epsilon)


# The a and b of a horn differ by 6% in width. The fifth detector has almost no polariser.
DETECTORS = {
    FIRST: (
        Detector("100-1a", 1.0, 22.0, 0.03, 1.957, 1.45, 10, (0.05, 0.02)),
        Detector("100-1b", 1.0, 112.5, 0.06, 1.843, 1.42, 16, (0.03, -0.04)),
        Detector("100-2a", 1.4, -23.0, 0.02, 1.957, 1.48, -8, (-0.04, 0.06)),
        Detector("100-2b", 1.4, 67.5, 0.09, 1.843, 1.44, 3, (0.07, 0.01)),
        Detector("100-5", 1.7, 5.0, 0.88, 1.9, 1.46, 20, (-0.02, -0.05)),
    ),
    SECOND: (
        Detector("143-1a", 0.8, 14.0, 0.05, 1.957, 1.47, 24, (0.06, -0.03)),
        Detector("143-1b", 0.8, 105.5, 0.03, 1.843, 1.43, 17, (0.01, 0.05)),
        Detector("143-3a", 1.2, -31.0, 0.08, 1.957, 1.41, 6, (-0.05, -0.02)),
        Detector("143-3b", 1.2, 58.0, 0.04, 1.843, 1.49, 12, (0.04, 0.04)),
    ),
}


def changed_detectors(**changes):
    return {m: tuple(replace(d, **changes) for d in own) for m, own in DETECTORS.items()}


@cache
def beam_alm(detector, lmax, mmax=MMAX):
    """The T, E and B coefficients of a beam at the north pole, with Ludwig-3 polarization."""
    rings, points = 512, 128
    theta = ducc0.misc.GL_thetas(rings)[:, None]
    phi = 2 * np.pi * np.arange(points) / points
    place = np.degrees(theta) * np.exp(1j * phi) - complex(*detector.offset)
    along_axes = place * np.exp(-1j * np.radians(detector.tilt))
    squared = along_axes.real**2 / detector.ratio + along_axes.imag**2 * detector.ratio
    intensity = np.exp(-4 * np.log(2) * squared / detector.fwhm**2)
    twice_angle = 2 * (np.radians(detector.polariser) - phi)
    stokes = (
        detector.rho * intensity * np.array([np.cos(twice_angle), np.sin(twice_angle)])[:, None]
    )
    options = {"lmax": lmax, "mmax": mmax, "geometry": "GL"}
    t_alm = ducc0.sht.analysis_2d(map=intensity[None], spin=0, **options)
    eb_alm = ducc0.sht.analysis_2d(map=stokes, spin=2, **options)
    return np.vstack([t_alm, eb_alm]) / (t_alm[0, 0].real * np.sqrt(4 * np.pi))


def pixel_centres(nside):
    return np.column_stack(hp.pix2ang(nside, np.arange(hp.nside2npix(nside))))


def sin_ecliptic_latitude(angles):
    return hp.ang2vec(*angles.T) @ ECLIPTIC_POLE


def bearing(angles, target):
    """The direction towards a unit vector, from e_theta towards e_phi."""
    theta, phi = angles.T
    e_theta = np.column_stack(
        [np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)]
    )
    e_phi = np.column_stack([-np.sin(phi), np.cos(phi), np.zeros_like(phi)])
    return np.arctan2(np.sum(e_phi * target, axis=1), np.sum(e_theta * target, axis=1))


def smooth_scan(angles, number):
    """The beam's angle at five visits to each pixel, and the number of samples in each visit.

    The visits follow the ecliptic meridian, and fan out towards the poles, as Planck's do. The
    detector's ``number`` varies them a little.
    """
    latitude = sin_ecliptic_latitude(angles)
    steps = np.arange(-2, 3)[:, None]
    spread = 0.1 + 0.02 * (number % 3) + 0.5 * latitude**4
    psi = bearing(angles, ECLIPTIC_POLE) + steps * spread + np.pi * (steps == 1)
    return psi, 20 * (1 + latitude**2) * (1 + 0.1 * steps * np.cos(number) * latitude)


def ring_scan(angles, number):
    """Four surveys of circles 85 degrees from a precessing axis, each circle with its own depth.

    A tenth of the circles are all but lost, so the scan changes from one pixel to the next.
    """
    rng = np.random.default_rng(7)
    x_axis = np.cross(ECLIPTIC_POLE, [0, 0, 1])
    x_axis /= np.linalg.norm(x_axis)
    y_axis = np.cross(ECLIPTIC_POLE, x_axis)
    vectors = hp.ang2vec(*angles.T)
    longitude = np.arctan2(vectors @ y_axis, vectors @ x_axis)
    cos_latitude = np.sqrt(1 - sin_ecliptic_latitude(angles) ** 2)
    lead = np.arccos(np.minimum(np.cos(np.radians(85)) / cos_latitude, 1))
    psi, counts = [], []
    for survey in range(4):
        sun = longitude + (-1) ** survey * lead
        wobble = np.radians(7.5) * np.sin(2 * sun + np.pi / 2 * (survey // 2))
        axis = np.outer(np.cos(sun), x_axis) + np.outer(np.sin(sun), y_axis)
        psi.append(bearing(angles, axis + np.outer(wobble, ECLIPTIC_POLE)) + np.pi / 2)
        depths = rng.uniform(0.5, 1.5, (16, 360)) * np.where(rng.random(360) < 0.1, 0.01, 1)
        circle = np.degrees(sun).astype(int) % 360
        counts.append(20 * depths[number // 2, circle] / np.maximum(cos_latitude, 0.1))
    return np.array(psi), np.array(counts)


def random_scan(angles, number):
    """Three visits at angles that have nothing to do with those of the next pixel."""
    psi = np.random.default_rng(3).uniform(0, 2 * np.pi, (3, len(angles)))
    return psi, np.full(psi.shape, 20.0)


def full_sky(angles):
    return np.ones(len(angles))


def _ramp(value, start, end):
    return np.sin(np.pi / 2 * np.clip((value - start) / (end - start), 0, 1)) ** 2


def ecliptic_caps(angles):
    return _ramp(np.abs(sin_ecliptic_latitude(angles)), 0.55, 0.85)


def ecliptic_band(angles):
    return _ramp(np.abs(sin_ecliptic_latitude(angles)), 0.6, 0.3)


def galactic_cut(angles):
    return _ramp(np.abs(np.cos(angles[:, 0])), 0.25, 0.5)


def same_for_all(mask):
    """The ``mask_at`` of `write_beam_matrices`, with one mask for every field."""
    return lambda field, angles: mask(angles)


def write_blm(path, alm, lmax, mmax=MMAX):
    hp.write_alm(str(path), list(alm), lmax=lmax, mmax=mmax, mmax_in=mmax, overwrite=True)


def write_rimo(path, detectors, unit="deg"):
    scale = np.pi / 180 if unit == "rad" else 1
    columns = [
        fits.Column("DETECTOR", "8A", array=[d.name for d in detectors]),
        fits.Column("PSI_UV", "D", unit, array=[scale * (d.polariser - 9) for d in detectors]),
        fits.Column("PSI_POL", "D", unit, array=[scale * 9 for _ in detectors]),
        fits.Column("EPSILON", "D", array=[d.epsilon for d in detectors]),
    ]
    fits.BinTableHDU.from_columns(columns).writeto(path, overwrite=True)


def write_healpix(path, values, **options):
    hp.write_map(path, values, **({"coord": "G", "dtype": np.float32, "overwrite": True} | options))


def moment_columns(psi, counts):
    return [(counts * wave(k * psi)).sum(axis=0) for k in range(1, 7) for wave in (np.cos, np.sin)]


class Mission:
    """Two maps' detectors and their scan. ``scatter`` moves the samples off the pixel centres."""

    def __init__(self, nside, lmax, scan=smooth_scan, detectors=DETECTORS, scatter=False):
        self.nside, self.lmax, self.detectors = nside, lmax, detectors
        self.centres = pixel_centres(nside)
        self.all_detectors = [d for own in detectors.values() for d in own]
        self.visits = {d: scan(self.centres, n) for n, d in enumerate(self.all_detectors)}
        self.places = {}
        rng = np.random.default_rng(11)
        for detector, (psi, _) in self.visits.items():
            places = np.broadcast_to(self.centres, (*psi.shape, 2))
            if scatter:
                nested = hp.ring2nest(nside, np.arange(len(self.centres)))
                fine = 256 * nested + rng.integers(256, size=psi.shape)
                places = np.stack(hp.pix2ang(16 * nside, fine, nest=True), axis=-1)
            self.places[detector] = places

    def write(self, folder, channels="TEB"):
        """Write the inputs of `datagen beams` in PR4's layouts, and return their settings."""
        write_rimo(folder / "rimo.fits", self.all_detectors)
        for detector, (psi, counts) in self.visits.items():
            alm = 3.7 * beam_alm(detector, self.lmax)[: len(channels)]
            write_blm(folder / f"blm_{detector.name}.fits", alm, self.lmax)
            columns = moment_columns(psi + np.radians(detector.polariser), counts)
            write_healpix(folder / f"polmoments_{detector.name}.fits", columns)
            write_healpix(folder / f"polmoments_{detector.name}_hits.fits", counts.sum(axis=0))
        return ScanSettings(
            blm="blm_{det}.fits",
            moments="polmoments_{det}.fits",
            hits="polmoments_{det}_hits.fits",
            rimo="rimo.fits",
            detectors={
                str(m): {d.name: d.weight for d in own} for m, own in self.detectors.items()
            },
        )

    def observe(self, alm, channel):
        """The I, Q and U of each map, for a sky that has ``alm`` in one of T, E and B."""
        maps = []
        for map_id, own in self.detectors.items():
            right_side = np.zeros((3, len(self.centres)))
            for detector in own:
                psi, counts = self.visits[detector]
                beam = beam_alm(detector, self.lmax)["TEB".index(channel)]
                pointing = np.dstack([self.places[detector], psi % (2 * np.pi)]).reshape(-1, 3)
                convolver = ducc0.totalconvolve.Interpolator(
                    alm[None], beam[None], False, self.lmax, MMAX,
                    npoints=len(pointing), epsilon=1e-5, nthreads=1,
                )  # fmt: skip
                samples = convolver.interpol(pointing).reshape(psi.shape)
                weighted = detector.weight * counts * samples
                right_side += np.einsum("anp,np->ap", self._design(detector), weighted)
            maps.append(np.einsum("pab,bp->ap", self._inverse(map_id), right_side))
        return maps

    @cache  # noqa: B019
    def _design(self, detector):
        twice = 2 * (self.visits[detector][0] + np.radians(detector.polariser))
        rho = detector.rho
        return np.array([np.ones_like(twice), rho * np.cos(twice), rho * np.sin(twice)])

    @cache  # noqa: B019
    def _inverse(self, map_id):
        normal = 0
        for detector in self.detectors[map_id]:
            design, weights = self._design(detector), detector.weight * self.visits[detector][1]
            normal += np.einsum("anp,np,bnp->pab", design, weights, design)
        return np.linalg.inv(normal)


def read_all_windows(path):
    with fits.open(path) as hdus:
        return {
            tuple(name.split("_2_")): np.array(hdu.data[name]).ravel()
            for hdu in hdus[1:]
            for name in hdu.columns.names
        }


def cross_matrix(settings, folder, mask_at, lmax):
    """The matrix that datagen writes for the first map with the second."""
    paths = write_beam_matrices(settings, folder, [FIRST, SECOND], TEMPLATE, mask_at, lmax)
    return read_all_windows(paths[1])


def white_field(lmax, seed):
    """Coefficients of unit modulus and random phase, from ell = 2."""
    ell, order = hp.Alm.getlm(lmax)
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(len(ell)))
    return np.where(order == 0, np.sign(phases.real), phases) * (ell >= 2)


def comb_field(lmax, multipoles):
    """A field with power at a few multipoles only, the same in each m about the ecliptic pole.

    Under a smooth scan and a mask that are symmetric about that pole, its modes hardly mix. One
    such sky then gives nearly the mean over all skies, in bands that hold one multipole each.
    """
    alm = hp.almxfl(white_field(lmax, 0), np.isin(np.arange(lmax + 1), multipoles))
    (theta,), (phi,) = hp.vec2ang(ECLIPTIC_POLE)
    return ducc0.sht.rotate_alm(alm, lmax, 0, theta, phi)


class Comparison:
    """Masked spectra of the observed maps, beside those of the same skies filtered by a matrix.

    Both hold the same field under the same masks, so most of the cosmic variance cancels.
    """

    def __init__(self, mission, fields, channels="TE"):
        self.mission = mission
        self.geometry = ducc0.healpix.Healpix_Base(mission.nside, "RING").sht_info()
        self.fields = fields
        self.maps = [{c: mission.observe(alm, c) for c in channels} for alm in self.fields]

    def measured(self, masks, source, target):
        """C_ell for each sky. ``masks`` has the two masks that apply to the two of ``target``."""
        spectra = []
        for maps in self.maps:
            # The source TE is the sum of TE and ET.
            orders = dict.fromkeys([source, source[::-1]])
            spectra.append(
                sum(self._cross(maps[x][0], maps[y][1], masks, target) for x, y in orders)
            )
        return np.array(spectra)

    def predicted(self, masks, matrix, source, target):
        """The same as `measured`, for maps whose spectra are those of ``matrix``."""
        # A mask mixes EE with BB, and EB with BE.
        mixed = [target]
        if "T" not in target:
            mixed.append(target.translate(str.maketrans("EB", "BE")))
        beam = np.sqrt(np.abs(matrix["TT", "TT"]))
        spectra = np.zeros((len(self.fields), self.mission.lmax + 1))
        for spectrum, alm in zip(spectra, self.fields, strict=True):
            for kind in mixed:
                first = self._stokes(hp.almxfl(alm, beam), kind[0])
                second = self._stokes(hp.almxfl(alm, matrix[source, kind] / beam), kind[1])
                spectrum += self._cross(first, second, masks, target)
        return spectra

    def _stokes(self, alm, channel):
        options = {"lmax": self.mission.lmax, **self.geometry}
        stokes = np.zeros((3, len(self.mission.centres)))
        if channel == "T":
            stokes[:1] = ducc0.sht.synthesis(alm=alm[None], spin=0, **options)
        else:
            both = np.array([alm * (channel == "E"), alm * (channel == "B")])
            stokes[1:] = ducc0.sht.synthesis(alm=both, spin=2, **options)
        return stokes

    def _cross(self, first, second, masks, target):
        options = {"lmax": self.mission.lmax, **self.geometry}
        alms = []
        for stokes, mask, channel in zip((first, second), masks, target, strict=True):
            part, spin = (stokes[:1], 0) if channel == "T" else (stokes[1:], 2)
            alm = ducc0.sht.adjoint_synthesis(map=part * mask, spin=spin, **options)
            alms.append(alm[1 if channel == "B" else 0])
        return hp.alm2cl(*alms)


def band_errors(predicted, measured, edges):
    """Predicted less measured, over the mean of the measured, by (sky, band)."""
    predicted, measured = (np.add.reduceat(c, edges, axis=1)[:, :-1] for c in (predicted, measured))
    return (predicted - measured) / measured.mean(axis=0)
