"""The analytic covariance against simulations of signal and strongly anisotropic noise."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

from datagen.covariance.analytic import Terms, pair_variances
from datagen.spectra.bandpowers import inverse_variance_weights
from support.monte_carlo import Agreement, simulate_bandpowers
from support.toy_sky import ToySky, covariance


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nside", type=int, default=64)
    parser.add_argument("--simulations", type=int, default=2000)
    args = parser.parse_args()

    toy = ToySky(args.nside, 3 * args.nside - 1)
    layout = toy.layout(30, round(2.5 * args.nside), 9)
    estimator, fiducial = toy.model()
    weights = inverse_variance_weights(layout, pair_variances(layout, Terms(estimator, fiducial)))
    residuals = simulate_bandpowers(toy, layout, weights, args.simulations)

    count, bins = residuals.shape
    print(f"{count} skies, {bins} bins, {layout.grid.lmin[0]} <= ell <= {layout.lmax}")
    for name, uniform in (("anisotropic noise", False), ("uniform-noise approximation", True)):
        matrix = covariance(layout, estimator, fiducial, weights, uniform_noise=uniform)
        result = Agreement.measure(layout, residuals, matrix)
        medians = ", ".join(f"{kind} {ratio:.3f}" for kind, ratio in result.medians.items())
        print(name)
        print(f"  simulated / analytic variance, median: {medians}")
        print(f"  single bins: {result.lowest:.3f} to {result.highest:.3f}")
        print(f"  chi2 per degree of freedom: {result.chi2:.3f}")
        print(f"  the same for the mean of the skies: {result.chi2_of_mean:.3f}", end=" ")
        print(f"(unbiased: 1 +- {(2 / bins) ** 0.5:.3f})")


if __name__ == "__main__":
    main()
