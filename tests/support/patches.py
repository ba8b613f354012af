"""A ground survey on a CAR patch, drawn by pixell, beside a HEALPix survey of the same sky."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import healpy as hp
import numpy as np
import yaml
from pixell import curvedsky, enmap

from support.surveys import ARCMIN, draw_cmb, galactic, ramp, smoothed, to_iqu, write_cmb, write_iqu


@dataclass
class Patch:
    """The patch spans 90 by 40 degrees. Its map is the sky times ``calibration``."""

    pixel: float = 20.0  # arcmin
    nside: int = 128
    averaged: bool = True  # Each CAR pixel is the mean over its area, not the value at its centre.
    calibration: float = 1.02
    noise: float = 15.0  # muK arcmin in I, in each split, where the patch is deepest
    width: int = 25
    reach: float = 0.56  # The bins end at this share of the Nyquist multipole.

    @property
    def lmax(self):
        return round(0.75 * 10800 / self.pixel)

    @property
    def fwhm(self):
        return {"ground": 1.5 * self.pixel, "space": 40 * 128 / self.nside}

    @property
    def edges(self):
        return np.arange(30, self.reach * 10800 / self.pixel, self.width).astype(int)

    @cached_property
    def geometry(self):
        return enmap.geometry(np.radians([[-65, 45], [-25, -45]]), res=self.pixel * ARCMIN)

    @cached_property
    def mask(self):
        dec, ra = np.degrees(enmap.posmap(*self.geometry))
        values = ramp((19.5 - abs(dec + 45)) / 6) * ramp((44.5 - abs(ra)) / 9)
        return enmap.ndmap(values.astype("f4"), self.geometry[1])

    @cached_property
    def variance(self):
        """Of I. The depth changes along the rows, and the pixels' area down the columns."""
        ra = np.degrees(enmap.posmap(*self.geometry)[1])
        area = enmap.pixsizemap(*self.geometry)
        return ((self.noise * ARCMIN) ** 2 / area * (1 + 3 * (ra / 45) ** 2)).astype("f4")

    def _sampled(self, teb, shift):
        shape, wcs = self.geometry[0], self.geometry[1].deepcopy()
        wcs.wcs.crpix += shift
        return curvedsky.alm2map(teb, enmap.zeros((3, *shape), wcs, "f4"), method="cyl")

    def draw(self, rng, space=True):
        teb = draw_cmb(rng, self.lmax)
        nodes = np.array([-1, 1]) / 12**0.5 if self.averaged else [0]  # Gauss's rule
        seen = smoothed(teb, self.fwhm["ground"])
        sky = np.mean([self._sampled(seen, shift) for shift in product(nodes, nodes)], axis=0)
        sky = enmap.ndmap(self.calibration * sky, self.geometry[1])
        sigma = np.sqrt(self.variance * np.array([1, 2, 2], "f4")[:, None, None])
        maps = {f"ground{s}": sky + sigma * rng.standard_normal(sky.shape, "f4") for s in "ab"}
        if space:
            sky = to_iqu(smoothed(teb, self.fwhm["space"]), self.nside)
            sigma = 30 * ARCMIN / hp.nside2resol(self.nside) * np.sqrt([[1], [2], [2]])
            maps |= {f"space{s}": sky + sigma * rng.standard_normal(sky.shape) for s in "12"}
        return maps

    def write(self, folder, seed=0, space=True):
        """Write one sky with its masks, and return the content of its config."""
        folder.mkdir(parents=True, exist_ok=True)
        for name, iqu in self.draw(np.random.default_rng(seed), space).items():
            if name.startswith("ground"):
                header = {"BUNIT": "uK", "POLCCONV": "COSMO"}
                enmap.write_map(str(folder / f"{name}.fits"), iqu, extra=header)
            else:
                write_iqu(folder / f"{name}.fits", iqu, coord="C")
        enmap.write_map(str(folder / "patch.fits"), self.mask)
        enmap.write_map(str(folder / "ivar.fits"), 1 / self.variance)
        hp.write_map(
            folder / "wide.fits", galactic(self.nside, 10), dtype=float, coord="C", overwrite=True
        )
        write_cmb(folder / "cmb.txt", 2 * self.lmax)
        weights = {"variance_file": "ivar.fits", "variance_kind": "inverse_variance"}
        bands = {
            "ground": {
                "frequency": 150,
                "splits": ["a", "b"],
                "maps": {"mask_t": "patch.fits", "mask_p": "patch.fits"} | weights,
                "beams": {"fwhm_arcmin": self.fwhm["ground"], "pixel_window": self.averaged},
            }
        }
        if space:
            bands["space"] = {
                "frequency": 143,
                "splits": [1, 2],
                "range": [30, 2 * self.nside],
                "maps": {"mask_t": "wide.fits", "mask_p": "wide.fits"},
                "beams": {"fwhm_arcmin": self.fwhm["space"], "pixel_window": False},
            }
        content = {
            "version": 1,
            "maps": {"file": "{band}{split}.fits"},
            "bands": bands,
            "binning": {"start": 30, "widths": [[self.width, int(self.edges[-1]) - 1]]},
            "fiducial": {"cmb": "cmb.txt", "nuisance": {"cal_ground": self.calibration}},
        }
        (folder / "config.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
        return content
