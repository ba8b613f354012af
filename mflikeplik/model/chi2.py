"""The fast chi2 that a chain calls at each step, in microseconds.

It chooses the quadratic form that holds for the given nuisance parameters, and reuses the rows that
depend on the CMB while the theory spectra stay the same.
"""

import struct
import threading
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mflikeplik.model import kernels
from mflikeplik.model.forms import Forms, chi2_of
from mflikeplik.model.gram import QuadraticForm
from mflikeplik.model.parameters import Nuisance
from mflikeplik.model.plain import Model
from mflikeplik.support.arrays import Array, Dls
from mflikeplik.support.errors import InputError

# Dragging alternates between two cosmologies, and a rejected proposal returns to a third.
CACHED_COSMOLOGIES = 3

_NOT_A_NUMBER = "Each nuisance parameter must be one real number."
_FIRST_CALL = threading.Lock()


class _Cosmology(NamedTuple):
    """The rows of one form for one set of CMB spectra, whose bytes are ``key``."""

    key: list[bytearray]
    form: QuadraticForm
    rows: Array


class _Workspace:
    """All that calls change. Each thread has its own."""

    def __init__(self) -> None:
        self.names: list[str] | None = None
        self.cosmologies: list[_Cosmology] = []
        # The last call's form with its memory, its flags and spectra, and its kernel's arguments.
        self.form: QuadraticForm | None = None
        self.memory: Array
        self.flags = -1
        self.key: list[bytearray] = []
        self.kernel: Callable[..., float]
        self.arguments: tuple[Any, ...] = ()

    def expect(self, names: list[str], fixed: Nuisance, model: Model, forms: Forms) -> None:
        """Lay out the values for calls that give these names in this order, as a sampler's do."""
        layout = [*names, *(name for name in fixed if name not in names)]
        self.values = np.array([fixed.get(name, np.nan) for name in layout], float)
        self.order = np.array([layout.index(name) for name in model.parameters], np.int64)
        self.buffer = self.values.data
        self.pack = struct.Struct(f"{len(names)}d").pack_into
        ranges = forms.ranges
        self.for_flags = (self.values, self.order, ranges.tape, ranges.memory.copy(), ranges.flags)
        self.flags, self.names = -1, names


class FastChi2:
    """The same number as the plain r^T C^-1 r, or infinity where that is NaN.

    A call's form follows from its values alone, so that a result never depends on earlier calls.
    The forms are expanded about the ``reference`` values, or else the model's typical ones, or
    else those of the first call. ``factor`` returns the covariance's Cholesky factor. Threads may
    call one object at once, and it may be pickled or copied if ``factor`` can be.
    """

    def __init__(
        self, model: Model, bandpowers: Array, factor: Callable[[], Array], reference: Nuisance
    ) -> None:
        self._model, self._bandpowers, self._factor = model, bandpowers, factor
        self._kinds = tuple(model.lmax)
        self._reference = {**model.declared.typical, **reference}
        self.forms: Forms | None = None
        self._expanded_about: object = None
        self.fix({})

    def fix(self, values: Nuisance, sampled: Nuisance | None = None) -> None:
        """Set the values that a call may leave out, besides the model's. Not while others call.

        ``sampled`` has a typical value for each parameter that a run varies.
        """
        self.run_values, self.sampled = dict(values), dict(sampled or {})
        self.fixed = {**self._model.declared.fixed, **values}
        self._held = self.fixed.keys() - self.sampled.keys()
        self._threads = threading.local()
        moved = {
            n: x for n, x in self.sampled.items() if n in self.fixed or n not in self._reference
        }
        self._expand({**self._reference, **self.fixed, **moved})

    def _expand(self, about: Nuisance) -> None:
        model = self._model
        reference = {name: about[name] for name in model.parameters if name in about}
        if (reference, held := self._held & reference.keys()) == self._expanded_about:
            return
        self.forms = self._expanded_about = None
        if len(reference) < len(model.parameters):
            return
        if np.isfinite(model.with_cmb(self._bandpowers, reference)).all():
            forms = Forms(model, self._bandpowers, self._factor, reference, held)
            forms.form(0)
            self.forms, self._expanded_about = forms, (reference, held)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_threads": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _threads=threading.local())

    def chi2(self, dls: Dls, nuisance: Nuisance) -> float:
        """The chi-square for D_ell in muK^2 from ell = 0."""
        try:
            work = self._threads.work
        except AttributeError:
            work = self._threads.work = _Workspace()
        if (names := list(nuisance)) != work.names and not self._expect(work, names, nuisance):
            return self._plain(dls, nuisance)
        spectra = []
        try:
            work.pack(work.buffer, 0, *nuisance.values())
            for kind in self._kinds:
                spectra.append(np.ascontiguousarray(dls[kind], float))
        except (KeyError, struct.error):
            self._model.cmb(dls)
            raise InputError(_NOT_A_NUMBER) from None
        flags = kernels.flags_of_moved(*work.for_flags)
        # Contents count, as callers may refill their arrays. A bytearray compares by memcmp.
        if (flags != work.flags or work.key != spectra) and not self._prepare(work, spectra, flags):
            return self._plain(dls, nuisance)
        return work.kernel(*work.arguments)

    def _plain(self, dls: Dls, nuisance: Nuisance) -> float:
        vector = self._model.vector(dls, {**self.fixed, **nuisance})
        return chi2_of(vector - self._bandpowers, self._factor())

    def _expect(self, work: _Workspace, names: list[str], nuisance: Nuisance) -> bool:
        """Take up calls with these names, unless there is still no point to expand about."""
        self._model.declared.check([*self.fixed, *names], self._model.parameters)
        if self.forms is None:
            if not all(isinstance(value, Real) for value in nuisance.values()):
                raise InputError(_NOT_A_NUMBER)
            with _FIRST_CALL:
                if self.forms is None:
                    self._expand({**self.fixed, **nuisance})
        if (forms := self.forms) is not None:
            work.expect(names, self.fixed, self._model, forms)
        return forms is not None

    def _prepare(self, work: _Workspace, spectra: list[Array], flags: int) -> bool:
        """Find or compute the rows for these spectra, if these flags have a form."""
        work.flags = -1  # in case this is interrupted
        if self.forms is None or (form := self.forms.form(flags)) is None:
            return False
        for cosmology in work.cosmologies:
            if cosmology.form is form and cosmology.key == spectra:
                break
        else:
            rows = form.cmb_rows(dict(zip(self._kinds, spectra, strict=True)))
            cosmology = _Cosmology([bytearray(dl.data) for dl in spectra], form, rows)
        others = [other for other in work.cosmologies if other is not cosmology]
        work.cosmologies = [cosmology, *others[: CACHED_COSMOLOGIES - 1]]
        if form is not work.form:
            work.memory, work.kernel, work.form = form.memory.copy(), form.kernel, form
        work.arguments = (
            work.values,
            work.order,
            form.tape,
            work.memory,
            form.fixed,
            cosmology.rows,
        )
        work.key, work.flags = cosmology.key, flags
        return True
