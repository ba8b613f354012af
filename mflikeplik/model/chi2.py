"""The chi-square in microseconds: choosing a quadratic form, and reusing its matrices."""

import math
import struct
import threading
from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from mflikeplik.model.expansion import Expansion, Rows
from mflikeplik.model.gram import GramForm
from mflikeplik.model.kernels import Table
from mflikeplik.model.parameters import FIXED, Nuisance, check_names
from mflikeplik.model.plain import Model
from mflikeplik.model.sharing import shares
from mflikeplik.model.whitened import WhitenedForm
from mflikeplik.support.arrays import Array, Dls
from mflikeplik.support.errors import InputError
from mflikeplik.support.matrices import inverse, is_stiff

# Dragging alternates between two cosmologies, and a rejected proposal returns to a third.
CACHED_COSMOLOGIES = 3

_HELD = ("calib_100P", "calib_143P", "calib_217P")
_POLARIZED_INDICES = ("galf_EE_index", "galf_TE_index")
# The parameters that decide on the form or change its matrix. The others are coefficients.
_SETTINGS = (*_HELD, *_POLARIZED_INDICES, "cib_index")
_UNTILTED = tuple(FIXED[name] for name in _SETTINGS[len(_HELD) :])


@dataclass(slots=True)
class _Cosmology:
    """The matrix of one form for one set of CMB spectra, whose bytes are ``key``."""

    key: list[bytearray]
    form: Expansion
    rows: Rows
    indices: tuple[float, ...] = _UNTILTED


class _Workspace:
    """All that calls change. Each thread has its own."""

    def __init__(self) -> None:
        self.names: list[str] | None = None
        self.cosmologies: list[_Cosmology] = []

    def expect(self, names: list[str], fixed: Nuisance) -> None:
        """Lay out the values for calls that give these names in this order, as a sampler's do."""
        order = [*names, *(name for name in fixed if name not in names)]
        self.position = {name: i for i, name in enumerate([*order, None])}
        self.values = np.array([*(fixed.get(name, np.nan) for name in order), 1], float)
        self.buffer = self.values.data
        self.pack = struct.Struct(f"{len(names)}d").pack_into
        self.get_settings = itemgetter(*(self.position[name] for name in _SETTINGS))
        self.tables: dict[Expansion, Table] = {}
        # The last call's settings and spectra, and the kernel that it called with its arguments.
        self.settings: tuple[float, ...] = ()
        self.key: list[bytearray] = []
        self.kernel: Callable[..., float]
        self.arguments: tuple[Any, ...] = ()
        self.names = names


class FastChi2:
    """The same number as the plain r^T C^-1 r, or infinity where that is NaN.

    While the calibrations of polarization have their fixed values and its dust is not tilted, the
    polarized spectra share their CMB rows. Any other call takes a second form, with a row for each
    spectrum, which is built when it is first needed. So a value never depends on earlier calls.
    A stiff covariance takes a slower form, which keeps its digits, for all calls.

    ``factor`` returns the covariance's Cholesky factor, which is too large to keep. Threads may
    call one object at once, and it may be pickled or copied if ``factor`` can be.
    """

    def __init__(self, model: Model, bandpowers: Array, factor: Callable[[], Array]) -> None:
        self._model, self._bandpowers, self._factor = model, bandpowers, factor
        self._kinds = tuple(model.lmax)
        self._stiff = is_stiff(factor())
        self._sharing = not self._stiff and any(kind != "tt" for kind in self._kinds)
        self._forms: dict[tuple[float, ...], Expansion] = {}
        self.fix({})

    def fix(self, values: Nuisance) -> None:
        """Set the values that a call may leave out, besides Planck's. Not while others call."""
        self.fixed = {**FIXED, **values}
        held = tuple(float(self.fixed[name]) for name in _HELD)
        self._held = held if self._sharing and all(0 < v < math.inf for v in held) else ()
        self._forms = {self._held: self._form(self._held)}
        self._threads = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_threads": None, "_forms": dict(self._forms)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _threads=threading.local())

    def chi2(self, dls: Dls, nuisance: Nuisance) -> float:
        """The chi-square for D_ell in muK^2 from ell = 0."""
        try:
            work = self._threads.work
        except AttributeError:
            work = self._threads.work = _Workspace()
        if (names := list(nuisance)) != work.names:
            check_names([*self.fixed, *names], self._model.parameters)
            work.expect(names, self.fixed)
        spectra = []
        try:
            work.pack(work.buffer, 0, *nuisance.values())
            for kind in self._kinds:
                spectra.append(np.ascontiguousarray(dls[kind], float))
        except (KeyError, struct.error):
            self._model.cmb(dls)
            raise InputError("Each nuisance parameter must be one real number.") from None
        settings = work.get_settings(work.buffer)
        # Contents count, as callers may refill their arrays. A bytearray compares by memcmp.
        if settings != work.settings or work.key != spectra:
            self._prepare(work, spectra, settings)
        return work.kernel(*work.arguments)

    def _form(self, held: tuple[float, ...]) -> Expansion:
        """The form for these values of the held calibrations, or for any if none are given."""
        if (form := self._forms.get(held)) is None:
            if self._stiff:
                form = WhitenedForm(self._model, self._bandpowers, self._factor())
            else:
                parts = shares(self._model.bins, dict(zip(_HELD, held, strict=False)))
                form = GramForm(self._model, self._bandpowers, inverse(self._factor()), parts)
        return self._forms.setdefault(held, form)  # Two threads may have built it at once.

    def _prepare(self, work: _Workspace, spectra: list[Array], settings: tuple[float, ...]) -> None:
        """Find or compute the matrix for these spectra and settings."""
        work.settings = ()  # in case this is interrupted
        held, indices = settings[: len(_HELD)], settings[len(_HELD) :]
        shared = held == self._held and indices[:-1] == _UNTILTED[:-1]
        form = self._form(held if shared else ())
        for cosmology in work.cosmologies:
            if cosmology.form is form and cosmology.key == spectra:
                break
        else:
            rows = form.rows(dict(zip(self._kinds, spectra, strict=True)))
            cosmology = _Cosmology([bytearray(dl.data) for dl in spectra], form, rows)
        others = [other for other in work.cosmologies if other is not cosmology]
        work.cosmologies = [cosmology, *others[: CACHED_COSMOLOGIES - 1]]
        if indices != cosmology.indices:
            cosmology.indices = ()
            form.tilt(cosmology.rows, dict(zip(_SETTINGS, settings, strict=True)))
            cosmology.indices = indices
        if form not in work.tables:
            work.tables[form] = form.table(work.position)
        rows, work.kernel = cosmology.rows, form.kernel
        work.arguments = (rows.matrix, rows.size, work.values, work.tables[form], form.base)
        work.key, work.settings = cosmology.key, settings
