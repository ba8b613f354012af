"""Step 2 of the fast chi2: inner products (the Gram matrix) of the basis vectors from `linear`.

With the vectors v_k of a `LinearBasis` and their coefficients c_k, and the gain g_p of each
calibration group, whose weights on the spectra are W_p,

    model - data = r + sum_k (c_k - c0_k) v_k + sum_p g_p W_p x.

The 0 marks the reference point, where the residual is r, and x is the binned CMB less a fiducial
one. Near a fit every term is as small as the errors. So chi2 is a quadratic form in a few hundred
coefficients, whose Gram matrix holds the products of those vectors through the inverse covariance.
Only its CMB rows ever change.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, solve_triangular

from mflikeplik.model import kernels
from mflikeplik.model.linear import LinearBasis
from mflikeplik.model.parameters import Nuisance
from mflikeplik.model.plain import Model
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.model.terms import GainFactor, MapPair
from mflikeplik.support.arrays import Array, Dls, IntArray
from mflikeplik.support.matrices import inverse, whitening


class CalibrationGroup(NamedTuple):
    """The CMB of one kind, times the summed gain of some ``pairs``, times a weight by spectrum."""

    pairs: list[MapPair]
    weights: dict[Spectrum, float]


def calibration_groups(model: Model, held: Nuisance) -> list[CalibrationGroup]:
    """Groups that sum to each spectrum's gain, while the ``held`` parameters keep their values.

    Spectra share a group if their gains differ only by those. New spectra cost a pass over the
    inverse covariance in the bins of the groups, so each spectrum is its own if that has fewer.
    """
    shared: dict[tuple[str, tuple[GainFactor, ...]], CalibrationGroup] = {}
    for spectrum, pairs in model.pairs.items():
        for pair in pairs:
            still = [f for f in pair.factors if set(f.formula.parameters) <= held.keys()]
            free = tuple(sorted((f for f in pair.factors if f not in still), key=repr))
            group = CalibrationGroup([MapPair(1.0, free, [])], {})
            weights = shared.setdefault((spectrum.kind, free), group).weights
            weight = pair.weight * math.prod(factor(held) for factor in still)
            weights[spectrum] = weights.get(spectrum, 0.0) + weight
    if sum(len(_basis(model, group)[0]) for group in shared.values()) < len(model.cmb_bin):
        return list(shared.values())
    return separate_groups(model)


def separate_groups(model: Model) -> list[CalibrationGroup]:
    return [CalibrationGroup(pairs, {spectrum: 1.0}) for spectrum, pairs in model.pairs.items()]


def _basis(model: Model, group: CalibrationGroup) -> tuple[IntArray, sparse.csr_array]:
    """The CMB bins of a group, and the weight with which each enters each bandpower."""
    weights = np.zeros(len(model.cmb_bin))
    for spectrum, weight in group.weights.items():
        weights[model.slices[spectrum]] = weight
    at = np.flatnonzero(weights)
    bins, rows = np.unique(model.cmb_bin[at], return_inverse=True)
    return bins, sparse.csr_array((weights[at], (rows, at)), shape=(len(bins), len(weights)))


class GroupedPrecision:
    """The inverse covariance in the bins of some calibration groups, from its Cholesky factor.

    If the covariance ``is_stiff``, a difference of spectra may have 1e-12 of their variance, and
    the terms of a quadratic form would cancel. Its square root is then found from the whitened
    vectors by QR, so that they are summed before they are squared, which loses half as many digits.
    """

    def __init__(
        self, model: Model, groups: list[CalibrationGroup], factor: Array, *, is_stiff: bool
    ) -> None:
        self.groups, self.is_stiff = groups, is_stiff
        bins, bases = zip(*(_basis(model, group) for group in groups), strict=True)
        self.basis, self.cmb_bins = sparse.vstack(bases, format="csr"), np.concatenate(bins)
        self.edges = np.cumsum([0, *map(len, bins)])
        if is_stiff:
            upper, starts = self.basis @ whitening(factor), [b.indices.min() for b in bases]
            spans = zip(self.edges[:-1], self.edges[1:], starts, strict=True)
            # Each group's rows of the whitening matrix, from the first column that is not zero.
            self.whitening = [upper[a:b, start:].copy() for a, b, start in spans]
        else:
            matrix = self.basis @ (self.basis @ inverse(factor)).T
            self.blocks = kernels.pack_blocks(matrix, self.edges)


class QuadraticForm:
    """``kernel`` gives chi2 from the ``tape``, the ``fixed`` rows and the `cmb_rows`.

    ``cmb`` is the fiducial one in its distinct bins, and ``residual`` is r. A form never changes.
    """

    def __init__(
        self,
        model: Model,
        linear: LinearBasis,
        precision: GroupedPrecision,
        factor: Array,
        *,
        reference: Nuisance,
        cmb: Array,
        residual: Array,
    ) -> None:
        self._model, self._precision, self._cmb = model, precision, cmb
        tape, values = linear.tape, linear.tape.parameters
        changes = tape.joined(linear.coefficients) - tape.evaluated(linear.coefficients, reference)
        gains = [sum(pair.gain(values) for pair in group.pairs) for group in precision.groups]
        cmb_rows = [
            gain * amplitude(values) for amplitude in model.cmb_amplitudes for gain in gains
        ]
        self.tape, self.memory = tape.finish([1.0, changes, *cmb_rows])
        blocks = sparse.block_diag([sparse.coo_array(own) for own in linear.vectors.values()])
        vectors = sparse.vstack([sparse.coo_array(residual[None]), blocks]).tocsr()
        if precision.is_stiff:
            whitened = solve_triangular(factor, vectors.toarray().T, lower=True, check_finite=False)
            self._directions, self.fixed = _orthogonalized(whitened.T)
            along = [b @ self._directions[:, -b.shape[1] :].T for b in precision.whitening]
            self._weighted = np.ascontiguousarray(np.vstack(along).T)
            return
        weighted = cho_solve((factor, True), vectors.toarray().T, check_finite=False)
        self.fixed = np.ascontiguousarray(vectors @ weighted)
        self._weighted = np.ascontiguousarray((precision.basis @ weighted).T)

    @property
    def kernel(self) -> Callable[..., float]:
        return kernels.sum_of_squares if self._precision.is_stiff else kernels.quadratic_form

    @np.errstate(all="ignore")  # The kernel answers for what is not finite.
    def cmb_rows(self, dls: Dls) -> Array:
        """The rows after the fixed ones: one for each group and each row of the model's CMB."""
        precision, cmb = self._precision, self._model.cmb(dls)
        cmb[0] -= self._cmb
        vectors = [x[precision.cmb_bins] for x in cmb]
        if precision.is_stiff:
            return self._square_root_rows(vectors)
        count, edges = len(precision.groups), precision.edges
        rows = np.zeros((count * len(cmb), len(self.fixed) + count * len(cmb)))
        earlier = [self._weighted]
        for index, x in enumerate(vectors):
            earlier.append(kernels.weigh(precision.blocks, edges, x))
            column = 0
            for weighted in earlier:
                kernels.fill_gram(rows, index * count, column, weighted, edges, x)
                column += len(weighted)
        return rows

    def _square_root_rows(self, vectors: list[Array]) -> Array:
        blocks, edges = self._precision.whitening, self._precision.edges
        whitened = np.zeros((len(vectors), len(blocks), self._directions.shape[1]))
        for rows, x in zip(whitened, vectors, strict=True):
            for row, block, part in zip(rows, blocks, np.split(x, edges[1:-1]), strict=True):
                row[-block.shape[1] :] = part @ block
        rows = whitened.reshape(-1, whitened.shape[-1])
        if not np.isfinite(rows).all():
            return np.full((len(rows), len(self.fixed) + len(rows)), np.nan)
        along = np.zeros((len(rows), len(self.fixed)))
        for index, x in enumerate(vectors):
            kernels.fill_gram(along, index * len(blocks), 0, self._weighted, edges, x)
        across = np.transpose(np.linalg.qr((rows - along @ self._directions).T, mode="r"))
        return np.hstack([along, across, np.zeros((len(rows), len(rows) - across.shape[1]))])


def _orthogonalized(rows: Array) -> tuple[Array, Array]:
    """Orthonormal rows Q, which are zero beyond the dimension, and the triangle L = rows Q^T."""
    q, r = np.linalg.qr(rows.T)
    missing = ((0, len(rows) - len(r)), (0, 0))
    return np.ascontiguousarray(np.pad(q.T, missing)), np.ascontiguousarray(np.pad(r, missing).T)
