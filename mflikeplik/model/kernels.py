"""The compiled loops of the fast chi-square.

They use one thread and no BLAS, so that they never compete with CAMB or with other MPI ranks.
A vector is made of segments. ``edges`` holds the start of each, and then the vector's length.
"""

import numpy as np
from numpy.typing import NDArray

from mflikeplik.support.arrays import Array, BoolArray, IntArray
from mflikeplik.support.compiling import compiled

# Unsigned, which spares the compiled code a test for negative indices.
Table = NDArray[np.uint16]


@compiled
def _dot(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@compiled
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


def pack_blocks(matrix: Array, edges: IntArray) -> Array:
    """The blocks on and above the diagonal, one after another, as `weigh` reads them."""
    spans = [slice(*edges[s : s + 2]) for s in range(len(edges) - 1)]
    return np.concatenate([matrix[a, b].ravel() for s, a in enumerate(spans) for b in spans[s:]])


@compiled
def weigh(blocks: Array, edges: IntArray, vector: Array, active: BoolArray) -> Array:
    """Row s is the matrix times segment s of ``vector``.

    Only blocks between two ``active`` segments are read. The rest of the result is zero.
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


@compiled
def fill_gram(
    gram: Array,
    row: int,
    column: int,
    weighted: Array,
    edges: IntArray,
    vector: Array,
    active: BoolArray,
) -> None:
    """gram[row + s, column + k] = weighted[k] . vector, over each active segment s."""
    for k in range(len(weighted)):
        for s in range(len(edges) - 1):
            a, b = edges[s], edges[s + 1]
            value = _dot(weighted[k, a:b], vector[a:b]) if active[s] else 0.0
            gram[row + s, column + k] = value


@compiled
def _coefficients(count: int, values: Array, table: Table, base: Array) -> Array:
    """The coefficient c of each of ``count`` rows. The first is NaN if the model is undefined.

    `Expansion` describes the rows, and ``values`` are the parameters, then a 1. Row k of
    ``table`` says how to get c[k], from positions in ``values``; ``base`` has the calibration or
    amplitude at the fiducial point for each row before the CMB's. The rows of ``table`` are:

    - one with the number of spectra, the overall calibration, the polarization efficiency, and
      then the calibrations of the maps and the 1;
    - for each spectrum: the two parameters of each of its four gains;
    - for each template: the row of its spectrum, that of its tilt or 0, its linear parameter, and
      the two under roots;
    - for each CMB row: the same as for a spectrum.
    """
    templates, cmb = 1 + int(table[0, 0]), len(base)
    # Powers of the few calibration parameters, so that the many rows need only multiply.
    work = np.zeros(count + len(values))
    c, gain = work[:count], work[count:]
    for j in range(1, table.shape[1]):
        at = table[0, j]
        if not 0 < values[at] < np.inf:
            c[0] = np.nan
            return c
        gain[at] = 1 / (values[at] if j <= 2 else np.sqrt(values[at]))
    c[0] = 1.0
    for start, stop in ((1, templates), (cmb, len(table))):
        for k in range(start, stop):
            one = gain[table[k, 0]] * gain[table[k, 1]] * gain[table[k, 2]] * gain[table[k, 3]]
            other = gain[table[k, 4]] * gain[table[k, 5]] * gain[table[k, 6]] * gain[table[k, 7]]
            c[k] = (one + other) / 2 * gain[table[0, 1]] ** 2
    for k in range(templates, cmb):
        factor, tilt, root1, root2 = c[table[k, 0]], table[k, 1], table[k, 3], table[k, 4]
        amplitude = values[table[k, 2]]
        if root1 != root2:
            amplitude *= np.sqrt(values[root1]) * np.sqrt(values[root2])
        c[k] = factor * (amplitude - base[k])
        if tilt:
            c[tilt] = factor * amplitude
    for k in range(1, templates):
        c[k] -= base[k]
    return c


@compiled
def quadratic_form(gram: Array, size: int, values: Array, table: Table, base: Array) -> float:
    """c^T G c over the first ``size`` rows of the lower triangle of G; infinite if undefined."""
    c = _coefficients(len(gram), values, table, base)
    total = 0.0
    for i in range(size):
        if c[i] != 0:
            total += c[i] * (2 * _dot(gram[i, :i], c) + gram[i, i] * c[i])
    return total if np.isfinite(total) else np.inf


@compiled
def sum_of_squares(rows: Array, size: int, values: Array, table: Table, base: Array) -> float:
    """|c^T Z|^2 over the first ``size`` rows of Z; infinite if undefined."""
    c = _coefficients(len(rows), values, table, base)
    residual = np.zeros(rows.shape[1])
    for i in range(size):
        if c[i] != 0:
            for j in range(len(residual)):
                residual[j] += c[i] * rows[i, j]
    total = _dot(residual, residual)
    return total if np.isfinite(total) else np.inf
