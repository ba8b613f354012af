"""The compiled loops of the fast chi-square.

They use one thread and no BLAS, so that they never compete with CAMB or with other MPI ranks.
``edges`` holds the start of each spectrum in the data vector, and then the vector's length.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from mflikeplik.support.arrays import Array, BoolArray, IntArray

# Sums may be reordered, so that they vectorize. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # there is no folder that a cache could be written to
        return numba.njit(**_OPTIONS)(function)


@_compiled
def _dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@_compiled
def _both_products(block: Array, left: Array, right: Array, rows: Array, columns: Array) -> None:
    """rows = block @ right and columns += left @ block, in one pass.

    Memory sets the pace. Four rows from far apart make four steady streams, which the processor
    fetches ahead of time; four adjacent rows do not.
    """
    q = len(left) // 4
    for i in range(q):
        a, b, c, d = block[i], block[i + q], block[i + 2 * q], block[i + 3 * q]
        xa, xb, xc, xd = left[i], left[i + q], left[i + 2 * q], left[i + 3 * q]
        sa = sb = sc = sd = 0.0
        for j in range(len(right)):
            sa += a[j] * right[j]
            sb += b[j] * right[j]
            sc += c[j] * right[j]
            sd += d[j] * right[j]
            columns[j] += a[j] * xa + b[j] * xb + c[j] * xc + d[j] * xd
        rows[i], rows[i + q], rows[i + 2 * q], rows[i + 3 * q] = sa, sb, sc, sd
    for i in range(4 * q, len(left)):
        rows[i] = _dot(block[i], right)
        for j in range(len(right)):
            columns[j] += block[i, j] * left[i]


def pack_blocks(precision: Array, edges: IntArray) -> Array:
    """The blocks on and above the diagonal, one after another, as `weigh` reads them."""
    spans = [slice(*edges[s : s + 2]) for s in range(len(edges) - 1)]
    return np.concatenate([precision[a, b].ravel() for s, a in enumerate(spans) for b in spans[s:]])


@_compiled
def weigh(blocks: Array, edges: IntArray, vector: Array, active: BoolArray) -> Array:
    """Row s is the precision matrix times the part of ``vector`` in spectrum s.

    Only blocks between two ``active`` spectra are read. The rest of the result is zero.
    """
    count = len(edges) - 1
    weighted = np.zeros((count, len(vector)))
    spare = np.zeros(len(vector))
    start = 0
    for s in range(count):
        a, b = edges[s], edges[s + 1]
        for t in range(s, count):
            c, d = edges[t], edges[t + 1]
            stop = start + (b - a) * (d - c)
            if active[s] and active[t]:
                block = blocks[start:stop].reshape((b - a, d - c))
                columns = spare[c:d] if s == t else weighted[s, c:d]
                _both_products(block, vector[a:b], vector[c:d], weighted[t, a:b], columns)
            start = stop
    return weighted


@_compiled
def fill_gram(
    gram: Array,
    row: int,
    column: int,
    weighted: Array,
    edges: IntArray,
    vector: Array,
    active: BoolArray,
) -> None:
    """gram[row + s, column + k] = weighted[k] . vector, over the bins of each active spectrum s."""
    for k in range(len(weighted)):
        for s in range(len(edges) - 1):
            a, b = edges[s], edges[s + 1]
            value = _dot(weighted[k, a:b], vector[a:b]) if active[s] else 0.0
            gram[row + s, column + k] = value


@_compiled
def quadratic_form(gram: Array, size: int, values: Array, table: IntArray, base: Array) -> float:
    """c^T G c over the first ``size`` rows of the lower triangle of G; infinite if undefined.

    `GramChi2` describes the rows. ``values`` are the parameters, then a 1. ``table`` has a row for
    each spectrum, with the positions in ``values`` of the overall calibration and of its four
    gains. Then it has one for each template: its spectrum, whether it is tilted, and the positions
    of its linear parameter and of the two under roots. ``base`` holds each row's calibration or
    amplitude at the fiducial point.
    """
    fixed = len(table)
    count = (len(gram) - fixed) // 2
    c = np.zeros(len(gram))
    for s in range(count):
        for k in range(table.shape[1]):
            if not 0 < values[table[s, k]] < np.inf:
                return np.inf
        factor = 0.0
        for k in (1, 5):
            power = values[table[s, k]] * values[table[s, k + 2]]
            factor += 0.5 / (np.sqrt(power) * values[table[s, k + 1]] * values[table[s, k + 3]])
        factor /= values[table[s, 0]] ** 2
        c[s] = factor / base[s] - 1
        c[fixed + s] = factor
    for k in range(count, fixed):
        s, tilted, root1, root2 = table[k, 0], table[k, 1], table[k, 3], table[k, 4]
        amplitude = values[table[k, 2]]
        if root1 != root2:
            amplitude *= np.sqrt(values[root1]) * np.sqrt(values[root2])
        c[k] = c[fixed + s] * (amplitude - base[k])
        if tilted:
            c[fixed + count + s] = c[fixed + s] * amplitude
    total = 0.0
    for i in range(size):
        if c[i] != 0:
            total += c[i] * (2 * _dot(gram[i, :i], c) + gram[i, i] * c[i])
    return total if np.isfinite(total) else np.inf
