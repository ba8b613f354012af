"""BB, EB and TB of each band, and the angle by which its polarization seems to be turned.

Turning Q + iU by exp(2 i a), in healpy's convention, gives (Lue, Wang and Kamionkowski 1999)

    EB = (EE - BB) tan(4 a) / 2,    TB = TE tan(2 a)

in terms of the spectra that are measured. So the fit needs no model but for its weights.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.special import chdtrc

from datagen.covariance.analytic import covariance_parts
from datagen.covariance.model_sky import signal_of
from datagen.fields import Pair, as_e
from datagen.inputs.beams import Beams
from datagen.inputs.fiducial_sky import Fiducial
from datagen.spectra.bandpowers import Layout, bandpowers, inverse_variance_weights
from datagen.spectra.leakage import leakage_into_b
from datagen.workspace.bias import e_to_b_bias, noise_bias
from datagen.workspace.errors import Errors
from mflikeplik.model.spectrum import B_KINDS, Band, Spectrum
from mflikeplik.support.arrays import Array

_STEPS = 6  # of Newton's method
_SIGNIFICANT = 5.0  # The errors are the formula's alone, so an angle must be this many of them.
_LEAST_ANGLE = 0.5  # degrees. Less takes under 0.03% of EE, and is within Planck's own calibration.
_GOOD_FIT, _TOLERANCE = 1e-3, 1.2  # the least probability, with errors that much larger


@dataclass(frozen=True, eq=False)
class BModes:
    """The spectra of one band with itself.

    Attributes:
        band: Its name.
        ell: The centres of the bins, of shape (bins,).
        values: BB, EB and TB as rows, C_ell in muK^2 with the beam divided out.
        errors: Theirs, by the analytic formula and without purification.
        model: Those of the fiducial sky.
        angle: The polarization angle from EB and TB, in degrees.
        angle_error: Its error.
        chi2: That of EB and TB together, with no angle and with the fitted one.
    """

    band: Band
    ell: Array
    values: Array
    errors: Array
    model: Array
    angle: float
    angle_error: float
    chi2: tuple[float, float]

    @property
    def _fits(self) -> bool:
        return bool(chdtrc(2 * len(self.ell) - 1, self.chi2[1] / _TOLERANCE**2) >= _GOOD_FIT)

    @property
    def is_turned(self) -> bool:
        """Whether an angle that is not zero accounts for EB and TB."""
        return self._fits and abs(self.angle) > max(_LEAST_ANGLE, _SIGNIFICANT * self.angle_error)

    def warning(self) -> str:
        """A sentence if the polarization is turned, or EB and TB are not zero for another cause."""
        size = 2 * len(self.ell)
        if not self._fits:
            return (
                f"EB and TB of {self.band} are not zero, and no polarization angle fits them: chi2 "
                f"is {self.chi2[1]:.1f} for {size} bins. Check the sign of U, and look for leakage "
                "from T and for foregrounds."
            )
        if self.is_turned:
            loss = np.sin(np.radians(2 * self.angle)) ** 2
            return (
                f"The polarization of {self.band} is turned by {self.angle:.2f} +- "
                f"{self.angle_error:.2f} degrees, by EB and TB. That moves {loss:.2%} of EE into "
                f"BB. Multiply Q + iU by exp(-2i angle), or give the model that `angle`."
            )
        return ""


def measure(
    errors: Errors, spectra: Mapping[Pair, Array], beams: Beams, fiducial: Fiducial
) -> dict[str, Any]:
    """The arrays of `BModes` for each band that has a polarized spectrum, in the bins of that."""
    whole, model, terms = errors.geometry, errors.model, errors.terms()
    arrays: dict[str, Any] = {}
    for band in whole.lowest:
        own = [name for name in whole.layout.bins if band in name.bands and name.kind != "TT"]
        if not own:
            continue
        bins = whole.layout.bins[min(own, key=lambda name: name != Spectrum("EE", band, band))]
        names = [Spectrum(kind, band, band) for kind in (*B_KINDS, "EE", "TE")]
        layout = Layout.create(whole.maps, bins, dict.fromkeys(names, (0, bins.last)))
        geometry = whole.with_layout(layout)
        noise = {f: bins.apply(model.noise[as_e(f)] / whole.beam(f)) for f in layout.fields}
        products = {(a, b): noise[a] * noise[b] + 1e-300 for a, b in layout.pair_bins}
        weights = inverse_variance_weights(layout, products)
        values = bandpowers(layout, spectra, whole.transfer, weights)
        values -= noise_bias(geometry, weights, model)
        values -= leakage_into_b(layout, weights, beams, fiducial)
        values -= e_to_b_bias(geometry, weights, signal_of(model.sky, whole.transfer))
        of_bb, of_odd = (
            covariance_parts(_part(layout, part), terms, weights).total
            for part in (names[:1], names[1:3])
        )
        bb, ee, te = (bins.apply(model.sky[names[row]]) for row in (0, 3, 4))
        if whole.is_patch:
            bb = whole.window(layout.pairs[names[0]][0], bins) @ model.sky[names[0]]
        measured = values.reshape(len(names), -1)
        found = BModes(
            band,
            bins.ell,
            measured[:3],
            np.sqrt(np.abs(np.r_[np.diag(of_bb), np.diag(of_odd)])).reshape(3, -1),
            np.array([bb, 0 * bb, 0 * bb]),
            *_fitted_angle(measured, np.r_[ee - bb, te], of_odd),
        )
        arrays |= {f"{band}_{name}": np.array(x) for name, x in vars(found).items()}
    return arrays


def restored(bands: Sequence[Band], arrays: Mapping[str, Any]) -> list[BModes]:
    """From the result of `measure`."""
    result = []
    for band in (band for band in bands if f"{band}_ell" in arrays):
        _, *curves, angle, error, chi2 = (arrays[f"{band}_{own.name}"] for own in fields(BModes))
        ell, values, errors, model = curves
        result.append(
            BModes(band, ell, values, errors, model, float(angle), float(error), tuple(chi2))
        )
    return result


def _part(layout: Layout, names: Sequence[Spectrum]) -> Layout:
    bins = {name: layout.bins[name] for name in names}
    return Layout(bins, {name: layout.pairs[name] for name in names}, layout.grid)


def _fitted_angle(
    measured: Array, template: Array, covariance: Array
) -> tuple[float, float, tuple[float, float]]:
    """The angle in degrees, its error, and chi2 before and after.

    The weights follow the fiducial ``template`` of EB and TB. Those of the measured EE and TE would
    share their noise with what they weigh.
    """
    bb, eb, tb, ee, te = measured
    weights = np.linalg.solve(covariance, template)

    def residual(angle: float) -> Array:
        return np.r_[
            eb * np.cos(4 * angle) - (ee - bb) / 2 * np.sin(4 * angle),
            tb * np.cos(2 * angle) - te * np.sin(2 * angle),
        ]

    def slope(angle: float, step: float = 1e-4) -> float:
        return float(weights @ (residual(angle + step) - residual(angle - step))) / (2 * step)

    of_eb = weights[: len(eb)]
    angle = float(np.arctan2(2 * of_eb @ eb, of_eb @ (ee - bb))) / 4
    for _ in range(_STEPS):
        angle -= float(np.clip(weights @ residual(angle) / (slope(angle) or np.inf), -0.2, 0.2))
    error = np.sqrt(abs(weights @ template)) / (abs(slope(angle)) or 1e-300)
    before, after = (float(r @ np.linalg.solve(covariance, r)) for r in map(residual, (0, angle)))
    return float(np.degrees(angle)), float(min(np.degrees(error), 90)), (before, after)
