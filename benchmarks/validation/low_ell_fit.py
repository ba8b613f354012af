"""Fit the curves of LowEE to the SimAll table, and write their coefficients: data/low_ee.txt."""

import argparse
from pathlib import Path

import numpy as np
from scipy.optimize import lsq_linear, minimize_scalar

from mflikeplik.support.files import atomic_file
from mflikeplik.support.text import write_table

STEP = 1e-4  # of the table's D_ell, in muK^2
RISE = 20  # Each curve is fitted as far as its chi2 stays within this of the least.
FLOOR = 0.002  # The weights fall above this D_ell, as most models lie low in the table's range.
BOUNDS = ([-np.inf, -np.inf, 2, -np.inf], np.inf)  # With c > 0, chi2 goes on rising beyond that.


def fit(chi2: np.ndarray) -> tuple[list[float], float]:
    """The a, b, c, d and n of one multipole, and its weighted rms misfit."""
    dl, rise = (np.arange(len(chi2)) + 0.5) * STEP, chi2 - chi2.min()
    near = rise < RISE
    weights = np.exp(-rise[near] / 10) / (dl[near] + FLOOR)

    def linear(log_n):
        total = dl[near] + np.exp(log_n)
        design = np.c_[total**-2, 1 / total, np.log(total), np.ones(len(total))] * weights[:, None]
        coefficients = lsq_linear(design, chi2[near] * weights, BOUNDS, "bvls").x
        misfit = np.linalg.norm(design @ coefficients - chi2[near] * weights)
        return coefficients, misfit / np.linalg.norm(weights)

    best = minimize_scalar(lambda log_n: linear(log_n)[1], bounds=(-7, 0), method="bounded")
    return [float(f"{value:.8g}") for value in (*linear(best.x)[0], np.exp(best.x))], best.fun


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", help="prob_table.txt of planck_2018_lowl.EE")
    parser.add_argument("target", type=Path)
    args = parser.parse_args()
    rows, misfits = zip(*(fit(-2 * column) for column in np.loadtxt(args.table).T), strict=True)
    comment = "Fits to SimAll: chi2 = a / x^2 + b / x + c ln x + d, with x = D_ell / muK^2 + n"
    with atomic_file(args.target) as scratch:
        columns = [np.arange(len(rows)) + 2, *np.transpose(rows)]
        write_table(scratch, columns, comment, "ell a b c d n")
    print(f"The rms misfit of a multipole's chi2 is at most {max(misfits):.3f}.")


if __name__ == "__main__":
    main()
