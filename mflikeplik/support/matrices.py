"""Symmetric positive-definite matrices."""

import numpy as np
from scipy.linalg import lapack

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

# The asymmetry, as a correlation, that rounding in an inversion or in a text file can explain.
_ASYMMETRY = 1e-5


def cholesky(matrix: Array, name: str) -> Array:
    """The lower-triangular L with L L^T = matrix. ``name`` begins the error if there is none."""
    cure = "Restore or regenerate it."
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} holds NaN or infinite values. {cure}")
    factor, failed_at = lapack.dpotrf(matrix.T, lower=True)
    if failed_at:
        raise InputError(f"{name} is not positive definite, from row {failed_at} on. {cure}")
    scale = np.sqrt(np.diag(matrix))
    for start in range(0, len(matrix), 128):
        rows = slice(start, start + 128)
        difference = np.abs(matrix[rows, start:] - matrix[start:, rows].T)
        if (difference > _ASYMMETRY * np.outer(scale[rows], scale[start:])).any():
            raise InputError(f"{name} is not symmetric. {cure}")
    return factor


def inverse(factor: Array) -> Array:
    """The inverse of a matrix, exactly symmetric, from its lower-triangular Cholesky factor."""
    lower, _ = lapack.dpotri(factor, lower=True)
    full = np.ascontiguousarray(lower + lower.T)
    np.fill_diagonal(full, np.diag(lower))
    return full
