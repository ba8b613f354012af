"""One point-source simulation, beside the plain ducc0 transforms of the same maps."""

import argparse
import resource
from time import perf_counter

import ducc0
import numpy as np
from planck_like import LMAX, PlanckLike

from datagen.harmonics import alm_size
from datagen.point_sources import Simulator


def transform_times(nside: int, lmax: int) -> tuple[float, float, float]:
    """Seconds for one float32 spin-0 analysis, and for a synthesis and an analysis of I, Q, U."""
    rings = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
    alm = np.ones((3, alm_size(lmax)), np.complex64)
    maps = np.ones((3, 12 * nside**2), np.float32)
    times = []
    for transform in (ducc0.sht.synthesis, ducc0.sht.adjoint_synthesis):
        for spin, rows in ((0, slice(1)), (2, slice(1, 3))):
            start = perf_counter()
            transform(alm=alm[rows], map=maps[rows], lmax=lmax, spin=spin, nthreads=0, **rings)
            times.append(perf_counter() - start)
    return times[2], sum(times[:2]), sum(times[2:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nside", type=int, default=2048)
    nside = parser.parse_args().nside
    lmax = LMAX * nside // 2048

    model = PlanckLike(nside=nside, lmax=lmax)
    masks = model.masks()
    start = perf_counter()
    simulator = Simulator(
        model.layout, masks, model.signal, model.transfer, lmax=lmax, mask_lmax=lmax
    )
    setup = perf_counter() - start
    simulator.run(0)
    simulation = perf_counter() - start - setup
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6

    unit, synthesis, analysis = transform_times(nside, lmax)
    transforms = 3 * synthesis + 6 * analysis
    print(f"nside {nside}, lmax {lmax}: one spin-0 transform takes {unit:.2f} s")
    print(f"set-up: {setup:.1f} s; peak memory: {peak:.1f} GB")
    print(f"one simulation: {simulation:.1f} s, or {simulation / unit:.1f} spin-0 transforms")
    print(f"its 3 syntheses and 6 analyses of I, Q and U: {transforms:.1f} s")
    print(f"ratio: {simulation / transforms:.2f}")


if __name__ == "__main__":
    main()
