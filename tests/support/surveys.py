"""Small surveys with the noise and the faults of real ones, drawn without any code of datagen's."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property

import ducc0
import healpy as hp
import numpy as np
import yaml

from mflikeplik.planck.cosmology import best_fit_spectra

ARCMIN = np.pi / (180 * 60)
_LENSING_BB = (5 * ARCMIN) ** 2


def cmb_cl(lmax):
    """Planck's best fit as C_ell in muK^2, with lensing's BB as white noise."""
    ell = np.arange(lmax + 1)
    to_cl = (ell >= 2) * 2 * np.pi / np.maximum(ell * (ell + 1), 1)
    spectra = {kind.upper(): dl * to_cl for kind, dl in best_fit_spectra(lmax).items()}
    return spectra | {"BB": _LENSING_BB * (ell >= 2)}


def write_cmb(path, lmax):
    ell, cl = np.arange(lmax + 1), cmb_cl(lmax)
    dls = [cl[kind] * ell * (ell + 1) / (2 * np.pi) for kind in ("TT", "TE", "EE", "BB")]
    np.savetxt(path, np.column_stack([ell, *dls])[2:], header="L TT TE EE BB")


@cache
def ell_and_m(lmax):
    return hp.Alm.getlm(lmax)


def unit_alm(rng, lmax, count=3):
    z = rng.standard_normal((count, 2 * hp.Alm.getsize(lmax)), "f4").view("c8") / np.float32(2**0.5)
    z[:, : lmax + 1] = 2**0.5 * z[:, : lmax + 1].real
    return z


def draw_teb(rng, tt, ee, bb, te=0.0):
    ell, (x, y, z) = ell_and_m(len(tt) - 1)[0], unit_alm(rng, len(tt) - 1)
    along = te / np.sqrt(np.where(tt > 0, tt, 1))
    e = along[ell] * x + np.sqrt(ee - along**2)[ell] * y
    return np.array([np.sqrt(tt)[ell] * x, e, np.sqrt(bb)[ell] * z], "c8")


def draw_cmb(rng, lmax):
    cl = cmb_cl(lmax)
    return draw_teb(rng, cl["TT"], cl["EE"], cl["BB"], cl["TE"])


def to_iqu(teb, nside):
    """What healpy.alm2map gives, several times as fast."""
    rings = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
    options = {"lmax": hp.Alm.getlmax(teb.shape[1]), "nthreads": 0, **rings}
    parts = [ducc0.sht.synthesis(alm=a, spin=s, **options) for a, s in ((teb[:1], 0), (teb[1:], 2))]
    return np.vstack(parts)


def smoothed(teb, fwhm):
    lmax = hp.Alm.getlmax(teb.shape[1])
    beams = hp.gauss_beam(fwhm * ARCMIN, lmax, pol=True).T[:3]
    return teb * beams[:, ell_and_m(lmax)[0]].astype("f4")


def ramp(x):
    return np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2


def latitude(nside):
    return hp.pix2ang(nside, np.arange(12 * nside**2), lonlat=True)[1]


def galactic(nside, degrees=20):
    return ramp((np.abs(latitude(nside)) - degrees) / 10)


def with_holes(nside, count=600, radius=0.7, taper=0.0):
    mask = galactic(nside)
    for centre in np.random.default_rng(17).normal(size=(count, 3)):
        centre /= np.linalg.norm(centre)
        pixels = hp.query_disc(nside, centre, np.radians(radius + taper))
        distance = np.degrees(np.arccos(np.minimum(centre @ hp.pix2vec(nside, pixels), 1)))
        mask[pixels] *= ramp((distance - radius) / taper) if taper else 0
    return mask


def write_iqu(path, iqu, coord="G"):
    names, header = ["I_STOKES", "Q_STOKES", "U_STOKES"], [("POLCCONV", "COSMO")]
    options = {"column_names": names, "column_units": "uK_CMB", "extra_header": header}
    hp.write_map(path, iqu, dtype=np.float32, coord=coord, overwrite=True, **options)


@dataclass
class Survey:
    """Its bins run from ``first`` to about 2 nside, and its beam is 1.5 pixels wide."""

    nside: int = 128
    white: tuple[float, ...] = (20, 20)  # muK arcmin in I, for each split
    bands: tuple[int, ...] = (143,)
    wider: float = 1.0  # the first band's beam, over that of the others
    make_mask: Callable = galactic
    knees: tuple[float, float] = (0, 0)  # where ell^-3 noise equals 30 muK arcmin, in T and in P
    flat_below: int = 2
    shared: float = 0.0  # the correlation of that noise between the bands of a split
    pickup: float = 0.0  # in the last two splits, as a share of the CMB's EE
    angle: float = 0.0  # degrees
    finer: int = 1  # Each pixel is the mean of this many squared.
    premasked: bool = False
    lowest_m: int = 0  # A filter removes the orders below it, from signal and noise.
    first: int = 30
    width: int = 20
    kinds: tuple[str, ...] = ("TT", "EE", "TE")
    config: dict = field(default_factory=dict)

    @property
    def lmax(self):
        return 3 * self.nside - 1

    @property
    def fwhm(self):
        return 40 * 128 / self.nside

    @property
    def beams(self):
        first = {self.bands[0]: self.wider * self.fwhm}
        return self.fwhm if self.wider == 1 else dict.fromkeys(self.bands, self.fwhm) | first

    @property
    def edges(self):
        return np.arange(self.first, 2 * self.nside + 2, self.width)

    @property
    def splits(self):
        return [f"s{number + 1}" for number in range(len(self.white))]

    @cached_property
    def mask(self):
        return self.make_mask(self.nside).astype("f4")

    @cached_property
    def _children(self):
        parents = hp.ring2nest(self.nside, np.arange(12 * self.nside**2))
        nested = parents[:, None] * self.finer**2 + np.arange(self.finer**2)
        return hp.nest2ring(self.nside * self.finer, nested).astype(np.int32)

    def filtered(self, teb):
        return teb * (ell_and_m(self.lmax)[1] >= self.lowest_m)

    def signal(self, teb, wider=1):
        iqu = to_iqu(self.filtered(smoothed(teb, wider * self.fwhm)), self.nside * self.finer)
        if self.finer > 1:
            iqu = np.array([row.take(self._children).mean(axis=1) for row in iqu])
        turned = (iqu[1] + 1j * iqu[2]) * np.exp(2j * np.radians(self.angle))
        iqu[1:] = turned.real, turned.imag
        return iqu

    def _red(self, rng):
        ell = np.arange(self.lmax + 1)
        shape = (ell >= 2) * (30 * ARCMIN) ** 2 / np.maximum(ell, self.flat_below) ** 3.0
        t, p = (shape * float(knee) ** 3 for knee in self.knees)
        return draw_teb(rng, t, p, p)

    def _white(self, rng, level):
        depths = np.float32(level * ARCMIN) * np.sqrt([[1], [2], [2]], dtype="f4")
        if self.lowest_m:
            return to_iqu(self.filtered(depths * unit_alm(rng, self.lmax)), self.nside)
        pixels = rng.standard_normal((3, 12 * self.nside**2), "f4")
        return pixels * (depths / np.float32(hp.nside2resol(self.nside)))

    def draw(self, rng):
        """I, Q and U of each map, by its name."""
        teb, maps, pickup = draw_cmb(rng, self.lmax), {}, 0
        skies = dict.fromkeys(self.bands, self.signal(teb))
        if self.wider != 1:
            skies[self.bands[0]] = self.signal(teb, self.wider)
        if self.pickup:
            ee = self.pickup * cmb_cl(self.lmax)["EE"]
            pickup = to_iqu(smoothed(draw_teb(rng, 0 * ee, ee, ee), self.fwhm), self.nside)
        for split, level in zip(self.splits, self.white, strict=True):
            common = self.shared**0.5 * self._red(rng) if self.shared else 0
            for band, sky in skies.items():
                iqu = sky + self._white(rng, level) + (pickup if split in self.splits[-2:] else 0)
                if any(self.knees):
                    iqu += to_iqu(common + (1 - self.shared) ** 0.5 * self._red(rng), self.nside)
                maps[f"{band}{split}"] = iqu * self.mask if self.premasked else iqu
        return maps

    def write(self, folder, seed=0):
        """Write one sky with its mask, and return the content of its config."""
        folder.mkdir(parents=True, exist_ok=True)
        for name, iqu in self.draw(np.random.default_rng(seed)).items():
            write_iqu(folder / f"{name}.fits", iqu)
        hp.write_map(folder / "mask.fits", self.mask, dtype=float, coord="G", overwrite=True)
        write_cmb(folder / "cmb.txt", self.lmax)
        last = int(self.edges[-1]) - 1
        content = {
            "version": 1,
            "frequencies": list(self.bands),
            "splits": self.splits,
            "maps": {"file": "{freq}{split}.fits", "mask_t": "mask.fits", "mask_p": "mask.fits"},
            "beams": {"fwhm_arcmin": self.beams, "pixel_window": self.finer > 1},
            "binning": {"start": self.first, "widths": [[self.width, last]]},
            "ranges": {kind: [self.first, last] for kind in self.kinds},
            "fiducial": {"cmb": "cmb.txt"},
        } | self.config
        (folder / "config.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
        return content

    def workspace(self, mask=None, **options):
        import datagen

        mask = self.mask if mask is None else mask
        usual = {"beams": self.beams, "bins": self.edges, "pixel_window": self.finer > 1}
        usual["ranges"] = dict.fromkeys(self.kinds, (self.first, 10**5))
        return datagen.Workspace(self.bands, self.splits, mask, mask, **usual | options)

    def write_transfer(self, path, skies):
        """The filter's effect on each bin under the mask, from skies with it and without."""
        space, whole, filtered = self.workspace(), 0, 0
        for index in range(skies):
            teb = draw_cmb(np.random.default_rng([5, index]), self.lmax)
            plain = to_iqu(smoothed(teb, self.fwhm), self.nside)
            names = [f"{band}{split}" for band in self.bands for split in self.splits]
            whole += space(dict.fromkeys(names, plain))
            filtered += space(dict.fromkeys(names, self.signal(teb)))
        band = self.bands[0]
        ratios = [
            (filtered / whole)[space.slices[f"{kind}_{band}x{band}"]] for kind in ("TT", "EE")
        ]
        table = np.column_stack([self.edges[:-1], self.edges[1:] - 1, *ratios])
        np.savetxt(path, table, header="lmin lmax TT EE")
