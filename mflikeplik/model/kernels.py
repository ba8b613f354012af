"""The inner loops of the fast chi2, compiled by numba.

They use one thread and no BLAS, so that they never compete with CAMB or with other MPI ranks.
A vector is made of segments. ``edges`` holds the start of each, and then the vector's length.
"""

import numpy as np

from mflikeplik.model.tape import Instructions, run
from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.support.compiling import compiled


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
def weigh(blocks: Array, edges: IntArray, vector: Array) -> Array:
    """Row s is the matrix times segment s of ``vector``."""
    count = len(edges) - 1
    weighted = np.zeros((count, len(vector)))
    spare = np.zeros(len(vector))
    start = 0
    for s in range(count):
        a, b = edges[s], edges[s + 1]
        for t in range(s, count):
            c, d = edges[t], edges[t + 1]
            stop = start + (b - a) * (d - c)
            block = blocks[start:stop].reshape((b - a, d - c))
            columns = spare[c:d] if s == t else weighted[s, c:d]
            _both_products(block, vector[a:b], vector[c:d], weighted[t, a:b], columns)
            start = stop
    return weighted


@compiled
def fill_gram(
    gram: Array, row: int, column: int, weighted: Array, edges: IntArray, vector: Array
) -> None:
    """gram[row + s, column + k] = weighted[k] . vector, over each segment s."""
    for k in range(len(weighted)):
        for s in range(len(edges) - 1):
            a, b = edges[s], edges[s + 1]
            gram[row + s, column + k] = _dot(weighted[k, a:b], vector[a:b])


@compiled
def results(given: Array, order: IntArray, tape: Instructions, memory: Array, count: int) -> Array:
    """The ``count`` results of a tape whose parameters stand at ``order`` in ``given``."""
    for i in range(len(order)):
        memory[i] = given[order[i]]
    run(tape, memory)
    return memory[len(memory) - count :]


@compiled
def flags_of_moved(
    given: Array, order: IntArray, tape: Instructions, memory: Array, flags: IntArray
) -> int:
    """The bitwise or of the ``flags`` of those results of a tape that are not zero.

    Each has four: for any such value, and for one beyond 1, 2 and 4 in size. NaN is beyond all.
    """
    found = 0
    for i, value in enumerate(results(given, order, tape, memory, len(flags))):
        for j, limit in enumerate((0.0, 1.0, 2.0, 4.0)):
            if not abs(value) <= limit:
                found |= flags[i, j]
    return found


@compiled
def quadratic_form(
    given: Array, order: IntArray, tape: Instructions, memory: Array, upper: Array, lower: Array
) -> float:
    """c^T G c for the results c of a tape, or infinity if that is undefined.

    The first rows of G's lower triangle are in ``upper``, and the others in ``lower``.
    """
    c = results(given, order, tape, memory, len(upper) + len(lower))
    total = _rows_of_quadratic(upper, c, 0) + _rows_of_quadratic(lower, c, len(upper))
    return total if np.isfinite(total) else np.inf


@compiled
def _rows_of_quadratic(rows: Array, c: Array, first: int) -> float:
    """The part of c^T G c that is in these rows of the lower triangle, from row ``first`` on."""
    total = 0.0
    for k in range(len(rows)):
        i, below = first + k, 0.0
        for j in range(np.uint64(i)):
            below += rows[k, j] * c[j]
        total += c[i] * (2 * below + rows[k, i] * c[i])
    return total


@compiled
def sum_of_squares(
    given: Array, order: IntArray, tape: Instructions, memory: Array, upper: Array, lower: Array
) -> float:
    """|c^T L|^2 in the same way, for a lower triangle L."""
    c = results(given, order, tape, memory, len(upper) + len(lower))
    residual = np.zeros(len(c))
    _add_rows(upper, c, 0, residual)
    _add_rows(lower, c, len(upper), residual)
    total = _dot(residual, residual)
    return total if np.isfinite(total) else np.inf


@compiled
def _add_rows(rows: Array, c: Array, first: int, total: Array) -> None:
    for k in range(len(rows)):
        coefficient = c[first + k]
        for j in range(np.uint64(first + k + 1)):
            total[j] += coefficient * rows[k, j]
