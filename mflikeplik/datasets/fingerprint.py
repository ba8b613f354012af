"""A short text that identifies a dataset by its numbers, on any machine and in any format.

A hash of the numbers would change with their last digits, which depend on the machine wherever a
matrix is inverted or a template computed, and no rounding prevents that for millions of them. So
each part is reduced to two sums with pseudo-random weights, in units of the error bars, and sums
are compared with a tolerance. Only the bins, which are integers, are hashed.

A model other than Plik's adds a hash of its terms, under a second prefix. Chains store these texts:
what is computed here must never change under the same prefix.
"""

import hashlib
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import has_pliks_model, model_of
from mflikeplik.model.binding import Templates
from mflikeplik.model.digest import model_digest
from mflikeplik.model.plain import Model
from mflikeplik.model.reading import shipped
from mflikeplik.support.arrays import Array, cl_from_dl, dl_factor
from mflikeplik.support.errors import InputError

_PREFIX, _WITH_MODEL = "data1.", "data2."
PATTERN = re.compile(r"data1\.[0-9a-f]{40}|data2\.[0-9a-f]{48}")
# Eight digits for each, in this order. The later ones are in units of the covariance's errors.
FIELDS = ("bins", "covariance", "bandpowers", "foregrounds", "systematics", "model")
# A sum is kept as a count of steps, modulo four hexadecimal digits. Rounding every number to
# single precision moves it by a fraction of a step; one bandpower moved by 0.002 sigma, by four.
_STEP = 2.5e-4
_MODULUS = 16**4
_TOLERANCE = 2
_FOREGROUND_AMPLITUDE = 100.0  # muK^2, about the largest that a fit gives a template
_WINDOW_AMPLITUDE = 30.0  # about the largest bandpower, in units of its error


def _weights(label: str, size: int) -> Array:
    """Two rows of numbers of either sign and of 0.5 to 1.5 in size, whatever NumPy's version."""
    integers = np.frombuffer(hashlib.shake_128(label.encode()).digest(4 * size), "<i2")
    uniform = integers.reshape(2, size) / 2**15
    return uniform + np.copysign(0.5, uniform)


def _template_sums(dataset: Dataset, templates: Templates) -> Array:
    sums, errors = np.zeros(2), dataset.errors
    for name, by_spectrum in templates.items():
        for spectrum, bins in dataset.bins.items():
            if spectrum in by_spectrum:
                binned = bins.apply(by_spectrum[spectrum]) / errors[dataset.slices[spectrum]]
                sums += _weights(f"{name} {spectrum}", len(bins)) @ binned
    return sums


def _windows(dataset: Dataset | CmbOnly) -> dict[str, tuple[Array, Array]]:
    """Those that there are, with the centres of their bins, by what they act on."""
    if isinstance(dataset, CmbOnly):
        return {kind: (windows, dataset.ell) for kind, windows in dataset.windows.items()}
    return {str(s): (b.windows, b.ell) for s, b in dataset.bins.items() if b.windows is not None}


def _window_sums(name: str, windows: Array, ell: Array) -> Array:
    """Of the windows on D_ell, in which their tails at low multipoles weigh as they should."""
    rows = _weights(f"windows {name}", len(ell)) * dl_factor(ell)
    columns = cl_from_dl(_weights(f"multipoles {name}", windows.shape[1]))
    return _WINDOW_AMPLITUDE * np.sum(rows @ windows * columns, axis=1)


def fingerprint(dataset: Dataset | CmbOnly) -> str:
    """The fingerprint of all that enters the likelihood. It can be the local part of a version."""
    errors = dataset.errors
    size = len(errors)
    left, right = _weights("rows", size) / errors, _weights("columns", size) / errors
    correlations = np.sum(left @ dataset.covariance * right, axis=1)
    templates = np.zeros(4)
    if isinstance(dataset, Dataset):
        templates[:2] = _template_sums(dataset, dataset.foregrounds) * _FOREGROUND_AMPLITUDE
        templates[2:] = _template_sums(dataset, dataset.systematics)
    sums = np.r_[
        _weights("errors", size) @ np.log(errors) + correlations,
        _weights("bandpowers", size) @ (dataset.bandpowers / errors),
        templates,
    ]
    bins = [f"{s} {b.lmin.tolist()} {b.lmax.tolist()}" for s, b in dataset.bins.items()]
    for name, (windows, ell) in _windows(dataset).items():
        bins.append(f"windows {name} {windows.shape[1]}")
        sums[2:4] += _window_sums(name, windows, ell)  # They count as part of the bandpowers.
    digits = [hashlib.sha256(" ".join(bins).encode()).hexdigest()[:8]]
    digits += [f"{round(value / _STEP) % _MODULUS:04x}" for value in sums.tolist()]
    model = _model_digits(dataset) if isinstance(dataset, Dataset) else ""
    return (_WITH_MODEL if model else _PREFIX) + "".join(digits) + model


def _model_digits(dataset: Dataset) -> str:
    """None if the model is Plik's for these spectra, however it is written."""
    if has_pliks_model(dataset):
        return ""
    digits = model_digest(model_of(dataset))
    with suppress(InputError):
        pliks = replace(dataset.binding, declaration=shipped("plik"), te_apart=False)
        if digits == model_digest(Model(dataset.bins, pliks)):
            return ""
    return digits[:8]


def first_difference(one: str, other: str) -> str | None:
    """The first of the `FIELDS` that differs, if any does."""
    digits = (text.partition(".")[2].ljust(8 * len(FIELDS), "0") for text in (one, other))
    a, b = (np.frombuffer(bytes.fromhex(each), ">u2") for each in digits)
    apart = np.minimum(a - b, b - a).reshape(-1, 2).max(axis=1)  # unsigned, so modulo _MODULUS
    for name, steps in zip(FIELDS, apart, strict=True):
        if steps > (0 if name in ("bins", "model") else _TOLERANCE):
            return name
    return None
