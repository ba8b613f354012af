"""The fitted part of `bundled`, against Planck's templates and conditional errors."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import datagen
from datagen.bundle.refinement import APPROXIMATION, fit_curves
from datagen.job.sources import Sources
from mflikeplik import InputError, load_dataset
from mflikeplik.datasets.formats import refined, text2021
from mflikeplik.datasets.reference import model_of
from mflikeplik.datasets.sources import BUNDLED_EDITIONS
from mflikeplik.planck.parameters import FIDUCIAL
from mflikeplik.support.matrices import inverse
from mflikeplik.support.resources import RUN_FILES


@pytest.fixture(scope="module")
def editions():
    return [load_dataset(folder) for folder in BUNDLED_EDITIONS]


@pytest.fixture(scope="module")
def plik(shared, editions):
    return text2021.read_model(shared / "planck/mflike2021", editions[0].bins)


def test_the_templates_and_conditional_errors_are_close_to_plancks(editions, plik):
    bundled, (foregrounds, systematics, conditional_errors) = editions[0], plik
    precision, point = inverse(bundled.cholesky), FIDUCIAL | {"ksz_norm": 3}
    theirs = model_of(
        replace(bundled, foregrounds=foregrounds, systematics=systematics)
    ).components(bundled.reference.dls, point)
    ours = model_of(bundled).components(bundled.reference.dls, point)
    for name, values in theirs.items():
        difference = ours[name] - values
        assert difference @ precision @ difference < (0.4 if "noise" in name else 0.04), name
    assert np.std(np.log(np.diag(precision) ** -0.5 / conditional_errors)) < 0.035
    np.testing.assert_array_equal(bundled.errors, editions[1].errors)


def test_the_shipped_curves_are_those_that_the_fit_gives(editions, plik):
    bundled, base = editions
    again = refined.refine(base, fit_curves(base, *plik[:2]), np.zeros(len(base.bandpowers)))
    ours, shipped = (model_of(d).vector(base.reference.dls, FIDUCIAL) for d in (again, bundled))
    assert np.abs((ours - shipped) / base.errors).max() < 1e-3
    assert bundled.approximation == APPROXIMATION


def test_a_changed_coefficient_fails_the_self_check(tmp_path):
    for folder in BUNDLED_EDITIONS:
        shutil.copytree(folder, tmp_path / folder.name)
    path = tmp_path / BUNDLED_EDITIONS[0].name / refined.MANIFEST
    path.write_text(path.read_text().replace("tsz: [-1", "tsz: [-2"))
    with pytest.raises(InputError, match="self-check fails"):
        load_dataset(path.parent)


def test_datagen_carries_nothing_that_is_fitted_to_plancks_maps(tmp_path):
    config = datagen.load_config(RUN_FILES / "datagen/demo.yaml")
    for name in ("fgspectra", "bundled"):
        sources = Sources(
            config.model_copy(update={"templates": name}), tmp_path, tmp_path / "sums"
        )
        assert list(sources.templates.systematics) == ["leakage"]
