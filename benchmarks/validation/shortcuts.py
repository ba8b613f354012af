"""How far each shortcut moves bandpowers and errors, on the model survey at Planck's size.

`spectra` and `errors` compare with the exact settings at one frequency. `correlations` takes 143
and 217 GHz, the most correlated pair, and compares with no band and with windows to the lmax of the
decoupling.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from planck_like import LMAX, WINDOW_LMAX, PlanckLike, shortened

from datagen.accuracy import DEFAULT_BAND
from datagen.covariance.analytic import MapSpectra, Terms, as_masked, covariance_parts
from datagen.covariance.estimator import Estimator
from datagen.covariance.mask_products import MaskProducts
from datagen.fields import Field
from datagen.simulate.instrument import draw_noise
from datagen.spectra.bandpowers import bandpowers, flat_weights
from datagen.spectra.decoupling import Decoupler
from datagen.spectra.masking import Masking
from datagen.sphere.harmonics import analyze, cross_spectra, gaussian_alm, scale_alm, synthesize
from mflikeplik.support.arrays import Array

NSIDE = 2048
FULL = 3 * NSIDE - 1


def matrix(
    model: PlanckLike,
    windows: MaskProducts,
    mask_cl: Array,
    lmax: int,
    band: int | None,
    dtype: type = np.float64,
) -> Array:
    """By the default formula, whose signal is as masks with the spectra ``mask_cl`` leave it."""
    estimator = Estimator(windows, model.transfer, lmax=lmax, band=band)
    masking = Masking(dict(zip(windows.fields, windows.masks, strict=True)), mask_cl, lmax)
    fiducial = model.fiducial(windows)
    signal = {pair: cl[: lmax + 1] for pair, cl in fiducial.signal.items()}
    spectra = MapSpectra(as_masked(signal, masking, windows), fiducial.noise)
    terms = Terms(estimator, spectra, dtype=dtype)
    return covariance_parts(model.layout, terms, flat_weights(model.layout)).total


def spectra(freq: int, keep: Path | None) -> None:
    model = PlanckLike(lmax=FULL, freqs=[freq])
    masks, rng = model.masks(), np.random.default_rng(0)
    t, e, b = gaussian_alm(model.sky.matrix([freq], FULL), rng, dtype=np.float32)
    beam_t, beam_e = (np.sqrt(model.transfer[field, field]) for field in model.fields[:2])
    signal_t = synthesize(scale_alm(t, beam_t), NSIDE)
    signal_p = synthesize(scale_alm(np.array([e, b]), beam_e), NSIDE, spin=2)
    del t, e, b

    settings = {np.float64: (FULL, 2 * FULL), np.float32: (LMAX, LMAX)}
    teb = {dtype: [] for dtype in settings}
    for name in model.maps:
        both = Field(name, "T"), Field(name, "E")
        variance_t, variance_p = map(model.survey.variance, both)
        iqu = np.vstack(
            [
                signal_t + draw_noise(variance_t, LMAX, 0, rng),
                signal_p + draw_noise(variance_p, LMAX, 2, rng),
            ]
        )
        for dtype, (lmax, _) in settings.items():
            teb[dtype].append(analyze(iqu[0] * masks[both[0]].astype(dtype), lmax))
            teb[dtype].extend(analyze(iqu[1:] * masks[both[1]].astype(dtype), lmax, spin=2))
    del iqu, signal_t, signal_p
    pseudo = {dtype: cross_spectra(teb.pop(dtype)) for dtype in settings}
    mask_cl = {
        dtype: cross_spectra([analyze(mask.astype(dtype), lmax) for mask in masks.values()])
        for dtype, (_, lmax) in settings.items()
    }

    def vector(dtype: type, lmax: int, mask_lmax: int) -> Array:
        rows = {field: row for row, field in enumerate(masks)}
        decouple = Decoupler(Masking(rows, mask_cl[dtype][..., : mask_lmax + 1], lmax))
        cls = decouple(pseudo[dtype][..., : lmax + 1])
        return bandpowers(model.layout, cls, model.transfer, flat_weights(model.layout))

    exact = vector(np.float64, FULL, 2 * FULL)
    windows = model.windows(WINDOW_LMAX, keep=keep)
    sigma = np.sqrt(np.diag(matrix(model, windows, mask_cl[np.float32], LMAX, DEFAULT_BAND)))
    print("largest shift of a bandpower, in sigma")
    for choice in (
        (np.float64, LMAX, 2 * LMAX),
        (np.float64, LMAX, LMAX),
        (np.float32, LMAX, LMAX),
    ):
        shifts = np.abs(vector(*choice) - exact) / sigma
        parts = "  ".join(f"{s} {shifts[at].max():.1e}" for s, at in model.layout.slices.items())
        print(f"{choice[0].__name__}, lmax {choice[1]}, mask_lmax {choice[2]}:  {parts}")


def compare(label: str, fast: Array, exact: Array) -> None:
    sigma = np.sqrt(np.diag(exact))
    fast, exact = (matrix / np.outer(sigma, sigma) for matrix in (fast, exact))
    marginal = np.sqrt(np.diag(fast)) - 1
    conditional = np.sqrt(np.diag(np.linalg.inv(exact)) / np.diag(np.linalg.inv(fast))) - 1
    ratio = np.linalg.solve(fast, exact) - np.eye(len(exact))
    print(
        f"{label}: errors {np.abs(marginal).max():.1e}, conditional errors "
        f"{np.abs(conditional).max():.1e}, covariances {np.abs(fast - exact).max():.1e}, "
        f"chi2 {np.trace(ratio):+.3f} +- {np.sqrt(2 * np.sum(ratio * ratio.T)):.3f}",
        flush=True,
    )


def errors(freq: int, keep: Path | None) -> None:
    model = PlanckLike(lmax=FULL, freqs=[freq])
    windows = model.windows(2 * LMAX, np.float64, keep=keep)
    whole, cut = windows.mask_cl, windows.mask_cl[..., : LMAX + 1]
    exact = matrix(model, windows, whole, FULL, None)
    compare(f"lmax {LMAX}", matrix(model, windows, whole, LMAX, None), exact)
    compare(f"and mask_lmax {LMAX}", matrix(model, windows, cut, LMAX, None), exact)
    compare(f"and band {DEFAULT_BAND}", matrix(model, windows, cut, LMAX, DEFAULT_BAND), exact)
    fast = matrix(model, shortened(windows, WINDOW_LMAX), cut, LMAX, DEFAULT_BAND)
    compare(f"and window_lmax {WINDOW_LMAX}", fast, exact)
    windows = model.windows(WINDOW_LMAX, keep=keep)
    compare("and float32", matrix(model, windows, cut, LMAX, DEFAULT_BAND, np.float32), exact)


def correlations(keep: Path | None) -> None:
    model = PlanckLike(freqs=[143, 217])
    windows = model.windows(LMAX, keep=keep)
    exact = matrix(model, windows, windows.mask_cl, LMAX, None)
    short = shortened(windows, WINDOW_LMAX)
    fast = matrix(model, short, windows.mask_cl, LMAX, DEFAULT_BAND, np.float32)
    compare(f"float32, band {DEFAULT_BAND}, window_lmax {WINDOW_LMAX}", fast, exact)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["spectra", "errors", "correlations"])
    parser.add_argument("--freq", type=int, default=217, help="217 has the most missing pixels")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep window spectra")
    args = parser.parse_args()
    if args.what == "correlations":
        correlations(args.keep)
    else:
        {"spectra": spectra, "errors": errors}[args.what](args.freq, args.keep)


if __name__ == "__main__":
    main()
