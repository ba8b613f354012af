"""A CAR patch through datagen and through pspy, from files to spectra and covariance.

pspy cannot be given the window of real pixels, so these maps have none.
"""

import argparse
import sys
import tempfile
from itertools import product
from pathlib import Path
from time import perf_counter

import healpy as hp
import numpy as np
from pspy import so_cov, so_map, so_mcm, so_spectra, sph_tools

import datagen

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.patches import Patch
from support.surveys import ARCMIN, cmb_cl

SPECTRA = ["TT", "TE", "TB", "ET", "BT", "EE", "EB", "BE", "BB"]


def with_pspy(patch: Patch, folder: Path, lmax: int) -> dict[str, np.ndarray]:
    """Its mean D_ell in each bin, after one covariance, which takes as long for any spectra."""
    edges = np.r_[2, np.arange(patch.edges[0], lmax, patch.width)]
    bins = str(folder / "bins.txt")
    np.savetxt(bins, np.column_stack([edges[:-1], edges[1:] - 1, (edges[:-1] + edges[1:] - 1) / 2]))
    window = so_map.read_map(str(folder / "patch.fits"))
    window.data = window.data.astype(float)
    beams = tuple(hp.gauss_beam(patch.fwhm["ground"] * ARCMIN, lmax + 2, pol=True).T[:2])
    inverse, _ = so_mcm.mcm_and_bbl_spin0and2((window,) * 2, bins, lmax, 0, bl1=beams)
    maps = [so_map.read_map(str(folder / f"ground{split}.fits")) for split in "ab"]
    alms = [sph_tools.get_alms(own, (window,) * 2, 0, lmax) for own in maps]
    ell, coupled = so_spectra.get_spectra(*alms, spectra=SPECTRA)
    _, dl = so_spectra.bin_spectra(ell, coupled, bins, lmax, "Dl", SPECTRA, inverse)
    coupling = so_cov.cov_coupling_spin0and2_simple(window, lmax, niter=0)
    ends = ["".join(end) for end in product("TE", "abcd")]
    theory = {a + b: cmb_cl(lmax)["TT"][2:lmax] for a, b in product(ends, ends)}
    so_cov.cov_spin0and2(theory, coupling, bins, lmax, inverse, inverse)
    return {"TT": dl["TT"], "EE": dl["EE"], "TE": (dl["TE"] + dl["ET"]) / 2}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pixel", type=float, default=4, help="in arcmin")
    patch = Patch(parser.parse_args().pixel, averaged=False, calibration=1, width=50, reach=0.4)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        content = patch.write(folder, space=False)
        content["fiducial"].pop("nuisance")
        limit = {"lmax": int(5400 / patch.pixel) - 1}  # pspy's own
        config = datagen.Config(**content, point_sources={"probes": False}, accuracy=limit)
        for out in ("warm", "out"):  # The first loads the compiled code.
            start = perf_counter()
            with datagen.open_run(config, folder / out, inputs=folder) as run:
                data = datagen.stages.dataset(run)
        ours, start = perf_counter() - start, perf_counter()
        theirs = with_pspy(patch, folder, run.accuracy.lmax)
        seconds = perf_counter() - start
    print(f"datagen: {ours:.1f} s; pspy: {seconds:.1f} s, or {seconds / ours:.1f} times as long")
    ell = np.arange(run.accuracy.lmax + 1)
    for name, at in data.slices.items():
        plain = run.layout.bins[name]
        values = theirs[name.kind][1 : len(plain) + 1]
        values = values * plain.apply(2 * np.pi / np.maximum(ell * (ell + 1), 1))
        shifts = (data.bandpowers[at] - values) / data.errors[at]
        print(f"{name}: {np.sqrt(np.mean(shifts**2)):.3f} sigma rms")


if __name__ == "__main__":
    main()
