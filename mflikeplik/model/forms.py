"""Step 3 of the fast chi2: builds chi2 as quadratic forms, and tests each against `plain`.

A form is quadratic in the coefficients from `linear`, not in the nuisance parameters. It holds for
a range of those parameters about one reference point: see `ranges`.
"""

import logging
from collections.abc import Callable, Collection

import numpy as np
from scipy.linalg import solve_triangular

from mflikeplik.model.gram import (
    GroupedPrecision,
    QuadraticForm,
    calibration_groups,
    separate_groups,
)
from mflikeplik.model.linear import LinearBasis, NoFastForm
from mflikeplik.model.parameters import Nuisance
from mflikeplik.model.plain import Model
from mflikeplik.model.ranges import GAINS, PLAIN, Ranges
from mflikeplik.support.arrays import Array, Dls
from mflikeplik.support.matrices import is_stiff

_log = logging.getLogger("mflikeplik")

_MOST_FORMS = 12  # that are kept at once
# At set-up the two values of chi2 may differ as much as this many sigma in the model would make.
_AGREEMENT = 1e-4


def chi2_of(residual: Array, factor: Array) -> float:
    """r^T C^-1 r from the Cholesky factor of C, or infinity if that is undefined."""
    if not np.isfinite(residual).all():
        return np.inf
    whitened = solve_triangular(factor, residual, lower=True, check_finite=False)
    with np.errstate(all="ignore"):
        total = float(whitened @ whitened)
    return total if np.isfinite(total) else np.inf


class Forms:
    """``factor`` returns the covariance's Cholesky factor, which is too large to pickle.

    The model must be finite at the ``reference``. Those of its parameters that are ``fixed`` may
    still be moved, which takes another form. A form is built when it is first needed.
    """

    def __init__(
        self,
        model: Model,
        bandpowers: Array,
        factor: Callable[[], Array],
        reference: Nuisance,
        fixed: Collection[str],
    ) -> None:
        self._model, self._bandpowers, self._factor = model, bandpowers, factor
        self.ranges, self._is_stiff = Ranges(model, reference, fixed), is_stiff(factor())
        self._errors = np.linalg.norm(factor(), axis=1)
        # The fiducial CMB is the one that the data suggest, bin by bin.
        gains, others = model.gains(reference), model.with_cmb(0 * bandpowers, reference)
        weight = gains / self._errors**2
        total = np.bincount(model.cmb_bin, weight * (bandpowers - others))
        self._cmb = total / np.maximum(np.bincount(model.cmb_bin, weight * gains), 1e-300)
        self._residual = gains * self._cmb[model.cmb_bin] + others - bandpowers
        self._precisions: dict[bool, GroupedPrecision] = {}
        self._forms: dict[int, QuadraticForm | None] = {}

    def form(self, flags: int) -> QuadraticForm | None:
        """The form for a call with these flags, or None if the plain model must answer it."""
        if flags & PLAIN:
            return None
        forms = self._forms
        if flags not in forms:
            try:
                form: QuadraticForm | None = self._checked(flags)
            except NoFastForm as error:
                form = None
                _log.warning(
                    "Some points take the plain model, which is exact but a thousand times slower, "
                    "as %s. A `ref` or a fixed value nearer to them may help.",
                    error,
                )
            # Other threads may be reading the old dict.
            self._forms = forms = dict([*self._forms.items()][1 - _MOST_FORMS :]) | {flags: form}
        return forms[flags]

    def _precision(self, flags: int) -> GroupedPrecision:
        apart = bool(flags & GAINS)
        if apart not in self._precisions:
            model, held = (
                self._model,
                {n: self.ranges.reference[n] for n in self.ranges.fixed_gains},
            )
            groups = separate_groups(model) if apart else calibration_groups(model, held)
            precision = GroupedPrecision(model, groups, self._factor(), is_stiff=self._is_stiff)
            self._precisions[apart] = precision
        return self._precisions[apart]

    @np.errstate(all="ignore")
    def _checked(self, flags: int) -> QuadraticForm:
        model, reference, cmb = self._model, self.ranges.reference, self._cmb
        linear = LinearBasis(
            model, self.ranges, flags, cmb[model.cmb_bin], self._errors, exact=self._is_stiff
        )
        form = QuadraticForm(
            model,
            linear,
            self._precision(flags),
            self._factor(),
            reference=reference,
            cmb=cmb,
            residual=self._residual,
        )
        held, dls, rng = self.ranges.held(flags), self._rough_spectra(), np.random.default_rng(0)
        point = {
            name: value if name in held else value + rng.uniform(0.003, 0.01) * (abs(value) + 0.1)
            for name, value in reference.items()
        }
        given, order = np.array([*point.values()], float), np.arange(len(point))
        fast = form.kernel(
            given, order, form.tape, form.memory.copy(), form.fixed, form.cmb_rows(dls)
        )
        plain = chi2_of(model.vector(dls, point) - self._bandpowers, self._factor())
        if not abs(fast - plain) <= 2 * _AGREEMENT * (1 + plain**0.5) + 1e-9 * plain:
            raise NoFastForm(f"the fast chi2 is {fast:.6f} where the plain one is {plain:.6f}")
        return form

    def _rough_spectra(self) -> Dls:
        """D_ell through the fiducial bandpowers, at which chi2 is not swamped by the CMB."""
        model, dls = self._model, {}
        for kind, lmax in model.lmax.items():
            own = [spectrum for spectrum in model.bins if spectrum.kind.lower() == kind]
            ell = np.concatenate([model.bins[spectrum].ell for spectrum in own])
            dl = np.concatenate(
                [model.bins[s].to_dl * self._cmb[model.cmb_bin[model.slices[s]]] for s in own]
            )
            dls[kind] = np.interp(np.arange(lmax + 1), np.sort(ell), dl[np.argsort(ell)])
        return dls
