"""Mode-coupling kernels, as integrals over the correlation function of a window.

With xi(mu) = sum_L (2L + 1) / (4 pi) W_L P_L(mu), each kernel is

    Xi(ell, ell') = Int dmu xi(mu) sum_d c_d d(ell, mu) d(ell', mu)

over one or two Wigner functions d, and Gauss-Legendre quadrature gives it exactly. The coupling
matrix is M = Xi (2 ell' + 1). The integrand separates, so a kernel can be applied, or inverted,
without being formed.
"""

from collections.abc import Iterable, Mapping
from itertools import combinations, product
from typing import Literal

import ducc0
import numpy as np
from scipy.linalg import cho_factor, cho_solve

from datagen.fields import Field
from datagen.sphere.harmonics import Map
from datagen.sphere.wigner import wigner_d
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

# "22" is "++" plus "--", and couples EE + BB. "2-2" is "++" minus "--", and couples EE - BB.
Kernel = Literal["00", "02", "++", "--", "22", "2-2"]

# Coupling matrices start here: polarization has no lower multipoles, and temperature loses them.
LMIN = 2
MAX_CONDITION = 1e4
_LEAST_OVERLAP = 0.01

# For spin 2: the coefficients of d22 d22' and of d2-2 d2-2'.
_SPIN2 = {"++": (0.25, 0.25), "--": (0.25, -0.25), "22": (0.5, 0.0), "2-2": (0.0, 0.5)}
_TOLERANCE = 1e-13
_MAX_STEPS = 2000


class Quadrature:
    """Nodes that make kernels exact to ``lmax``, for windows that end at ``window_lmax``.

    Only the nodes with mu > 0 are tabulated. A Wigner function at -mu is (-1)^ell times one at mu,
    so sums over even and over odd ell give both halves of the sphere for the price of one.
    """

    def __init__(self, lmax: int, window_lmax: int) -> None:
        self.lmax = lmax
        self.window_lmax = min(window_lmax, 2 * lmax)  # no higher multipole couples any two
        half = (2 * lmax + self.window_lmax) // 4 + 1
        self._theta = ducc0.misc.GL_thetas(2 * half)[:half]
        self._weights = ducc0.misc.GL_weights(2 * half, 1)[:half] / (2 * np.pi)
        self._legendre = wigner_d(0, 0, max(lmax, self.window_lmax), self._theta)
        self._tables = {"00": self._legendre}
        self._single: dict[str, Array] = {}

    @property
    def theta(self) -> Array:
        """The angle of each node, in radians."""
        return np.concatenate([self._theta, np.pi - self._theta])

    def correlation(self, window_cl: Array) -> Array:
        """xi at the nodes, (..., nodes), from window spectra (..., L)."""
        window_cl = window_cl[..., : self.window_lmax + 1]
        ell = np.arange(window_cl.shape[-1])
        return self.to_nodes("00", window_cl * (2 * ell + 1) / (4 * np.pi))

    def weights(self, kernel: Kernel, xi: Array) -> Array:
        """The weights w for which u Xi v = sum(to_nodes(u) w to_nodes(v))."""
        north, south = (half * self._weights for half in np.split(xi, 2, axis=-1))
        if kernel not in _SPIN2:
            return np.concatenate([north, south], axis=-1) / 2
        same, opposite = _SPIN2[kernel]
        # Reflection turns d22 into d2-2, and the reverse.
        parts = [same * north, opposite * north, opposite * south, same * south]
        return np.concatenate(parts, axis=-1)

    def to_nodes(self, kernel: Kernel, cl: Array) -> Array:
        """sum_ell cl d(ell, mu) for each node and Wigner function."""
        out = np.empty((*cl.shape[:-1], 2 * self._table(kernel).shape[1]))
        self.project(kernel, [(0, cl)], out)
        return out

    def project(self, kernel: Kernel, pieces: Iterable[tuple[int, Array]], out: Array) -> None:
        """`to_nodes` into ``out``, and in its precision, for spectra that are zero but in pieces.

        Each piece is its first multipole and its values.
        """
        table = self._table(kernel, single=out.dtype == np.float32)
        sums: dict[int, Array] = {}
        for (start, cl), offset in product(pieces, (0, 1)):
            values = np.ascontiguousarray(cl[..., offset::2], dtype=out.dtype)
            part = values @ table[start + offset : start + cl.shape[-1] : 2]
            if (total := sums.setdefault((start + offset) % 2, part)) is not part:
                total += part
        size = table.shape[1]
        np.add(sums[0], sums[1], out=out[..., :size])
        np.subtract(sums[0], sums[1], out=out[..., size:])

    def from_nodes(self, kernel: Kernel, values: Array) -> Array:
        """The transpose of ``to_nodes``: shape (..., lmax + 1)."""
        table = self._table(kernel)[: self.lmax + 1]
        north, south = np.split(values, 2, axis=-1)
        cl = np.empty((*values.shape[:-1], self.lmax + 1))
        cl[..., 0::2] = (north + south) @ table[0::2].T
        cl[..., 1::2] = (north - south) @ table[1::2].T
        return cl

    def matrix(self, kernel: Kernel, xi: Array, *, ells: slice = slice(None)) -> Array:
        """The kernel Xi itself, or its diagonal block for a range of multipoles."""
        table = self._table(kernel)[: self.lmax + 1][ells]
        north, south = np.split(self.weights(kernel, xi), 2)
        even, odd = table[0::2], table[1::2]
        matrix = np.empty((len(table), len(table)))
        matrix[0::2, 0::2] = _weighted_square(even, north + south)
        matrix[1::2, 1::2] = _weighted_square(odd, north + south)
        matrix[0::2, 1::2] = even * (north - south) @ odd.T
        matrix[1::2, 0::2] = matrix[0::2, 1::2].T
        return matrix

    def couple(self, kernel: Kernel, xi: Array, cl: Array) -> Array:
        """M cl, for rows (n, lmax + 1) with one xi (n, nodes) each, or one for all."""
        modes = 2.0 * np.arange(self.lmax + 1) + 1
        return self.from_nodes(kernel, self.weights(kernel, xi) * self.to_nodes(kernel, modes * cl))

    def solve_all(self, kernel: Kernel, xi: Array, pseudo_cl: Array) -> Array:
        """`solve` for many rows with one xi, by factoring the matrix."""
        ells = slice(LMIN, pseudo_cl.shape[-1])
        matrix = self.matrix(kernel, xi, ells=ells).T  # .T spares LAPACK a copy
        factor = cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)
        cl = np.zeros_like(pseudo_cl)
        cl[:, ells] = cho_solve(factor, pseudo_cl[:, ells].T, check_finite=False).T
        return cl / (2 * np.arange(ells.stop) + 1)

    def solve(self, kernel: Kernel, xi: Array, pseudo_cl: Array) -> Array:
        """Solve M cl = pseudo_cl from ell = 2, for rows (n, lmax + 1) with one xi (n, nodes) each.

        This is the method of conjugate gradients. The kernel of 1 / xi would be the exact inverse
        if the multipoles had no ends, so as a preconditioner it leaves about ten steps to take.
        """
        modes = 2.0 * np.arange(self.lmax + 1) + 1
        scale = np.sqrt(modes) * (np.arange(self.lmax + 1) >= LMIN)

        def apply(weights: Array, rows: Array) -> Array:
            return scale * self.from_nodes(kernel, weights * self.to_nodes(kernel, scale * rows))

        def dot(first: Array, second: Array) -> Array:
            return np.sum(first * second, axis=1, keepdims=True)

        forward, inverse = self.weights(kernel, xi), self.weights(kernel, 1 / xi)
        residual = scale * pseudo_cl
        solution = np.zeros_like(residual)
        direction = apply(inverse, residual)
        error = dot(residual, direction)
        goal = _TOLERANCE**2 * error
        for _ in range(_MAX_STEPS):
            rows = np.flatnonzero(~(error <= goal))
            if not rows.size:
                return solution * scale / modes
            image = apply(forward[rows], direction[rows])
            step = error[rows] / dot(direction[rows], image)
            solution[rows] += step * direction[rows]
            residual[rows] -= step * image
            correction = apply(inverse[rows], residual[rows])
            new_error = dot(residual[rows], correction)
            direction[rows] = correction + new_error / error[rows] * direction[rows]
            error[rows] = new_error
            if not np.isfinite(error).all():
                break
        raise ArithmeticError("the decoupling did not converge")

    def _table(self, kernel: Kernel, *, single: bool = False) -> Array:
        name = "22" if kernel in _SPIN2 else kernel
        if name not in self._tables:
            orders = (2, -2) if name == "22" else (0,)
            self._tables[name] = np.hstack([wigner_d(2, n, self.lmax, self._theta) for n in orders])
        if single and name not in self._single:
            self._single[name] = self._tables[name].astype("f4")
        return (self._single if single else self._tables)[name]


def _weighted_square(table: Array, weights: Array) -> Array:
    """table diag(weights) table^T. BLAS takes half the time for a matrix times its transpose."""
    if (weights < 0).any():
        return table * weights @ table.T
    root = table * np.sqrt(weights)
    return root @ root.T


def kernel_matrix(kernel: Kernel, window_cl: Array, lmax: int) -> Array:
    """Xi(ell, ell') of a window's spectrum, (lmax + 1, lmax + 1), from ell = 0."""
    quadrature = Quadrature(lmax, len(window_cl) - 1)
    return quadrature.matrix(kernel, quadrature.correlation(window_cl))


def is_invertible(xi: Array) -> bool:
    """Whether the matrices of some correlations (..., nodes) invert multipole by multipole.

    The eigenvalues of each lie between the least and the greatest value of its xi. So the masks
    must keep points at every separation, which one patch of sky does not.
    """
    return bool(np.all(xi.min(axis=-1) * MAX_CONDITION > xi.max(axis=-1)))


def check_masks(masks: Mapping[Field, Map]) -> None:
    """Refuse two masks that share almost no sky. Masks degraded to nside 64 are enough."""
    for first, second in combinations(masks, 2):
        one, other = (masks[field].astype(np.float64) for field in (first, second))
        if not one @ other > _LEAST_OVERLAP * np.sqrt((one @ one) * (other @ other)):
            raise InputError(
                f"The masks of {first} and {second} have almost no sky in common, so their maps "
                "have no cross-spectrum. Check their coordinates, or give them one mask."
            )
