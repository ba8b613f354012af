"""The maximum of a log posterior within its priors' bounds, by SciPy's SLSQP.

The coordinates are those that a covariance whitens. Differences are first taken over a third of a
sigma, which smooths over a tabulated likelihood such as SimAll, and then over a short step.
"""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.search.gaussian import Gaussian

#: From a point to its log posterior, and then to any quantities that are to be held at zero.
Objective = Callable[[Array], Array]

_LONG_STEP, _SHORT_STEP = 0.3, 0.01  # sigma
_REJECTED = -1e10  # for SLSQP, which needs finite numbers
_MET = 0.02  # how nearly a constraint must hold, in its own units


def jacobian(function: Objective, at: Gaussian, bounds: Array, step: float) -> Array:
    """The slopes (outputs, parameters) at a Gaussian's mean, over ``step`` of its sigma.

    Differences are central, but one-sided beside the ``bounds`` (parameters, 2), and where the
    function is not finite on one side.
    """
    x, room = at.mean, np.abs(bounds - at.mean[:, None])
    is_near = room.min(axis=1) < 1.01 * step * at.sigma
    near, free = np.flatnonzero(is_near), np.flatnonzero(~is_near)
    centre, moves, changes = function(x), np.zeros((len(x), len(x))), []
    if len(free):
        inner = at.given(near, x[near]) if len(near) else at
        moves[: len(free), free] = step * inner.part(free).factor.T
    for move in moves[: len(free)]:
        sides = [function(x + move) - centre, centre - function(x - move)]
        changes.append(np.mean([s for s in sides if np.isfinite(s).all()] or [0 * centre], axis=0))
    if len(near):
        widths = np.diag(np.linalg.inv(_correlation(at.part(near)))) ** -0.5 * at.sigma[near]
        inwards = np.where(room[near, 0] < room[near, 1], 1, -1)
        moves[len(free) :] = (step / 2 * inwards * widths)[:, None] * at.slopes(near)
    for move in moves[len(free) :]:
        change = 2 * function(x + move) - function(x + 2 * move) / 2 - 1.5 * centre
        changes.append(change if np.isfinite(change).all() else 0 * centre)
    return np.asarray(np.linalg.solve(moves / at.sigma, changes).T / at.sigma, float)


def _correlation(gaussian: Gaussian) -> Array:
    return gaussian.covariance / np.outer(gaussian.sigma, gaussian.sigma)


def maximize(
    objective: Objective, starts: Sequence[Array], covariance: Array, bounds: Array
) -> Array | None:
    """The highest point that is reached from any of the starts, or None if none is allowed."""

    def height(x: Array) -> float:
        value, *constraints = objective(x)
        return value if np.isfinite(value) and np.all(np.abs(constraints) < _MET) else -np.inf

    allowed = [x for x in starts if np.isfinite(objective(x)).all()]
    if not allowed or not len(covariance):
        return allowed[0] if allowed else None
    rough = [_climb(objective, Gaussian(x, covariance), bounds, _LONG_STEP) for x in allowed]
    best = max(rough, key=height)
    if height(best) == -np.inf:
        return None
    return max(best, _climb(objective, Gaussian(best, covariance), bounds, _SHORT_STEP), key=height)


def _climb(objective: Objective, start: Gaussian, bounds: Array, step: float) -> Array:
    factor, first = start.factor, objective(start.mean)
    values: dict[bytes, Array] = {}
    slopes: dict[bytes, Array] = {}

    def point(u: Array) -> Array:
        return np.clip(start.mean + factor @ u, *bounds.T)

    def value(u: Array) -> Array:
        if (key := u.tobytes()) not in values:
            found = objective(point(u))
            values[key] = found if np.isfinite(found).all() else np.r_[_REJECTED, first[1:]]
        return values[key]

    def slope(u: Array) -> Array:
        if (key := u.tobytes()) not in slopes:
            here = Gaussian(point(u), start.covariance)
            slopes[key] = np.nan_to_num(jacobian(objective, here, bounds, step)) @ factor
        return slopes[key]

    limits = ((bounds - start.mean[:, None]) / start.sigma[:, None] * [-1, 1]).T.ravel()
    finite = np.isfinite(limits)
    rows = np.vstack([sign * factor / start.sigma[:, None] for sign in (1, -1)])[finite]
    inside = {"type": "ineq", "fun": lambda u: limits[finite] + rows @ u, "jac": lambda _: rows}
    held = {"type": "eq", "fun": lambda u: value(u)[1:], "jac": lambda u: slope(u)[1:]}
    constraints = ([inside] if finite.any() else []) + ([held] if len(first) > 1 else [])
    with warnings.catch_warnings(), np.errstate(invalid="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        u = minimize(
            lambda u: first[0] - value(u)[0],
            np.zeros(len(factor)),
            jac=lambda u: -slope(u)[0],
            method="SLSQP",
            constraints=constraints,
            options={"maxiter": 80, "ftol": 1e-3 * step},
        ).x
    if len(first) > 1:
        return point(u)
    # SLSQP may end below a point that it has seen, if the differences have misled it.
    return point(np.frombuffer(max(values, key=lambda key: values[key][0])))
