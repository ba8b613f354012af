"""Symmetric positive-definite matrices."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack, solve_triangular

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

# The asymmetry, as a correlation, that rounding in an inversion or in a text file can explain.
_ASYMMETRY = 1e-5
# Variances of combinations of rows, over a row's own: what rounding leaves of zero in double and in
# single precision, and below which a matrix is stiff. Plik's least is about 0.01.
_DOUBLE, _SINGLE, _STIFF = 4e-15, 1e-6, 1e-4


def cholesky(matrix: Array, name: str, label: Callable[[int], str] | None = None) -> Array:
    """The lower-triangular L with L L^T = matrix.

    If there is none, ``name`` begins the error, and ``label`` says what a row stands for.
    """
    cure = "Restore or regenerate it."
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} holds NaN or infinite values. {cure}")
    factor, failed_at = lapack.dpotrf(matrix.T, lower=True)
    if not failed_at and (lost := np.diag(factor) ** 2 < _DOUBLE * np.diag(matrix)).any():
        failed_at = lost.argmax() + 1
    if failed_at:
        row = f"row {failed_at}" + (f" ({label(failed_at - 1)})" if label else "")
        cause = _cause(matrix[:failed_at, :failed_at])
        raise InputError(f"{name} is not positive definite, from {row} on: {cause}")
    scale = np.sqrt(np.diag(matrix))
    for start in range(0, len(matrix), 128):
        rows = slice(start, start + 128)
        difference = np.abs(matrix[rows, start:] - matrix[start:, rows].T)
        if (difference > _ASYMMETRY * np.outer(scale[rows], scale[start:])).any():
            raise InputError(f"{name} is not symmetric. {cure}")
    return factor


def _cause(matrix: Array) -> str:
    """Why a matrix that is positive definite without its last row is not so with it."""
    if matrix[-1, -1] <= 0:
        return f"its diagonal is {matrix[-1, -1]:.3g} there. Restore or regenerate it."
    scale = np.sqrt(np.diag(matrix))
    factor, _ = lapack.dpotrf(matrix[:-1, :-1].T, lower=True)
    explained = solve_triangular(factor, matrix[:-1, -1] / scale[-1], lower=True)
    weights = solve_triangular(factor.T, explained) * scale[:-1]
    # That of the last row less its regression on the others, for weights of unit length.
    variance = (1 - explained @ explained) / (1 + weights @ weights)
    if variance > -_DOUBLE:
        return (
            "that row is a combination of earlier ones, to double precision. Leave out spectra "
            "that repeat others, as those of maps with one mask and no noise do."
        )
    found = f"a combination of it and earlier rows has {variance:.0e} times a row's variance"
    if variance > -_SINGLE:
        return (
            f"{found}. Such rows are almost fully correlated, and cannot bear an error even of "
            "that size, as from single precision. Compute and keep it with all 16 digits."
        )
    return f"{found}, which no rounding explains. Its entries disagree: restore or regenerate it."


def is_stiff(factor: Array) -> bool:
    """Whether the other rows all but fix some row of the matrix that has this Cholesky factor.

    Sums through its inverse then cancel, and single precision cannot hold it.
    """
    return bool((np.diag(factor) ** 2 < _STIFF * np.einsum("ij,ij->i", factor, factor)).any())


def whitening(factor: Array) -> Array:
    """The upper-triangular U for which x @ U has unit covariance, from x's Cholesky factor."""
    return np.ascontiguousarray(lapack.dtrtri(factor, lower=True)[0].T)


def inverse(factor: Array) -> Array:
    """The inverse of a matrix, exactly symmetric, from its lower-triangular Cholesky factor."""
    lower, _ = lapack.dpotri(factor, lower=True)
    full = np.ascontiguousarray(lower + lower.T)
    np.fill_diagonal(full, np.diag(lower))
    return full
