"""Planck's real half-mission spectra, against Plik's bandpowers and leakage."""

import numpy as np
import pytest

import datagen
from datagen.bundle.plik_weights import fit_weights
from datagen.bundle.published import obtain_wheel
from datagen.spectra.bandpowers import bandpowers
from mflikeplik import InputError, load_dataset
from mflikeplik.support.resources import RUN_FILES


@pytest.fixture(scope="module")
def plik(standin):
    return load_dataset(standin / "TTTEEE.clik")


@pytest.fixture(scope="module")
def run(shared, tmp_path_factory):
    config, out = RUN_FILES / "datagen/pr3_spectra.yaml", tmp_path_factory.mktemp("pr3_spectra")
    with datagen.open_run(config, out, inputs=shared / "planck") as opened:
        yield opened


def rms_in_sigma(difference, plik, at=slice(None)):
    return np.sqrt(np.mean((difference / plik.errors)[at] ** 2))


def binned(templates, plik):
    return np.concatenate([bins.apply(templates[s]) for s, bins in plik.bins.items()])


def test_flat_weights_give_pliks_bandpowers(run, plik):
    difference = datagen.stages.bandpowers(run).values - plik.bandpowers
    for spectrum, at in plik.slices.items():
        across = spectrum.freq1 != spectrum.freq2
        limit = {("TT", False): 0.01, ("TE", True): 0.17}.get((spectrum.kind, across), 0.05)
        assert rms_in_sigma(difference, plik, at) < limit, spectrum


def test_fitted_weights_leave_almost_no_difference(run, plik):
    spectra, flat = datagen.stages.spectra(run), datagen.stages.bandpowers(run).weights
    target = {"bandpowers": plik.bandpowers, "errors": plik.errors}
    weights = fit_weights(run.layout, spectra, run.plan.transfer.get(), flat, **target)
    difference = bandpowers(run.layout, spectra, run.plan.transfer.get(), weights) - plik.bandpowers
    assert max(rms_in_sigma(difference, plik, at) for at in plik.slices.values()) < 0.025


def test_the_leakage_is_plancks(run, plik):
    official = binned(plik.systematics["leakage"], plik)
    assert rms_in_sigma(official, plik) > 0.05
    assert rms_in_sigma(binned(datagen.stages.leakage(run), plik) - official, plik) < 0.025
    bundled = binned(load_dataset("bundled").systematics["leakage"], plik)
    assert rms_in_sigma(bundled - official, plik) < 0.005


def test_the_bundled_bandpowers_and_errors_are_pliks(plik):
    bundled = load_dataset("bundled")
    assert rms_in_sigma(bundled.bandpowers - plik.bandpowers, plik) < 1e-9
    np.testing.assert_allclose(bundled.errors, plik.errors, rtol=1e-6)


def test_another_wheel_is_refused(tmp_path):
    (tmp_path / "pspipe_utils-1.0.1-py3-none-any.whl").write_bytes(b"something else")
    with pytest.raises(InputError, match="wrong SHA-256"):
        obtain_wheel(tmp_path)
