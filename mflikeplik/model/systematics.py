"""Plik's additive templates for instrumental effects."""

from mflikeplik.model.parameters import correlated_noise_amplitude, subpixel_amplitude
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.model.terms import Templates, Term

COMPONENTS = ("leakage", "subpixel", "correlated_noise")


def systematics_terms(templates: Templates, spectrum: Spectrum, lmax: int) -> list[Term]:
    """The templates that one spectrum has. One that Plik gives no parameter has amplitude 1."""
    amplitudes = (None, subpixel_amplitude(spectrum), correlated_noise_amplitude(spectrum))
    return [
        Term(name, templates[name][spectrum][: lmax + 1], amplitude)
        for name, amplitude in zip(COMPONENTS, amplitudes, strict=True)
        if spectrum in templates.get(name, {})
    ]
