"""The covariance algebra for Plik's 2289 bins, beside ducc0 forming the same kernels.

The algebra takes as long for any masks, so these have a low resolution. All twelve differ.
"""

import argparse
from collections import defaultdict
from itertools import combinations_with_replacement
from pathlib import Path
from time import perf_counter

import numpy as np
from ducc0.misc.experimental import coupling_matrix_rect_new
from planck_like import DEFAULTS, LMAX, WINDOW_LMAX, PlanckLike

from datagen.covariance.analytic import Terms, covariance_parts, pair_variances
from datagen.covariance.estimator import Estimator
from datagen.spectra.bandpowers import inverse_variance_weights

OPERATIONS = {"00": 0, "02": 1, "++": 2}
BATCH = 8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder in which to keep window spectra")
    args = parser.parse_args()

    model = PlanckLike(mask_nside=512)
    layout, windows = model.layout, model.windows(WINDOW_LMAX, keep=args.keep)
    fiducial = model.fiducial(windows)

    start = perf_counter()
    estimator = Estimator(windows, model.transfer, lmax=LMAX)
    terms = Terms(estimator, fiducial, dtype=DEFAULTS.dtype)
    covariance_parts(layout, terms, inverse_variance_weights(layout, pair_variances(layout, terms)))
    ours = perf_counter() - start
    print(f"decoupling matrices, weights and covariance: {ours:.1f} s")

    spectra = defaultdict(list)
    blocks = combinations_with_replacement(layout.pair_bins, 2)
    for kernel, i, j in sorted(set().union(*(terms.kernels(*block) for block in blocks))):
        spectra[kernel].append(windows.cl[i, j])
    out = np.ones((BATCH, LMAX + 1, LMAX + 1))
    for batch in (1, BATCH):
        total = 0.0
        for kernel, cls in spectra.items():
            operations = [OPERATIONS[kernel]] * batch
            start = perf_counter()
            coupling_matrix_rect_new(np.array(cls[:batch]), operations, out[:batch], nthreads=0)
            each = (perf_counter() - start) / batch
            print(f"  {len(cls)} kernels {kernel} at {each:.2f} s")
            total += len(cls) * each
        print(f"ducc0, {batch} in each call: {total:.0f} s, {total / ours:.0f} times as long")


if __name__ == "__main__":
    main()
