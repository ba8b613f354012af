"""The point-source correction, fitted to some signal-only skies and tried on others."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

from datagen.covariance.point_sources import Simulator, fit_correction
from datagen.spectra.masks import Masks
from support.monte_carlo import ratios_by_thirds, signal_variances
from support.toy_sky import ToySky


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nside", type=int, default=96)
    parser.add_argument("--simulations", type=int, default=1000, help="in each of the two sets")
    args = parser.parse_args()

    lmax = 2 * args.nside
    toy = ToySky(args.nside, lmax, holes=round(3000 * (lmax / 3000) ** 2))
    layout = toy.layout(20, lmax * 5 // 6, 3)
    estimator, _ = toy.model()
    simulator = Simulator(layout, Masks(toy.masks), toy.decoupler(), toy.signal, toy.transfer)
    fitted = np.array([simulator.run(index) for index in range(args.simulations)])
    independent = signal_variances(toy, layout, args.simulations)
    full = fit_correction(layout, estimator, toy.signal, fitted)
    choices = {
        "no correction": None,
        "signal spectra scaled": replace(full, residual=np.ones_like(full.residual)),
        "full correction": full,
    }
    print("simulated / analytic variance in each third of the range: least to greatest pair")
    for label, correction in choices.items():
        print(label)
        ratios = ratios_by_thirds(layout, estimator, toy.signal, correction, independent)
        for name, ratio in ratios.items():
            thirds = "   ".join(f"{part.min():.3f} to {part.max():.3f}" for part in ratio.T)
            print(f"  {name}  {thirds}")


if __name__ == "__main__":
    main()
