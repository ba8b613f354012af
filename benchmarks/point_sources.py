"""One point-source simulation, beside the plain ducc0 transforms of the same maps."""

import argparse
import resource
from time import perf_counter

from peers import transform_seconds
from planck_like import LMAX, PlanckLike

from datagen.covariance.point_sources import Simulator
from datagen.spectra.decoupling import Decoupler
from datagen.spectra.masking import Masking


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nside", type=int, default=2048)
    nside = parser.parse_args().nside
    lmax = LMAX * nside // 2048

    model = PlanckLike(nside=nside, lmax=lmax)
    masks = model.masks()
    start = perf_counter()
    decoupler = Decoupler(Masking.of(masks, lmax, lmax))
    simulator = Simulator(model.layout, masks, decoupler, model.signal, model.transfer)
    setup = perf_counter() - start
    simulator.run(0)
    simulation = perf_counter() - start - setup
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6

    unit = transform_seconds(nside, lmax)
    analysis = unit + transform_seconds(nside, lmax, spin=2)
    synthesis = sum(transform_seconds(nside, lmax, spin=spin, synthesis=True) for spin in (0, 2))
    transforms = 3 * synthesis + 6 * analysis
    print(f"nside {nside}, lmax {lmax}: one spin-0 transform takes {unit:.2f} s")
    print(f"set-up: {setup:.1f} s; peak memory: {peak:.1f} GB")
    print(f"one simulation: {simulation:.1f} s, or {simulation / unit:.1f} spin-0 transforms")
    print(f"its 3 syntheses and 6 analyses of I, Q and U: {transforms:.1f} s")
    print(f"ratio: {simulation / transforms:.2f}")


if __name__ == "__main__":
    main()
