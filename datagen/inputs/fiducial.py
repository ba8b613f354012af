"""The fiducial sky: the likelihood's model at one point, for every pair of fields."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import product
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field as Option
from pydantic import model_validator

from datagen.fields import Field, MapId, Pair
from datagen.settings import Settings
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats.theory_spectra import TheoryTable, interpret
from mflikeplik.model.parameters import Nuisance
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.planck.cosmology import CMB_KINDS, PLANCK_2018, camb_spectra
from mflikeplik.planck.parameters import FIDUCIAL, NO_FOREGROUNDS
from mflikeplik.planck.sky import COMPONENTS, calibration, foreground_cl, systematics_cl
from mflikeplik.planck.spectra import FREQUENCIES, PLIK_RANGES
from mflikeplik.support.arrays import Array, Dls, cl_from_dl
from mflikeplik.support.errors import InputError

# Beyond these, a call of CAMB takes hours.
_CAMB_LIMITS = {
    "AccuracyBoost": 10,
    "lAccuracyBoost": 10,
    "lens_potential_accuracy": 100,
    "lens_margin": 25_000,
    "kmax": 10_000,
    "k_per_logint": 1000,
    "max_eta_k": 10_000_000,
}
# The nuisance parameters of a calibrated map of the CMB alone.
_CMB_ALONE = {
    name: 0.0
    for name in FIDUCIAL
    if name in NO_FOREGROUNDS or name.startswith(("A_sbpx", "A_cnoise"))
} | {name: 1.0 for name in FIDUCIAL if name.startswith(("A_planck", "calib"))}


class FiducialSettings(Settings):
    """The fiducial model: by default Planck's best fit, from CAMB.

    ``cosmology`` changes arguments of ``camb.set_params``; or ``cmb`` names a table of spectra,
    and ``cmb_holds`` says what is in it, if the file does not. ``nuisance`` changes parameters of
    the likelihood: from Planck's values or, with ``cmb_alone``, from no foregrounds. Plik has no
    model for TT foregrounds across 100 GHz and another frequency, so their correlations are set;
    the defaults are those of Planck's spectra, less the CMB, around ell = 1200.
    """

    later_keys = ("cmb_holds", "cmb_alone")
    switch_keys = ("cosmology",)

    cmb: str | None = None
    cmb_holds: str = Option(default="", pattern=r"^([CD]_ell in ((mu|u|m)?K|T_CMB)\^2)?$")
    cmb_alone: bool = False
    cosmology: dict[str, float] = {}
    nuisance: dict[str, float] = {}
    correlation_100x143: float = Option(default=0.75, ge=-1, le=1)
    correlation_100x217: float = Option(default=0.3, ge=-1, le=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cmb is not None and self.cosmology:
            raise ValueError("give either cmb or cosmology")
        if self.cmb is None and self.cmb_holds:
            raise ValueError("cmb_holds goes with cmb")
        for name, limit in _CAMB_LIMITS.items():
            if (value := self.cosmology.get(name, 0)) > limit:
                raise ValueError(f"cosmology.{name} is {value:g}, and its limit is {limit}")
        for name in self.nuisance.keys() - FIDUCIAL.keys():
            similar = ", ".join(get_close_matches(name, FIDUCIAL, cutoff=0))
            raise ValueError(f"the likelihood has no parameter '{name}'; it has {similar}")
        return self

    @property
    def camb_parameters(self) -> dict[str, float]:
        """The cosmology in full, or nothing if the spectra come from a file."""
        if self.cmb is not None:
            return {}
        by_angle = {"cosmomc_theta", "thetastar"} & self.cosmology.keys()
        return {k: v for k, v in PLANCK_2018.items() if k != "H0" or not by_angle} | self.cosmology


def cmb_spectra(
    settings: FiducialSettings, inputs: Path, lmax: int, *, lmax_data: int | None = None
) -> dict[str, Array]:
    """Lensed D_ell in muK^2 from ell = 0 to ``lmax``, under "tt", "te", "ee" and "bb".

    A file must reach ``lmax_data``, the last multipole of the bandpowers; a power law continues
    it from its end. If it has no BB, that is zero.
    """
    if settings.cmb is not None:
        return read_cmb(settings, inputs, lmax, lmax_data=lmax_data or lmax).dls
    return _camb_spectra(settings.camb_parameters, lmax)


def read_cmb(
    settings: FiducialSettings, inputs: Path, lmax: int, *, lmax_data: int, polarized: bool = True
) -> TheoryTable:
    """`cmb_spectra` from the file ``cmb``. For maps with no polarization, TT is enough."""
    assert settings.cmb is not None
    dls, assumptions = interpret(
        inputs / settings.cmb,
        lmax_data,
        needed=("tt", "te", "ee") if polarized else ("tt",),
        holds=settings.cmb_holds,
        key="fiducial.cmb_holds",
    )
    zeros = dict.fromkeys(CMB_KINDS, np.zeros_like(dls["tt"]))
    used = dls if {"te", "ee"} <= dls.keys() else {"tt": dls["tt"]}
    return TheoryTable(_continued(zeros | used, lmax), assumptions)


def _camb_spectra(cosmology: Mapping[str, float], lmax: int) -> dict[str, Array]:
    import camb

    try:
        return camb_spectra(cosmology, lmax)
    except (camb.CAMBError, ValueError, TypeError) as error:
        raise InputError(
            f"CAMB rejects `cosmology` under `fiducial`: {error}. "
            f"It takes the arguments of camb.set_params, such as {', '.join(PLANCK_2018)}."
        ) from None


def _continued(dls: Dls, lmax: int) -> dict[str, Array]:
    """Spectra from 0 to lmax. All take the final slope of TT, and so stay a possible sky."""
    end = len(dls["tt"]) - 1
    start = int(0.8 * end)
    slope = min(0.0, np.log(dls["tt"][end] / dls["tt"][start]) / np.log(end / start))
    tail = (np.arange(end + 1, lmax + 1) / end) ** slope
    return {kind: np.r_[dls[kind], dls[kind][end] * tail][: lmax + 1] for kind in CMB_KINDS}


@dataclass(frozen=True, eq=False)
class Fiducial:
    """A point of the model, with C_ell in muK^2 from ell = 0 to ``lmax``.

    ``extras`` is all that the model adds to the CMB, leakage aside, for each pair of frequencies.
    """

    dls: Dls
    nuisance: Nuisance
    cosmology: Mapping[str, float]
    extras: Mapping[Spectrum, Array]

    @classmethod
    def build(cls, settings: FiducialSettings, dls: Dls, templates: Dataset) -> "Fiducial":
        """The model with a dataset's templates, checked to be the spectra of a possible sky."""
        nuisance = {**FIDUCIAL, **(_CMB_ALONE if settings.cmb_alone else {}), **settings.nuisance}
        lmax = len(dls["tt"]) - 1
        extras = {
            spectrum: _extras(templates, spectrum, nuisance, lmax) for spectrum in PLIK_RANGES
        }
        for freq, r in ((143, settings.correlation_100x143), (217, settings.correlation_100x217)):
            autos = extras[Spectrum("TT", 100, 100)] * extras[Spectrum("TT", freq, freq)]
            extras[Spectrum("TT", 100, freq)] = r * np.sqrt(np.maximum(autos, 0))
        fiducial = cls(dls, nuisance, settings.camb_parameters, extras)
        _check_possible(fiducial.matrix(FREQUENCIES, lmax))
        if not all(calibration(spectrum, nuisance) > 0 for spectrum in PLIK_RANGES):
            raise InputError("A calibration is not positive. Change `nuisance` under `fiducial`.")
        return fiducial

    @property
    def lmax(self) -> int:
        """The last multipole."""
        return len(self.dls["tt"]) - 1

    def sky(self, kind: str, freq1: int, freq2: int) -> Array:
        """TT, TE, ET, EE or BB, not calibrated. Dust has half as much BB as EE (Planck 2018 XI)."""
        kind = "TE" if kind == "ET" else kind
        extras = self.extras[Spectrum(kind.replace("BB", "EE"), *sorted((freq1, freq2)))]
        return cl_from_dl(self.dls[kind.lower()]) + (extras / 2 if kind == "BB" else extras)

    def gain(self, field: Field) -> float:
        """What the calibration parameters multiply one field by."""
        freq = field.map.freq
        kind = "TT" if field.channel == "T" else "EE"
        return calibration(Spectrum(kind, freq, freq), self.nuisance) ** 0.5

    def cl(self, pair: Pair) -> Array:
        """The calibrated spectrum of two fields, without beams."""
        a, b = pair
        return self.gain(a) * self.gain(b) * self.sky(a.channel + b.channel, a.map.freq, b.map.freq)

    def calibrated(self, frequencies: Sequence[int]) -> dict[Spectrum, Array]:
        """TT, TE, EE and BB of each two bands in either order, as their maps have them."""
        return {
            Spectrum(kind, a, b): self.cl(
                (Field(MapId(a, ""), kind[0]), Field(MapId(b, ""), kind[1]))
            )
            for kind, a, b in product(("TT", "TE", "EE", "BB"), frequencies, frequencies)
        }

    def matrix(self, frequencies: Sequence[int], lmax: int) -> Array:
        """`sky` for T, E and B at each frequency in turn: shape (3 n, 3 n, lmax + 1)."""
        if lmax > self.lmax:
            raise ValueError(f"the fiducial spectra end at ell = {self.lmax}, before {lmax}")
        matrix = np.zeros((len(frequencies), 3, len(frequencies), 3, lmax + 1))
        for (i, a), (j, b) in product(enumerate(frequencies), repeat=2):
            for kind in ("TT", "TE", "ET", "EE", "BB"):
                x, y = map("TEB".index, kind)
                matrix[i, x, j, y, 2:] = self.sky(kind, a, b)[2 : lmax + 1]
        return matrix.reshape(3 * len(frequencies), -1, lmax + 1)


def _extras(templates: Dataset, spectrum: Spectrum, nuisance: Nuisance, lmax: int) -> Array:
    """Foregrounds, and the systematics that the splits share.

    Those end with Plik's range of the spectrum: further on they grow as one over the beam.
    """
    if spectrum.kind == "TT" and any(
        spectrum not in templates.foregrounds.get(n, ()) for n in COMPONENTS
    ):
        raise InputError(
            f"The dataset under `templates` has no foregrounds for {spectrum}. "
            "Name one that has all four TT spectra, such as bundled."
        )
    total = foreground_cl(templates.foregrounds, spectrum, nuisance, lmax)
    end = min(lmax, PLIK_RANGES[spectrum][1])
    for name, cl in systematics_cl(templates.systematics, spectrum, nuisance, end).items():
        if name != "leakage":
            total[: len(cl)] += cl
    return total


def _check_possible(matrix: Array) -> None:
    values = np.linalg.eigvalsh(np.moveaxis(np.nan_to_num(matrix, nan=-1), -1, 0))
    negative = values[:, 0] < -1e-12 * values[:, -1]
    if negative.any():
        raise InputError(
            "No sky has the fiducial spectra: as a matrix over frequencies they are not positive "
            f"at ell = {np.argmax(negative)}. Under `fiducial`, lower the foreground amplitudes "
            "across frequencies, or change `correlation_100x143` and `correlation_100x217`."
        )
