"""Maps of the CMB, dust and synchrotron in any bands, with the SEDs written out here."""

from dataclasses import dataclass

import healpy as hp
import numpy as np
import yaml

from support.surveys import (
    ARCMIN,
    draw_cmb,
    draw_teb,
    galactic,
    smoothed,
    to_iqu,
    write_cmb,
    write_iqu,
)

KELVIN_PER_GHZ, T_CMB, T_DUST = 0.0479924, 2.72548, 19.6
TRUTH = {
    "A_dust_TT": 2e4,
    "A_dust_TE": 500.0,
    "A_dust_EE": 200.0,
    "A_sync_TT": 300.0,
    "A_sync_TE": 15.0,
    "A_sync_EE": 12.0,
    "beta_dust": 1.55,
    "beta_sync": -3.05,
}
TILTS = {"dust": (-0.6, -0.5, -0.42), "sync": (-0.8, -0.8, -0.8)}  # of D_ell in TT, TE and EE


def cmb_radiance(nu):
    x = nu * KELVIN_PER_GHZ / T_CMB
    return nu**2 * x**2 * np.exp(x) / np.expm1(x) ** 2


def radiance(component, nu):
    if component == "sync":
        return nu ** (TRUTH["beta_sync"] + 2)
    return nu ** (TRUTH["beta_dust"] + 3) / np.expm1(nu * KELVIN_PER_GHZ / T_DUST)


@dataclass
class Channel:
    passband: np.ndarray  # (2, n): GHz, and the response to uniform radiance
    nside: int
    noise: float  # muK arcmin in I, in each split
    splits: tuple[str, ...] = ("a", "b")

    @property
    def fwhm(self):
        return 40 * 128 / self.nside

    def sed(self, component):
        nu, response = self.passband[:, (self.passband[0] > 1) & (self.passband[0] < 2000)]
        pivot = {"dust": 353.0, "sync": 30.0}[component]
        mean = np.trapezoid(response * radiance(component, nu), nu)
        unit = cmb_radiance(pivot) / radiance(component, pivot)
        return np.float32(unit * mean / np.trapezoid(response * cmb_radiance(nu), nu))


@dataclass
class GalacticSky:
    channels: dict[int, Channel]
    width: int = 20

    def _foreground(self, rng, component, lmax):
        ell = np.maximum(np.arange(lmax + 1), 1)
        to_cl = (ell >= 2) * 2 * np.pi / (ell * (ell + 1))
        tt, te, ee = (
            TRUTH[f"A_{component}_{kind}"] * (ell / 80) ** tilt * to_cl
            for kind, tilt in zip(("TT", "TE", "EE"), TILTS[component], strict=True)
        )
        return draw_teb(rng, tt, ee, ee / 2, te)

    def draw(self, rng):
        lmax, maps = 3 * max(own.nside for own in self.channels.values()) - 1, {}
        cmb, parts = draw_cmb(rng, lmax), {c: self._foreground(rng, c, lmax) for c in TILTS}
        for band, own in self.channels.items():
            teb = cmb + sum(own.sed(component) * alm for component, alm in parts.items())
            top = 3 * own.nside - 1
            teb = np.array([hp.resize_alm(alm, lmax, lmax, top, top) for alm in teb], "c8")
            sky = to_iqu(smoothed(teb, own.fwhm), own.nside)
            sigma = own.noise * ARCMIN / hp.nside2resol(own.nside) * np.sqrt([[1], [2], [2]])
            for split in own.splits:
                maps[f"{band}{split}"] = sky + sigma * rng.standard_normal(sky.shape, "f4")
        return maps

    def write(self, folder, seed=0):
        """Write one sky with its masks and passbands, and return the content of its config."""
        folder.mkdir(parents=True, exist_ok=True)
        for name, iqu in self.draw(np.random.default_rng(seed)).items():
            write_iqu(folder / f"{name}.fits", iqu)
        last, bands = 2 * max(own.nside for own in self.channels.values()), {}
        for band, own in self.channels.items():
            hp.write_map(
                folder / f"mask{band}.fits",
                galactic(own.nside),
                dtype=float,
                coord="G",
                overwrite=True,
            )
            np.savetxt(folder / f"band{band}.txt", own.passband.T)
            bands[band] = {
                "passband": {"file": f"band{band}.txt", "convention": "radiance"},
                "splits": list(own.splits),
                "range": [30, 2 * own.nside],
                "beams": {"fwhm_arcmin": own.fwhm},
            }
        write_cmb(folder / "cmb.txt", 2 * last)
        content = {
            "version": 1,
            "maps": {"file": "{band}{split}.fits"}
            | dict.fromkeys(("mask_t", "mask_p"), "mask{band}.fits"),
            "beams": {"pixel_window": False},
            "bands": bands,
            "binning": {"start": 30, "widths": [[self.width, last]]},
            "model": {"extends": "galactic", "components": {"dust_x_synchrotron": "remove"}},
            "fiducial": {"cmb": "cmb.txt", "nuisance": dict(TRUTH)},
        }
        (folder / "config.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
        return content
