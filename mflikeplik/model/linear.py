"""Step 1 of the fast chi2: writes each spectrum as a sum of a few fixed basis vectors.

The nuisance parameters enter through the coefficients of those vectors. Amplitudes, gains, angles,
SEDs and shifts only multiply a term. A tilt, or an SED under a chromatic beam, is a factor that is
smooth in ell, so that the term's bandpowers are a linear function of that factor at a few
multipoles. Those, and the function, are found from trial values of its parameters: the empirical
interpolation of Barrault et al. (2004). A spectrum's vectors are then merged by SVD.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr

from mflikeplik.model import laws
from mflikeplik.model.binning import Bins
from mflikeplik.model.formula import Formula
from mflikeplik.model.plain import Model
from mflikeplik.model.ranges import Ranges
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.model.tape import Tape
from mflikeplik.model.terms import BandAverage, Evaluate, ModelTerm
from mflikeplik.support.arrays import Array, IntArray

_TRIALS, _KEPT_BACK = 112, 16
# The error that is aimed at, relative to a term's size in units of the error bars: for a fixed
# vector, a tilt and a chromatic beam. The trials that are kept back may miss by _SLACK times that.
_FIXED, _TILTED, _CHROMATIC = 1e-13, 1e-11, 1e-7
_SLACK = 300


class NoFastForm(Exception):
    """The fast form cannot stand for the plain model. The message says where it fails."""


class _Expansion(NamedTuple):
    """A term is its smooth factor at ``ell``, or else 1, times ``rows``, in units of the errors.

    ``span`` has the directions that it takes, each over the error that is allowed in it.
    """

    ell: IntArray | None
    rows: Array
    span: Array


class LinearBasis:
    """The vectors of each spectrum for calls with some ``flags``, with their coefficients' tape.

    ``cmb`` is a fiducial one in each bandpower, which counts as one more term. With ``exact``, as a
    stiff covariance needs, every term is held to the precision of a fixed one.
    """

    def __init__(
        self, model: Model, ranges: Ranges, flags: int, cmb: Array, errors: Array, *, exact: bool
    ) -> None:
        self.tape = Tape(model.parameters)
        self._reference, self._exact = ranges.reference, exact
        self._trials = ranges.trials(flags, _TRIALS + _KEPT_BACK)
        self._tried: dict[BandAverage, Array] = {}
        self.vectors: dict[Spectrum, Array] = {}
        self.coefficients: list[Any] = []
        for spectrum, pairs in model.pairs.items():
            bins, span = model.bins[spectrum], model.slices[spectrum]
            fiducial = _fixed(cmb[span] / errors[span])
            expansions = [[self._expand(t, bins, errors[span]) for t in p.terms] for p in pairs]
            spans = [fiducial.span, *(each.span for own in expansions for each in own)]
            _, sizes, directions = np.linalg.svd(np.vstack(spans), full_matrices=False)
            basis = directions[: max(1, np.count_nonzero(sizes > 1))]
            total: Any = 0.0
            for pair, own in zip(pairs, expansions, strict=True):
                factors = [1.0, *map(self._coefficient, pair.terms, own)]
                projection = np.vstack([each.rows for each in (fiducial, *own)]) @ basis.T
                total += (self.tape.joined(factors) @ projection) * pair.gain(self.tape.parameters)
            self.vectors[spectrum] = basis * errors[span]
            self.coefficients.append(total)

    def _at_reference(self, formula: Formula) -> Any:
        return formula(self._reference)

    def _traced(self, formula: Formula) -> Any:
        return formula(self.tape.parameters)

    def _setting(self, moving: Evaluate) -> Evaluate:
        return lambda f: moving(f) if f in self._trials else self._at_reference(f)

    def _coefficient(self, term: ModelTerm, expansion: _Expansion) -> Any:
        factors = [self._traced(term.amplitude)]
        for sed in (sed for sed in term.seds if not sed.beam):
            factors.append(sed.quick(self._at_reference if laws.is_code(sed.law) else self._traced))
        if (ell := expansion.ell) is not None:
            value = self._setting(self._traced)
            factors.append(np.exp(value(term.shape.tilt) * term.shape.log_ratio[ell]))
            factors += [sed.quick(self._of(sed, value), ell) for sed in term.seds if sed.beam]
        return math.prod(factors)

    def _of(self, sed: BandAverage, value: Evaluate) -> Evaluate:
        """Python code is called at the reference alone, even if its parameter is also a tilt."""
        return self._at_reference if laws.is_code(sed.law) else value

    def _expand(self, term: ModelTerm, bins: Bins, errors: Array) -> _Expansion:
        shape, value = term.shape, self._setting(self._trials.__getitem__)
        factor = np.exp(value(shape.tilt) * shape.log_ratio)
        chromatic = [sed for sed in term.seds if sed.beam]
        for sed in chromatic:
            if sed not in self._tried:
                self._tried[sed] = sed.quick(self._of(sed, value), slice(None))
            factor = factor * self._tried[sed][..., : bins.reach + 1]
        binned = bins.apply(factor * shape.untilted(self._at_reference)) / errors
        if not np.isfinite(binned).all():
            raise NoFastForm(f"{term.component} is not finite everywhere near there")
        if factor.ndim == 1 or not binned.any():
            return _fixed(np.atleast_2d(binned)[0])
        tolerance = _FIXED if self._exact else _CHROMATIC if chromatic else _TILTED
        if (expansion := _interpolated(binned, factor, _candidates(bins), tolerance)) is None:
            raise NoFastForm(f"{term.component} in {shape.spectrum} changes its shape too much")
        return expansion


def _fixed(vector: Array) -> _Expansion:
    return _Expansion(None, vector[None], vector[None] / (_FIXED * np.linalg.norm(vector) or 1))


def _candidates(bins: Bins) -> IntArray:
    first = bins.lmin[0] if bins.windows is None else bins.windows.any(axis=0).argmax()
    spaced = [space(first, bins.reach, 40) for space in (np.geomspace, np.linspace)]
    return np.unique(np.round(spaced).astype(np.int64))


def _interpolated(
    binned: Array, factor: Array, ell: IntArray, tolerance: float
) -> _Expansion | None:
    """From the bandpowers and the factor of each trial. None if it misses those kept back."""
    sizes = np.linalg.norm(binned, axis=1, keepdims=True)
    target, design = binned / sizes, factor[:, ell] / sizes
    scale = np.linalg.norm(design, axis=0)
    triangle, pivots = qr(design[:_TRIALS] / scale, mode="r", pivoting=True)
    chosen = pivots[: np.count_nonzero(np.abs(np.diag(triangle)) > tolerance / 30)]
    design = design[:, chosen] / scale[chosen]
    rows = np.linalg.lstsq(design[:_TRIALS], target[:_TRIALS], rcond=1e-16)[0]
    if not np.linalg.norm(design @ rows - target, axis=1).max() < _SLACK * tolerance:
        return None
    return _Expansion(ell[chosen], rows / scale[chosen, None], target / tolerance)
