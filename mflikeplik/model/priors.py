"""Priors on nuisance parameters, and the Gaussian that stands in for their limits."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

_TOLERANCE, _ROUNDING = 1e-8, 1e-9  # of a mean or an error: in errors, and in units of `scale`
_STALLED = 1e-3  # in errors: enough, if the rounding of a stiff covariance allows no better
_FAINT = 1e-10  # the precision of a parameter that only its limits hold
_NEGLIGIBLE = 1e-12  # a factor's share of a precision
_PLAIN_SWEEPS, _MOST_SWEEPS = 30, 500
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


@dataclass(frozen=True, eq=False)
class NuisancePrior:
    """ln p = -x^T precision x / 2 + pull^T x within ``lower`` and ``upper``, both finite or not.

    x is the distance of the parameters ``names`` from ``centre``, in units of ``scale``.
    """

    names: list[str]
    centre: Array
    scale: Array
    precision: Array
    pull: Array
    lower: Array
    upper: Array

    def values(self, x: Array) -> dict[str, float]:
        return dict(zip(self.names, (self.centre + self.scale * x).tolist(), strict=True))

    def posterior(self, x: Array, slopes: Array, residual: Array) -> tuple[Array, Array]:
        """From x to the posterior's mean, and R with R R^T its covariance.

        The likelihood's chi2 at x + step is |residual - slopes @ step|^2. Each pair of limits
        becomes the Gaussian factor that gives its parameter the same posterior mean and variance:
        expectation propagation.
        """
        if not len(x):
            return x, np.zeros((0, 0))
        # Square roots throughout, as the likelihood may be a million times tighter than the prior.
        # Each row of `rows` is a term (row[:-1] @ step - row[-1])^2 of chi2.
        limited = np.flatnonzero(np.isfinite(self.lower))
        own = np.linalg.cholesky(self.precision + _FAINT * np.eye(len(x))).T
        pulled = solve_triangular(own.T, self.pull - self.precision @ x, lower=True)
        rows = _triangular(np.block([[slopes, residual[:, None]], [own, pulled[:, None]]]))
        factors = np.c_[np.eye(len(x)), -x][limited]  # at first, the prior's mean and variance
        before = np.zeros((2, len(limited)))
        for sweep in range(_MOST_SWEEPS):
            means, sigmas = after = np.empty_like(before)
            for k, i in enumerate(limited):
                # The Gaussian without this parameter's own factor.
                old, factors[k] = factors[k].copy(), 0
                order = np.r_[np.delete(np.arange(len(x)), i), i, -1]
                root, target = _triangular(np.vstack([rows, factors])[:, order])[-1, -2:]
                centre = target / root
                limits = np.array([self.lower[i], self.upper[i]]) - x[i] - centre
                moved, variance = _truncated(1 / abs(root), *limits)
                if (weight := 1 / variance - root**2) > _NEGLIGIBLE * root**2:
                    mean = centre + moved / variance / weight
                    factors[k, [i, -1]] = weight**0.5 * np.array([1, mean])
                if sweep >= _PLAIN_SWEEPS:  # Limits that contend can cycle: go half the way.
                    pair = np.array([old, factors[k]]) * 0.5**0.5
                    if size := np.linalg.norm(pair[:, i]):
                        factors[k] = pair[:, i] @ pair / size
                means[k], sigmas[k] = centre + moved, variance**0.5
            tolerance = _TOLERANCE if sweep < _MOST_SWEEPS // 4 else _STALLED
            if (np.abs(after - before) < tolerance * sigmas + _ROUNDING).all():
                final = _triangular(np.vstack([rows, factors]))
                spread = solve_triangular(final[:, :-1], np.eye(len(x)))
                return solve_triangular(final[:, :-1], final[:, -1]), spread
            before = after
        raise InputError(
            "The foregrounds cannot be marginalized: the bandpowers ask for amplitudes far outside "
            "Plik's limits. Check their units and templates, or use the full likelihood."
        )


def _triangular(rows: Array) -> Array:
    """As many rows as there are parameters, with the same chi2. The heaviest must go in first."""
    heaviest_first = np.argsort(-np.abs(rows[:, :-1]).max(axis=1))
    return qr(rows[heaviest_first], mode="r")[0][: rows.shape[1] - 1]


def _truncated(sigma: float, lower: float, upper: float) -> tuple[float, float]:
    """The mean and variance of a Gaussian about zero between limits, by quadrature."""
    peak = min(max(0.0, lower), upper)
    # From the peak to where the density has fallen by e^-40.
    reach = (9 * sigma) ** 2 / (np.hypot(peak, 9 * sigma) + abs(peak))
    start, end = max(lower - peak, -reach), min(upper - peak, reach)
    x = start + (end - start) * (_NODES + 1) / 2
    weights = _WEIGHTS * np.exp(-x * (x + 2 * peak) / (2 * sigma**2))
    mean = np.average(x, weights=weights)
    return float(peak + mean), float(np.average((x - mean) ** 2, weights=weights))
