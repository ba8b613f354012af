"""Plik's foreground model (Planck 2018 V, section 3.3)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from fgspectra import power

from mflikeplik.model.curves import dust_cl
from mflikeplik.model.parameters import FIXED, Nuisance, pair_label
from mflikeplik.model.spectrum import PLIK_RANGES, Spectrum
from mflikeplik.model.terms import Templates, Term, Tilt
from mflikeplik.support.arrays import Array, cl_from_dl, dl_factor, dl_from_cl
from mflikeplik.support.errors import InputError

# The TT components that a dataset holds as templates. The others are power laws.
COMPONENTS = ("ksz", "tsz", "cib", "tsz_x_cib", "dust")
TT_SPECTRA = tuple(spectrum for spectrum in PLIK_RANGES if spectrum.kind == "TT")

# The multipoles at which an amplitude is D_ell in muK^2.
PIVOT = 3000
DUST_PIVOT = 200
POLARIZED_DUST_PIVOT = 500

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
    return _sz(spectrum.freq1) * _sz(spectrum.freq2)


def sz_x_cib_scaling(spectrum: Spectrum) -> float:
    """What multiplies the tSZ x CIB shape in a TT spectrum. Plik leaves out the CIB at 100 GHz."""
    _, a, b = spectrum
    cib = _CIB_POWER | {100: 0.0}
    return -float(np.sqrt(_sz(a) * cib[b]) + np.sqrt(_sz(b) * cib[a]))


def cib_conversion(spectrum: Spectrum) -> float:
    """From MJy^2/sr to muK^2, relative to the same conversion at 217 GHz."""
    _, a, b = spectrum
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
        file = files("fgspectra") / "data" / f"cl_{name}.dat"
        return power.PowerSpectrumFromFile(str(file)).eval(ell=ell, ell_0=PIVOT)

    cib = cl_from_dl(shape("cib_Choi2020"))
    return Shapes(
        ksz_dl=shape("ksz_bat"),
        tsz_dl=shape("tsz_150_bat"),
        tsz_x_cib_dl=shape("sz_x_cib"),
        cib_cl={
            s: cib * np.sqrt(_CIB_POWER[s.freq1] * _CIB_POWER[s.freq2]) / cib_conversion(s)
            for s in TT_SPECTRA
        },
        dust_cl=dict.fromkeys(TT_SPECTRA, dust_cl(_DUST_545, PIVOT)),
    ).templates(PIVOT)


def _power_law(index: float, pivot: int, lmax: int) -> Array:
    """C_ell proportional to ell^index, with D_ell = 1 at the pivot."""
    shape = power.PowerLaw().eval(ell=np.arange(2.0, lmax + 1), alpha=index, ell_0=pivot)
    return np.r_[0.0, 0.0, np.ravel(shape) / dl_factor(pivot)]


def _up_to(cl: Array, lmax: int) -> Array:
    """Cut a template at lmax, or continue it that far with constant D_ell."""
    beyond = dl_from_cl(cl)[-1] / dl_factor(np.arange(len(cl), lmax + 1))
    return np.r_[cl[: lmax + 1], beyond]


def refuse_unread(templates: Templates) -> None:
    """Refuse a template that `foreground_terms` would leave out of the model, unless it is zero."""
    for name, by_spectrum in templates.items():
        for spectrum, cl in by_spectrum.items():
            if (name not in COMPONENTS or spectrum not in TT_SPECTRA) and np.any(cl):
                raise InputError(
                    f"The model does not read the foreground template '{name}:{spectrum}'. It has "
                    f"templates for {', '.join(COMPONENTS)} in TT; point sources and polarized "
                    "dust are power laws. Remove it. To add a term, subtract it from the "
                    "bandpowers or override `model_vector` in a subclass."
                )


def foreground_terms(templates: Templates, spectrum: Spectrum, lmax: int) -> list[Term]:
    """The foregrounds of one spectrum, from ell = 0 to lmax."""
    kind, first, second = spectrum
    if kind != "TT":
        tilt = Tilt(f"galf_{kind}_index", POLARIZED_DUST_PIVOT)
        shape = _power_law(FIXED[tilt.parameter], tilt.pivot, lmax)
        return [Term("dust", shape, f"galf_{kind}_A_{pair_label(spectrum)}", tilt=tilt)]
    cl = {name: _up_to(templates[name][spectrum], lmax) for name in COMPONENTS}
    return [
        Term("ksz", cl["ksz"], "ksz_norm"),
        Term("tsz", cl["tsz"], "A_sz"),
        Term("cib", cl["cib"], "A_cib_217", tilt=Tilt("cib_index", PIVOT)),
        Term("tsz_x_cib", cl["tsz_x_cib"], "xi_sz_cib", roots=("A_sz", "A_cib_217")),
        Term("point_sources", _power_law(0.0, PIVOT, lmax), f"ps_A_{first}_{second}"),
        Term("dust", cl["dust"], f"gal545_A_{pair_label(spectrum)}"),
    ]


def foreground_cl(templates: Templates, spectrum: Spectrum, nuisance: Nuisance, lmax: int) -> Array:
    """All foregrounds of one spectrum: C_ell in muK^2 from ell = 0 to lmax, not calibrated.

    Past its end a template keeps its last D_ell. That serves a fiducial sky; the likelihood never
    needs it, as a Dataset's templates cover its bins.
    """
    return np.sum([term.cl(nuisance) for term in foreground_terms(templates, spectrum, lmax)], 0)
