"""Null tests between splits: the spectrum of each pair less the mean of the other pairs.

The sky cancels in each, and so does the mean of the noise, as no split is paired with itself.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import chdtrc

from datagen.covariance.analytic import Terms, combination_covariances
from datagen.covariance.model_sky import sky_cl
from datagen.diagnosis.consistency import ALARM
from datagen.fields import Pair, label
from datagen.spectra.bandpowers import Weights, pair_bandpowers
from datagen.workspace.errors import Errors
from mflikeplik.model.spectrum import KINDS, Spectrum, band_named
from mflikeplik.support.arrays import Array

_LEAST_MODES = 30  # A bin with fewer is too far from Gaussian to be tested.
# The errors are the formula's alone, so a test fails only if it does with errors this much larger.
_TOLERANCE = 1.1
_MOST_SHARING = 3  # the pairs that may be named as sharing a signal
_GROSS = 1.2  # Maps with more than this times the model's power get larger errors.


@dataclass(frozen=True, eq=False)
class Nulls:
    """The tests of one spectrum: their ``names``, ``chi2``, and ``pulls`` (tests, bins).

    ``fault`` is a sentence on what is wrong, if a test fails. ``gains_fit`` says whether gains of
    the splits would account for all that is seen.
    """

    spectrum: Spectrum
    names: list[str]
    ell: Array
    pulls: Array
    chi2: Array
    fault: str
    gains_fit: bool

    @property
    def worst(self) -> int:
        return int(np.argmax(self.chi2))

    @property
    def probability(self) -> float:
        """That one of so many independent tests would be as bad as the worst."""
        single = min(chdtrc(len(self.ell), self.chi2[self.worst]), 1 - 1e-16)
        return float(-np.expm1(len(self.chi2) * np.log1p(-single)))


def restored(arrays: Mapping[str, Any]) -> list[Nulls]:
    """From the result of `split_nulls`."""
    result = []
    for index in range(len(arrays) // len(fields(Nulls))):
        (kind, *bands), names, ell, pulls, chi2, fault, gains_fit = (
            arrays[f"{index}_{field.name}"] for field in fields(Nulls)
        )
        spectrum = Spectrum(str(kind), *map(band_named, bands))
        result.append(
            Nulls(spectrum, names.tolist(), ell, pulls, chi2, str(fault), bool(gains_fit))
        )
    return result


def split_nulls(
    errors: Errors,
    spectra: Mapping[Pair, Array],
    weights: Weights,
    leakage: Mapping[Pair, Array],
    added: Array | None = None,
) -> dict[str, Any]:
    """The tests of every TT, EE and TE that has two pairs or more, as arrays.

    TE across two bands is tested with T in either. ``leakage`` is what the beams add to each pair,
    and ``added`` what the probes added to the covariance of the data vector, if the noise is red.
    """
    layout, terms, groups = errors.geometry.layout, errors.terms(np.float64), defaultdict(list)
    for name, pairs in layout.pairs.items():
        for a, b in pairs if name.kind in KINDS else ():
            groups[name, Spectrum(name.kind, a.map.freq, b.map.freq)].append((a, b))
    tests = []
    for (name, spectrum), own in groups.items():
        if len(own) > 1:
            at, is_red = layout.slices[name], bool(set(name.kind) & set(errors.model.red))
            excess = None
            if added is not None and is_red:
                # That excess is the noise's, of which a test has more by its coefficients.
                excess = added[at, at] / sum(
                    np.mean(weights[pair]) ** 2 for pair in layout.pairs[name]
                )
            tests.append((spectrum, _Tests(errors, terms, own, spectra, leakage, excess)))
    tests = [(spectrum, each) for spectrum, each in tests if len(each.ell)]
    count = sum(len(each.combinations) for _, each in tests)
    found = [each.judged(spectrum, count) for spectrum, each in tests]
    return {
        f"{i}_{name}": np.array(x) for i, each in enumerate(found) for name, x in vars(each).items()
    }


class _Tests:
    """The pairs of one spectrum, and their differences with the covariance of each."""

    def __init__(
        self,
        errors: Errors,
        terms: Terms,
        pairs: Sequence[Pair],
        spectra: Mapping[Pair, Array],
        leakage: Mapping[Pair, Array],
        excess: Array | None,
    ) -> None:
        geometry, model, self.pairs = errors.geometry, errors.model, pairs
        bins, windows = geometry.layout.pair_bins[pairs[0]], errors.windows
        modes = (bins.lmax + 1) ** 2 - bins.lmin**2
        kept = modes * windows.sky_fraction(windows.signal_index(*pairs[0])) >= _LEAST_MODES
        self.ell, self.fields = (
            bins.ell[kept],
            list(dict.fromkeys(f for pair in pairs for f in pair)),
        )

        def measured(pair: Pair) -> Array:
            return pair_bandpowers(spectra, geometry.transfer, pair, bins)

        def expected(pair: Pair) -> Array:
            cl = sky_cl(model.sky, pair) + leakage.get(pair, 0)
            return geometry.window(pair, bins) @ cl if geometry.is_patch else bins.apply(cl)

        noise = {f: bins.apply(model.noise[f] / geometry.beam(f)) for f in self.fields}
        self.signal = bins.apply(sky_cl(model.sky, pairs[0]))[kept]
        self.residuals = np.array([measured(pair) - expected(pair) for pair in pairs])[:, kept]
        self.weights = np.array(
            [1 / np.exp(np.mean(np.log(noise[a] * noise[b]))) for a, b in pairs]
        )
        others = self.weights * (1 - np.eye(len(pairs)))
        self.combinations = (np.eye(len(pairs)) - others / others.sum(axis=1)[:, None])[
            : None if len(pairs) > 2 else 1
        ]
        covariances = combination_covariances(
            terms, bins, dict(zip(pairs, self.combinations.T, strict=True))
        )
        if excess is not None:
            covariances += np.sum(self.combinations**2, axis=1)[:, None, None] * _positive_part(
                excess
            )
        power = [(measured((f, f)) / (expected((f, f)) + noise[f])) for f in self.fields]
        scale = np.sqrt(np.maximum(np.max(power, axis=0) / _GROSS, 1))
        covariances = (covariances * np.outer(scale, scale))[:, kept][:, :, kept]
        self.errors = np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))
        values, vectors = np.linalg.eigh(
            covariances / self.errors[:, None] / self.errors[..., None]
        )
        self.whitening = (vectors / np.sqrt(np.maximum(np.abs(values), 1e-3))[:, None]).swapaxes(
            1, 2
        )
        self.whitening /= self.errors[:, None]

    def judged(self, spectrum: Spectrum, count: int) -> Nulls:
        """The results, as some of ``count`` tests in all."""

        def passes(residuals: Array) -> bool:
            return bool(
                chdtrc(len(self.ell), self._chi2(residuals).max() / _TOLERANCE**2) * count > ALARM
            )

        names, chi2 = (
            [f"{a.map.split} x {b.map.split}" for a, b in self.pairs],
            self._chi2(self.residuals),
        )
        fault, gains_fit = "", True
        if not passes(self.residuals):
            gains_fit = passes(self._less_response(self.signal)[0])
            left, amplitudes = self._less_response(self.signal * self.ell**2)
            odd = self.fields[np.argmax(np.abs(amplitudes - np.median(amplitudes)))]
            causes = (
                []
                if gains_fit or not passes(left)
                else [f"the beam of {label(odd)} were not as given"]
            )
            residuals = self.residuals.copy()
            named: list[int] = []
            while len(named) < min(_MOST_SHARING, (len(self.pairs) - 1) // 2) and not passes(
                residuals
            ):
                named.append(int(np.argmax(self._chi2(residuals))))
                rest = np.delete(np.arange(len(self.pairs)), named)
                residuals[named] = np.average(residuals[rest], axis=0, weights=self.weights[rest])
            splits = list(
                dict.fromkeys(tuple(sorted(f.map.split for f in self.pairs[i])) for i in named)
            )
            if named and passes(residuals) and not (gains_fit and len(splits) > 1):
                everyone = sorted({split for pair in splits for split in pair})
                is_one_group = set(splits) == set(combinations(everyone, 2))
                groups = [everyone] if is_one_group else splits
                listed = ", and ".join(f"{', '.join(own[:-1])} and {own[-1]}" for own in groups)
                causes.append(
                    f"the splits {listed} shared something that the others lack, such as pick-up"
                )
                causes += ["the splits' gains differed"] if gains_fit else []
                gains_fit = False
            if not gains_fit:
                worst = int(np.argmax(chi2))
                fault = (
                    f"{spectrum} fails a null test between splits: {names[worst]} less the other "
                    f"pairs has a chi2 of {chi2[worst]:.1f} for {len(self.ell)} bins. "
                    + (f"It is as if {', or as if '.join(causes)}. " if causes else "")
                    + ("No gain, beam or signal in one pair fits that. " if not causes else "")
                    + "What splits share biases the spectrum: mend those maps, or leave them out."
                )
        pulls = self.combinations @ self.residuals / self.errors
        return Nulls(spectrum, names[: len(chi2)], self.ell, pulls, chi2, fault, gains_fit)

    def _white(self, residuals: Array) -> Array:
        return np.einsum("tij,tj->ti", self.whitening, self.combinations @ residuals)

    def _chi2(self, residuals: Array) -> Array:
        return np.sum(self._white(residuals) ** 2, axis=1)

    def _less_response(self, shape: Array) -> tuple[Array, Array]:
        """The residuals less the best fit in which each field adds ``shape`` to all its pairs."""
        holds = np.array([[field in pair for field in self.fields] for pair in self.pairs], float)
        design = np.einsum("tf,ti->tif", self.combinations @ holds, self.whitening @ shape)
        flat = design.reshape(-1, len(self.fields))
        amplitudes = np.linalg.lstsq(flat, self._white(self.residuals).ravel(), rcond=1e-8)[0]
        return self.residuals - np.outer(holds @ amplitudes, shape), amplitudes


def _positive_part(matrix: Array) -> Array:
    scale = np.sqrt(np.abs(np.diag(matrix))) + np.finfo(float).tiny
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    return vectors * np.maximum(values, 0) @ vectors.T * scale * scale[:, None]
