"""The four coupling kernels at full size, against ducc0's sums over 3j symbols."""

import argparse

import numpy as np
from ducc0.misc.experimental import coupling_matrix_rect_new

from datagen.sphere.coupling import Kernel, kernel_matrix

KERNELS: tuple[Kernel, ...] = ("00", "02", "++", "--")  # in the order of ducc0's operation codes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lmax", type=int, default=3000)
    lmax = parser.parse_args().lmax

    # A sharp mask's spectrum, with the white tail of missing pixels, out to 2 lmax.
    ell = np.arange(2 * lmax + 1)
    cl = np.random.default_rng(0).uniform(0.5, 1.5, len(ell)) * (4 / (1.0 + ell) ** 3 + 1e-9)
    modes = 2 * ell[: lmax + 1] + 1
    print("kernel  largest difference in M, over the largest element of M")
    for code, kernel in enumerate(KERNELS):
        out = np.zeros((1, lmax + 1, lmax + 1))
        expected = coupling_matrix_rect_new(cl[None], (code,), out, nthreads=0)[0] * modes
        difference = kernel_matrix(kernel, cl, lmax) * modes - expected
        print(f"{kernel:6}  {np.abs(difference).max() / np.abs(expected).max():.1e}")


if __name__ == "__main__":
    main()
