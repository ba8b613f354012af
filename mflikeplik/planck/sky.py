"""The templates of Plik's foregrounds (Planck 2018 V, section 3.3), and its sky before binning."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from mflikeplik.model.binding import Binding, Templates
from mflikeplik.model.binning import Bins
from mflikeplik.model.parameters import Nuisance
from mflikeplik.model.reading import fgspectra_table, shipped
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.planck.curves import dust_cl
from mflikeplik.planck.parameters import FIXED
from mflikeplik.planck.spectra import FREQUENCIES, PLIK_RANGES
from mflikeplik.support.arrays import Array, cl_from_dl, dl_factor, dl_from_cl

# The TT components that a dataset holds as templates. The others are power laws.
COMPONENTS = ("ksz", "tsz", "cib", "tsz_x_cib", "dust")
TT_SPECTRA = tuple(spectrum for spectrum in PLIK_RANGES if spectrum.kind == "TT")

# The multipoles at which an amplitude is D_ell in muK^2.
PIVOT = 3000
DUST_PIVOT = 200

# The fit to Galactic dust at 545 GHz of Planck 2015 XI, section 3.3.1.
_DUST_545 = (2.3e-11, 5.05, 56, -2.63)

# Plik's constants, by frequency in GHz.
_CMB_FREQUENCY = 56.78  # k T_CMB / h in GHz
_SZ_COLOUR = {100: 0.981, 143: 0.975, 217: 1.0}
_CIB_POWER = {100: 0.022, 143: 0.094, 217: 1.0}  # relative to 217 GHz
_MUK_PER_MJY_SR = {100: 4096.68168783, 143: 2690.05218701, 217: 2067.43988919}


def _sz(freq: int) -> float:
    """The thermal SZ signal relative to that at 143 GHz, with the band's colour correction."""
    half_x = np.array([freq, 143]) / _CMB_FREQUENCY / 2
    law = 2 - half_x / np.tanh(half_x)
    return float(_SZ_COLOUR[freq] * law[0] / law[1])


def sz_scaling(spectrum: Spectrum) -> float:
    """What multiplies the thermal SZ shape in a TT spectrum."""
    return _sz(int(spectrum.freq1)) * _sz(int(spectrum.freq2))


def sz_x_cib_scaling(spectrum: Spectrum) -> float:
    """What multiplies the tSZ x CIB shape in a TT spectrum. Plik leaves out the CIB at 100 GHz."""
    a, b = map(int, spectrum.bands)
    cib = _CIB_POWER | {100: 0.0}
    return -float(np.sqrt(_sz(a) * cib[b]) + np.sqrt(_sz(b) * cib[a]))


def cib_conversion(spectrum: Spectrum) -> float:
    """From MJy^2/sr to muK^2, relative to the same conversion at 217 GHz."""
    a, b = map(int, spectrum.bands)
    return _MUK_PER_MJY_SR[a] * _MUK_PER_MJY_SR[b] / _MUK_PER_MJY_SR[217] ** 2


@dataclass(frozen=True)
class Shapes:
    """Foreground shapes as Planck tabulates them: from ell = 0, in any normalization."""

    ksz_dl: Array
    tsz_dl: Array
    tsz_x_cib_dl: Array
    cib_cl: Mapping[Spectrum, Array]  # in MJy^2/sr, all on one scale
    dust_cl: Mapping[Spectrum, Array]

    @np.errstate(divide="ignore", invalid="ignore")  # A Dataset refuses what is not finite.
    def templates(self, lmax: int) -> Templates:
        """Normalize the shapes, scale them to each pair of frequencies and end them at lmax."""
        ksz, tsz, tsz_x_cib = (
            cl_from_dl(dl / dl[PIVOT]) for dl in (self.ksz_dl, self.tsz_dl, self.tsz_x_cib_dl)
        )
        cib_unit = dl_from_cl(self.cib_cl[Spectrum("TT", 217, 217)])[PIVOT]
        templates: Templates = {name: {} for name in COMPONENTS}
        for spectrum in TT_SPECTRA:
            dust = self.dust_cl[spectrum]
            for name, cl in {
                "ksz": ksz,
                "tsz": tsz * sz_scaling(spectrum),
                "cib": self.cib_cl[spectrum] * cib_conversion(spectrum) / cib_unit,
                "tsz_x_cib": tsz_x_cib * sz_x_cib_scaling(spectrum),
                "dust": dust / dl_from_cl(dust)[DUST_PIVOT],
            }.items():
                templates[name][spectrum] = np.r_[0.0, 0.0, cl[2 : lmax + 1]]
        return templates


@cache
def fgspectra_templates() -> Templates:
    """Templates close to Planck's, up to ell = 3000, from the shapes that fgspectra ships."""
    ell = np.arange(PIVOT + 1)

    def shape(name: str) -> Array:
        multipoles, values = fgspectra_table(name)
        dl = np.interp(ell, multipoles, values, left=0.0)
        return dl / dl[PIVOT]

    cib = cl_from_dl(shape("cib_Choi2020"))
    return Shapes(
        ksz_dl=shape("ksz_bat"),
        tsz_dl=shape("tsz_150_bat"),
        tsz_x_cib_dl=shape("sz_x_cib"),
        cib_cl={
            s: cib
            * np.sqrt(_CIB_POWER[int(s.freq1)] * _CIB_POWER[int(s.freq2)])
            / cib_conversion(s)
            for s in TT_SPECTRA
        },
        dust_cl=dict.fromkeys(TT_SPECTRA, dust_cl(_DUST_545, PIVOT)),
    ).templates(PIVOT)


def _up_to(cl: Array, lmax: int) -> Array:
    """Cut a template at lmax, or continue it that far with constant D_ell."""
    beyond = dl_from_cl(cl)[-1] / dl_factor(np.arange(len(cl), lmax + 1))
    return np.r_[cl[: lmax + 1], beyond]


def _terms_cl(
    templates: Templates, spectrum: Spectrum, nuisance: Nuisance, lmax: int
) -> dict[str, Array]:
    binding = Binding(shipped("plik"), FREQUENCIES, templates)
    pair, *_ = binding.map_pairs(spectrum, Bins(np.array([2]), np.array([lmax])))
    values = {name: np.float64(value) for name, value in {**FIXED, **nuisance}.items()}
    with np.errstate(invalid="ignore"):
        return {term.component: term.cl(lambda formula: formula(values), {}) for term in pair.terms}


def foreground_cl(templates: Templates, spectrum: Spectrum, nuisance: Nuisance, lmax: int) -> Array:
    """All foregrounds of one spectrum: C_ell in muK^2 from ell = 0 to lmax, not calibrated.

    Past its end a template keeps its last D_ell. That serves a fiducial sky; the likelihood never
    needs it, as a Dataset's templates cover its bins.
    """
    own = {
        name: {spectrum: _up_to(templates[name][spectrum], lmax)}
        for name in (COMPONENTS if spectrum.kind == "TT" else ())
    }
    return np.sum(list(_terms_cl(own, spectrum, nuisance, lmax).values()), axis=0)


def systematics_cl(
    templates: Templates, spectrum: Spectrum, nuisance: Nuisance, lmax: int
) -> dict[str, Array]:
    """Each that a spectrum has, in the same way. Past its end a template is zero."""
    own = {name: {spectrum: np.zeros(lmax + 1)} for name in COMPONENTS}
    for name, by_spectrum in templates.items():
        if (cl := by_spectrum.get(spectrum)) is not None:
            own[name] = {spectrum: np.pad(cl, (0, max(0, lmax + 1 - len(cl))))}
    return {n: cl for n, cl in _terms_cl(own, spectrum, nuisance, lmax).items() if n in templates}


def calibration(spectrum: Spectrum, nuisance: Nuisance) -> float:
    """The factor on one spectrum. NaN unless all its parameters are positive and finite."""
    pairs = Binding(shipped("plik"), FREQUENCIES).map_pairs(spectrum, None)
    return float(sum(pair.gain(nuisance) for pair in pairs))
