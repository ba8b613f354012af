"""The fiducial sky: the likelihood's model at one point, for every pair of bands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from datagen.fields import Field, MapId, Pair
from datagen.inputs.fiducial import FiducialSettings
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.model.binding import Binding
from mflikeplik.model.binning import Bins
from mflikeplik.model.parameters import Nuisance
from mflikeplik.model.plain import Model
from mflikeplik.model.spectrum import KINDS, Band, Spectrum
from mflikeplik.planck.parameters import FIDUCIAL, NO_FOREGROUNDS
from mflikeplik.planck.sky import COMPONENTS, calibration, foreground_cl, systematics_cl
from mflikeplik.planck.spectra import FREQUENCIES, PLIK_RANGES
from mflikeplik.support.arrays import Array, Dls, cl_from_dl
from mflikeplik.support.errors import InputError, blame

# The nuisance parameters of Plik's model for a calibrated map of the CMB alone.
_CMB_ALONE = {
    name: 0.0
    for name in FIDUCIAL
    if name in NO_FOREGROUNDS or name.startswith(("A_sbpx", "A_cnoise"))
} | {name: 1.0 for name in FIDUCIAL if name.startswith(("A_planck", "calib"))}
# The most that a spectrum is changed, over the root of its two auto-spectra, to make a possible
# sky. An error changes by about as much. A fit has more room, as nobody can correct its values.
_MOST_REPAIR, _MOST_REPAIR_OF_A_FIT = 0.02, 0.2
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Fiducial:
    """A point of the model, with C_ell in muK^2 from ell = 0 to ``lmax``.

    ``extras`` is all that the model adds to the CMB, leakage aside, for TT, EE and TE of each two
    bands in either order. ``gains`` multiply T and E of each band. ``remarks`` say what was
    changed to make the spectra those of a possible sky.
    """

    dls: Dls
    nuisance: Nuisance
    cosmology: Mapping[str, float]
    extras: Mapping[Spectrum, Array]
    gains: Mapping[tuple[Band, str], float]
    remarks: tuple[str, ...] = ()

    @classmethod
    def build(
        cls,
        settings: FiducialSettings,
        dls: Dls,
        templates: Dataset,
        bands: Sequence[Band] = FREQUENCIES,
        fitted: Nuisance | None = None,
    ) -> "Fiducial":
        """Plik's model with a dataset's templates. ``fitted`` are the values of a best fit."""
        nuisance = {**FIDUCIAL, **(_CMB_ALONE if settings.cmb_alone else {}), **settings.nuisance}
        nuisance, remarks = _with_fit(nuisance, fitted or {})
        lmax = len(dls["tt"]) - 1
        if not all(calibration(spectrum, nuisance) > 0 for spectrum in PLIK_RANGES):
            raise InputError("A calibration is not positive. Change `nuisance` under `fiducial`.")
        gains: dict[tuple[Band, str], float] = {
            (band, channel): calibration(Spectrum(2 * channel, band, band), nuisance) ** 0.5
            for band, channel in product(FREQUENCIES, "TE")
        }
        extras = {name: _pliks_extras(templates, name, nuisance, lmax) for name in PLIK_RANGES}

        def completed(with_143: float, with_217: Array | float) -> "Fiducial":
            own = dict(extras)
            for band, correlation in ((143, with_143), (217, with_217)):
                autos = extras[Spectrum("TT", 100, 100)] * extras[Spectrum("TT", band, band)]
                own[Spectrum("TT", 100, band)] = correlation * np.sqrt(np.maximum(autos, 0))
            own |= {Spectrum(kind, b, a): cl for (kind, a, b), cl in own.items()}
            return cls(dls, nuisance, settings.camb_parameters, own, gains, remarks)

        fiducial = completed(settings.correlation_100x143, settings.correlation_100x217)
        is_stated = settings.correlation_100x217 != FiducialSettings().correlation_100x217
        if fiducial._repair(bands).any() and not is_stated and set(FREQUENCIES) <= set(bands):
            # In a dusty sky 217 GHz follows 143 GHz so closely that it must follow 100 GHz too.
            autos = extras[Spectrum("TT", 143, 143)] * extras[Spectrum("TT", 217, 217)]
            between = extras[Spectrum("TT", 143, 217)] / np.sqrt(np.maximum(autos, 1e-300))
            correlation = settings.correlation_100x143
            fiducial = completed(correlation, correlation * np.clip(between, -1, 1))
        return fiducial._made_possible(bands, is_fit=bool(fitted))

    @classmethod
    def declared(
        cls, settings: FiducialSettings, dls: Dls, binding: Binding, fitted: Nuisance | None = None
    ) -> "Fiducial":
        """A declared model, as the likelihood would compute it for bins of one multipole."""
        parameters, bands = binding.parameters, binding.bands
        with blame("fiducial.nuisance"):
            parameters.check(settings.nuisance, ())
        known = dict.fromkeys(parameters.names, np.nan) | parameters.typical | settings.nuisance
        known, remarks = _with_fit(known, fitted or {})
        ell = np.arange(2, len(dls["tt"]))
        spectra = [Spectrum(*each) for each in product(KINDS, bands, bands)]
        model = Model(dict.fromkeys(spectra, Bins(ell, ell)), binding)
        nuisance = {name: value for name, value in known.items() if not np.isnan(value)}
        if missing := [name for name in model.parameters if name not in nuisance]:
            raise InputError(f"Give {', '.join(missing)} a value under fiducial.nuisance.")
        longer = {kind: np.r_[dl, dl[-1]] for kind, dl in dls.items()}  # for aberration's slope
        factors = model.gains(nuisance)
        with np.errstate(all="ignore"):
            sky = model.vector(longer, nuisance) / factors
        if not (np.isfinite(sky).all() and np.all(factors > 0)):
            raise InputError(
                "The fiducial model is not finite, or has a gain that is not positive. Change "
                "`nuisance` under `fiducial`."
            )
        extras = {
            name: np.r_[0, 0, sky[at] - cl_from_dl(dls[name.kind.lower()])[2:]]
            for name, at in model.slices.items()
        }
        gains = {
            (band, channel): float(
                factors[model.slices[Spectrum(2 * channel, band, band)]][0] ** 0.5
            )
            for band, channel in product(bands, "TE")
        }
        fiducial = cls(dls, nuisance, settings.camb_parameters, extras, gains, remarks)
        return fiducial._made_possible(bands, is_fit=bool(fitted))

    @property
    def lmax(self) -> int:
        """The last multipole."""
        return len(self.dls["tt"]) - 1

    def sky(self, kind: str, freq1: Band, freq2: Band) -> Array:
        """TT, TE, ET, EE or BB, not calibrated.

        Foregrounds have half as much BB as EE, as dust does (Planck 2018 XI).
        """
        if kind == "ET":
            return self.sky("TE", freq2, freq1)
        extras = self.extras[Spectrum(kind.replace("BB", "EE"), freq1, freq2)]
        extras = self.extras.get(Spectrum(kind, freq1, freq2), extras / 2)
        return cl_from_dl(self.dls[kind.lower()]) + extras

    def gain(self, field: Field) -> float:
        """What the calibration parameters multiply one field by."""
        return self.gains[field.map.freq, "T" if field.channel == "T" else "E"]

    def cl(self, pair: Pair) -> Array:
        """The calibrated spectrum of two fields, without beams."""
        a, b = pair
        return self.gain(a) * self.gain(b) * self.sky(a.channel + b.channel, a.map.freq, b.map.freq)

    def calibrated(self, bands: Sequence[Band]) -> dict[Spectrum, Array]:
        """TT, TE, EE and BB of each two bands in either order, as their maps have them."""
        return {
            Spectrum(kind, a, b): self.cl(
                (Field(MapId(a, ""), kind[0]), Field(MapId(b, ""), kind[1]))
            )
            for kind, a, b in product((*KINDS, "BB"), bands, bands)
        }

    def matrix(self, frequencies: Sequence[Band], lmax: int) -> Array:
        """`sky` for T, E and B of each band in turn: shape (3 n, 3 n, lmax + 1)."""
        if lmax > self.lmax:
            raise ValueError(f"the fiducial spectra end at ell = {self.lmax}, before {lmax}")
        matrix = np.zeros((len(frequencies), 3, len(frequencies), 3, lmax + 1))
        for (i, a), (j, b) in product(enumerate(frequencies), repeat=2):
            for kind in ("TT", "TE", "ET", "EE", "BB"):
                x, y = map("TEB".index, kind)
                matrix[i, x, j, y, 2:] = self.sky(kind, a, b)[2 : lmax + 1]
        return matrix.reshape(3 * len(frequencies), -1, lmax + 1)

    def _repair(self, bands: Sequence[Band]) -> Array:
        """What makes `matrix` positive with the least change of its correlations."""
        matrix = np.moveaxis(np.nan_to_num(self.matrix(bands, self.lmax), nan=-1), -1, 0)
        values = np.linalg.eigvalsh(matrix)
        is_negative = values[:, 0] < -_ROUNDING * values[:, -1]
        scale = _scale(matrix)
        values, vectors = np.linalg.eigh(matrix / scale)
        deficit = vectors * np.maximum(-values, 0)[:, None] @ vectors.swapaxes(1, 2)
        return np.moveaxis(deficit * scale * is_negative[:, None, None], 0, -1)

    def _made_possible(self, bands: Sequence[Band], *, is_fit: bool) -> "Fiducial":
        """Amplitudes that are fitted for each spectrum may correlate two bands by more than 1."""
        repair = self._repair(bands)
        if not repair.any():
            return self
        scale = _scale(np.moveaxis(self.matrix(bands, self.lmax), -1, 0))
        sizes = np.nan_to_num(np.abs(np.moveaxis(repair, -1, 0) / scale).max(axis=(1, 2)), nan=1)
        if sizes.max() > (_MOST_REPAIR_OF_A_FIT if is_fit else _MOST_REPAIR):
            raise InputError(
                "No sky has the fiducial spectra: as a matrix over the bands they are not positive "
                f"at ell = {sizes.argmax()}, by {sizes.max():.0%}. Under `fiducial`, lower the "
                "foreground amplitudes across bands and in TE, or raise those within a band."
            )
        extras, blocks = dict(self.extras), repair.reshape(len(bands), 3, len(bands), 3, -1)
        for kind, (i, a), (j, b) in product((*KINDS, "BB"), enumerate(bands), enumerate(bands)):
            own = self.sky(kind, a, b) - cl_from_dl(self.dls[kind.lower()])
            x, y = map("TEB".index, kind)
            extras[Spectrum(kind, a, b)] = own + blocks[i, x, j, y]
        remark = (
            f"errors for fiducial spectra that were changed by up to {100 * sizes.max():.2g}%, to "
            "be those of a possible sky"
        )
        return replace(self, extras=extras, remarks=(*self.remarks, remark))


def _scale(matrices: Array) -> Array:
    """What turns covariances (..., n, n) into correlations."""
    roots = np.sqrt(np.maximum(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)), 1e-100))
    return roots[..., None] * roots[..., None, :]


def _with_fit(nuisance: Nuisance, fitted: Nuisance) -> tuple[dict[str, float], tuple[str, ...]]:
    """The values with those of a fit in their place, and a remark on any that the model lacks."""
    unknown = ", ".join(name for name in fitted if name not in nuisance)
    remarks = (f"a fiducial model without the fit's {unknown}",) if unknown else ()
    return {name: fitted.get(name, value) for name, value in nuisance.items()}, remarks


def _pliks_extras(templates: Dataset, spectrum: Spectrum, nuisance: Nuisance, lmax: int) -> Array:
    """Foregrounds, and the systematics that the splits share.

    Those end with Plik's range of the spectrum: further on they grow as one over the beam.
    """
    if spectrum.kind == "TT" and any(
        spectrum not in templates.foregrounds.get(n, ()) for n in COMPONENTS
    ):
        raise InputError(
            f"The dataset under `templates` has no foregrounds for {spectrum}. "
            "Name one that has all four TT spectra, such as fgspectra."
        )
    total = foreground_cl(templates.foregrounds, spectrum, nuisance, lmax)
    end = min(lmax, PLIK_RANGES[spectrum][1])
    for name, cl in systematics_cl(templates.systematics, spectrum, nuisance, end).items():
        if name != "leakage":
            total[: len(cl)] += cl
    return total
