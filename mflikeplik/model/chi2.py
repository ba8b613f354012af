"""The chi-square in microseconds, as a small quadratic form."""

import struct
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from mflikeplik.model import kernels
from mflikeplik.model.calibration import OVERALL, calibration, gains
from mflikeplik.model.parameters import FIDUCIAL, FIXED, Nuisance, check_names
from mflikeplik.model.plain import Model
from mflikeplik.support.arrays import Array, BoolArray, Dls
from mflikeplik.support.errors import InputError

# Dragging alternates between two cosmologies, and a rejected proposal returns to a third.
CACHED_COSMOLOGIES = 3


@dataclass(slots=True)
class _Cosmology:
    """The Gram matrix for one set of CMB spectra, whose bytes are ``key``."""

    key: list[bytearray]
    gram: Array
    weighted: Array  # the precision matrix times each of its CMB rows
    indices: object  # the spectral indices that its tilt rows hold
    size: int  # how many of its rows count


class GramChi2:
    """The same number as the plain r^T C^-1 r, or infinity where that is NaN.

    Within one spectrum, with data d, calibration g and amplitudes a_k of templates t_k,

        model - d = (g/g0 - 1) d  +  g sum_k (a_k - a0_k) t_k  +  g D  +  g a u.

    The 0 marks the fiducial nuisance parameters. D is the CMB plus the fiducial templates minus
    d/g0, and u is what a spectral index changes in the one template that it tilts. So
    chi2 = c^T G c, where G holds the products through the precision matrix of all spectra's d,
    then t_k, then D, then u. Only the D rows change with the cosmology, and the u rows with an
    index. Near a fit every term is as small as the residual, so no digits cancel.
    """

    def __init__(self, model: Model, bandpowers: Array, precision: Array) -> None:
        self._model = model
        self._bins = list(model.bins.values())
        self._spans = list(model.slices.values())
        self._edges = np.array([0, *(span.stop for span in self._spans)])
        self._everywhere = np.ones(len(self._spans), dtype=bool)
        self._tilted = [next(t for t in terms if t.tilt) for terms in model.terms.values()]
        self._indices = list(dict.fromkeys(t.tilt.parameter for t in self._tilted if t.tilt))
        self._cosmologies: list[_Cosmology] = []
        self.fix(FIXED)

        self._templates = templates = [
            (s, term)
            for s, terms in enumerate(model.terms.values())
            for term in terms
            if term.parameters
        ]
        factors = [calibration(spectrum, FIDUCIAL) for spectrum in model.bins]
        self._base = np.array(factors + [term.amplitude(FIDUCIAL) for _, term in templates])
        no_cmb = {kind: np.zeros(lmax + 1) for kind, lmax in model.lmax.items()}
        offset = model.vector(no_cmb, FIDUCIAL) - bandpowers
        self._offset = offset / np.repeat(factors, np.diff(self._edges))

        rows = [(span, bandpowers[span]) for span in self._spans]
        rows += [(self._spans[s], self._bins[s].apply(term.template)) for s, term in templates]
        self._blocks = kernels.pack_blocks(precision, self._edges)
        self._weighted = np.array([row @ precision[span] for span, row in rows])
        self._gram = np.pad(
            [self._weighted[:, span] @ row for span, row in rows], (0, 2 * len(self._spans))
        )

    def _parameter_table(self, position: dict[str | None, int]) -> np.ndarray:
        """The table that `kernels.quadratic_form` reads."""
        table = [
            [position[OVERALL], *(position[name] for gain in gains(spectrum) for name in gain)]
            for spectrum in self._model.bins
        ]
        for s, term in self._templates:
            names = [term.linear, *(term.roots or (None, None))]
            table.append([s, bool(term.tilt), *(position[name] for name in names), 0, 0, 0, 0])
        return np.array(table, dtype=np.int64)

    def fix(self, values: Nuisance) -> None:
        """Set the values of the parameters that a call may leave out."""
        self.fixed = dict(values)
        self._names: tuple[str, ...] | None = None

    def _expect(self, names: tuple[str, ...]) -> None:
        """Lay out the values for calls that give these names in this order, as a sampler's do."""
        check_names([*self.fixed, *names], self._model.parameters)
        order = [*names, *(name for name in self.fixed if name not in names)]
        position = {name: i for i, name in enumerate([*order, None])}
        self._values = np.array([*(self.fixed.get(name, np.nan) for name in order), 1], float)
        self._buffer = self._values.data
        self._pack = struct.Struct(f"{len(names)}d").pack_into
        self._get_indices = itemgetter(*(position[name] for name in self._indices))
        self._table = self._parameter_table(position)
        self._names = names

    def __call__(self, dls: Dls, nuisance: Nuisance) -> float:
        if (names := tuple(nuisance)) != self._names:
            self._expect(names)
        try:
            self._pack(self._buffer, 0, *nuisance.values())
            spectra = [np.ascontiguousarray(dls[kind], float) for kind in self._model.lmax]
        except (KeyError, struct.error):
            self._model.binned_cmb(dls)
            raise InputError("Each nuisance parameter must be one real number.") from None
        for cosmology in self._cosmologies:
            # Contents count, as callers may refill their arrays. A bytearray compares by memcmp.
            if cosmology.key == spectra:
                break
        else:
            cosmology = self._new_cosmology(dls, [bytearray(dl.data) for dl in spectra])
        if cosmology is not self._cosmologies[0]:
            others = [other for other in self._cosmologies if other is not cosmology]
            self._cosmologies = [cosmology, *others]
        if (indices := self._get_indices(self._buffer)) != cosmology.indices:
            self._tilt(cosmology, {**self.fixed, **nuisance})
            cosmology.indices = indices
        return kernels.quadratic_form(
            cosmology.gram, cosmology.size, self._values, self._table, self._base
        )

    def _fill(
        self, gram: Array, row: int, vector: Array, active: BoolArray, earlier: list[Array]
    ) -> Array:
        """Fill one row per spectrum from ``vector``, against the earlier rows and themselves."""
        own = kernels.weigh(self._blocks, self._edges, vector, active)
        column = 0
        for weighted in [*earlier, own]:
            kernels.fill_gram(gram, row, column, weighted, self._edges, vector, active)
            column += len(weighted)
        return own

    def _new_cosmology(self, dls: Dls, key: list[bytearray]) -> _Cosmology:
        with np.errstate(all="ignore"):
            vector = self._offset + self._model.binned_cmb(dls)
        gram, row = self._gram.copy(), len(self._table)
        weighted = self._fill(gram, row, vector, self._everywhere, [self._weighted])
        untilted = itemgetter(*self._indices)(FIXED)
        cosmology = _Cosmology(key, gram, weighted, untilted, row + len(weighted))
        self._cosmologies = [cosmology, *self._cosmologies[: CACHED_COSMOLOGIES - 1]]
        return cosmology

    def _tilt(self, cosmology: _Cosmology, nuisance: Nuisance) -> None:
        vector, active = np.zeros_like(self._offset), ~self._everywhere
        size = max(self._model.lmax.values()) + 1
        with np.errstate(all="ignore"):
            change = {
                tilt: tilt.factor(nuisance, size) - 1
                for tilt in {term.tilt for term in self._tilted}
                if tilt and nuisance[tilt.parameter] != FIXED[tilt.parameter]
            }
            for s, term in enumerate(self._tilted):
                if term.tilt in change:
                    cl = term.template * change[term.tilt][: len(term.template)]
                    vector[self._spans[s]], active[s] = self._bins[s].apply(cl), True
        row = len(self._table) + len(active)
        self._fill(cosmology.gram, row, vector, active, [self._weighted, cosmology.weighted])
        cosmology.size = len(cosmology.gram)
