"""What is kept of a search and of its check, and the stored samples of those formats."""

import logging
import shutil
from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model

from mflikeplik.surrogate.record import stored_verdict
from mflikeplik.surrogate.search.result import Trained
from support.toy_code import toy_run

STORED = Path(__file__).parents[1] / "stored"


def test_a_record_of_version_2_gives_its_check():
    text, is_warning = stored_verdict(STORED / "surrogate_v4/chain.surrogate.yaml")
    assert is_warning
    assert "FAILED" in text
    assert "u < " in text


@pytest.mark.parametrize("content", [None, "{", "version: 9", "coverage: 3"])
def test_a_record_that_is_absent_or_unreadable_is_a_warning(content):
    if content:
        Path("record.yaml").write_text(content)
    assert stored_verdict(Path("record.yaml")).is_warning


def test_a_record_of_version_1_has_no_check():
    assert "not been checked" in stored_verdict(STORED / "surrogate_v2/chain.surrogate.yaml").text


def test_a_fit_of_format_4_has_its_landscape_and_its_spectra():
    trained, _, sampled = Trained.read(STORED / "surrogate_v4/chain.surrogate.npz", ["Cl/tt"])
    landscape = trained.landscape
    assert landscape.jumps
    assert landscape.is_surveyed
    assert 0.1 < landscape.weights @ (landscape.samples[:, sampled.index("u")] < 0) < 0.9
    tt = trained.fit.predict(np.array([0.6, 3.0, 1.0]))[0]["Cl/tt"]
    assert tt[148] == pytest.approx(1.6, rel=1e-3)


@pytest.mark.slow
def test_a_restart_does_not_forget_a_failed_test(cache, calls, caplog):
    get_model(toy_run())
    (path,) = cache.glob("*/*/last_test.json")
    shutil.copy(STORED / "surrogate_v4/last_test.json", path)
    calls.clear()
    with caplog.at_level(logging.INFO):
        get_model(toy_run())
    assert "last test 5" in caplog.text
    assert len(calls) >= 6
