"""The workspace, against a run, against healpy and against many skies."""

from pathlib import Path

import healpy as hp
import numpy as np
import pytest
import yaml
from scipy.stats import chi2

import datagen
from datagen.cli import main
from mflikeplik import InputError
from mflikeplik.cli import main as mflikeplik
from support.many_skies import Scatter
from support.survey_runs import SMALL, analyse, small
from support.surveys import ARCMIN, cmb_cl, galactic, latitude, ramp, write_iqu

STORED = Path(__file__).parent / "stored"
CL = cmb_cl(SMALL.lmax)
NORTH = ramp((latitude(SMALL.nside) - 5) / 20)


def sky(seed=0, survey=SMALL):
    return survey.draw(np.random.default_rng(seed))


@pytest.fixture(scope="module")
def workspace():
    return SMALL.workspace(spectra=CL, noise=30)


def test_it_gives_what_the_run_gives(tmp_path):
    survey = small(bands=(143, 217), white=(30, 30, 60))
    content = survey.write(tmp_path) | {"weights": "inverse_variance"}
    found = analyse(content, tmp_path, maps={"polarization_calibration": 1.02})
    found.workspace.save(tmp_path / "saved.npz")
    data = found.dataset
    scale = np.outer(data.errors, data.errors)
    for own in (found.workspace, datagen.Workspace.load(tmp_path / "saved.npz")):
        assert np.abs((own(sky(0, survey)) - data.bandpowers) / data.errors).max() < 1e-4
        np.testing.assert_allclose(own.covariance() / scale, data.covariance / scale, atol=1e-4)
        assert own.slices == {str(name): at for name, at in data.slices.items()}


def test_on_the_whole_sky_it_is_anafast():
    maps = {name: hp.remove_dipole(iqu[0]) for name, iqu in sky().items()}
    options = {"beams": 0, "bins": range(10, 41), "pixel_window": False}
    own = datagen.Workspace(143, ["s1", "s2"], np.ones(12 * 32**2), **options)
    np.testing.assert_allclose(own(maps), hp.anafast(*maps.values())[10:40], rtol=5e-3)


def test_its_mean_and_covariance_are_those_of_many_skies(workspace):
    scatter = Scatter.of(workspace, SMALL.draw, 400, workspace.covariance())
    assert scatter.bias < 0.2
    assert np.allclose(list(scatter.thirds.values()), 1, atol=0.09)


def test_a_level_of_noise_is_its_white_spectrum(workspace):
    white = np.full(SMALL.lmax + 1, (60 * ARCMIN) ** 2)
    louder = workspace.covariance(noise=(white, 2 * white), probes=False)
    np.testing.assert_allclose(workspace.covariance(noise=60, probes=False), louder, rtol=1e-6)
    at = workspace.slices["EE_143x143"]
    assert np.all(np.diag(louder)[at] > 1.5 * np.diag(workspace.covariance(probes=False))[at])


def test_cut_pixels_may_hold_anything_and_no_array_is_changed(workspace):
    holed = {name: np.where(SMALL.mask > 0, iqu, np.nan) for name, iqu in sky().items()}
    before = {name: iqu.copy() for name, iqu in holed.items()}
    np.testing.assert_allclose(workspace(holed), workspace(sky()), rtol=1e-5)
    np.testing.assert_equal(holed, before)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda maps: {"143s1": maps["143s1"]}, "with the maps 143s1, 143s2"),
        (lambda maps: maps | {"143s2": maps["143s2"][:2]}, "three rows"),
        (lambda maps: maps | {"143s2": hp.ud_grade(maps["143s2"], 16)}, "143s2"),
        (lambda maps: maps | {"143s2": maps["143s2"] + hp.UNSEEN}, "NaN or UNSEEN"),
    ],
)
def test_wrong_maps_are_refused(workspace, change, message):
    with pytest.raises(InputError, match=message):
        workspace(change(sky()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": [30, 20]}, "ascending"),
        ({"beams": np.ones(20)}, "beam of 143s1"),
        ({"spectra": {"TT": CL["TT"]}}, "has no TE"),
        ({"spectra": {kind: cl[:50] for kind, cl in CL.items()}}, "to at least"),
        ({"spectra": CL | {"TE": CL["EE"], "EE": CL["TE"]}}, "swapped"),
        ({"remove_below": 3}, "needs `spectra`"),
        ({"transfer": np.ones(96)}, "removes_modes"),
    ],
)
def test_wrong_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        SMALL.workspace(**options)


def test_likely_slips_are_warned_of(caplog):
    ell = np.arange(SMALL.lmax + 1)
    dls = {kind: cl * ell * (ell + 1) / (2 * np.pi) for kind, cl in CL.items()}
    own = SMALL.workspace(beams=np.radians(2), spectra=dls, noise=1e-5)
    own(dict.fromkeys(sky(), sky()["143s1"]))
    assert all(words in caplog.text for words in ("in radians?", "CMB's D_ell", "are one map"))
    assert "For N_ell, give an array" in caplog.text


def test_a_damaged_file_is_refused(workspace, tmp_path):
    workspace.save(path := tmp_path / "saved.npz")
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        datagen.Workspace.load(path)


@pytest.mark.parametrize("other", [NORTH, galactic(SMALL.nside, 35)], ids=["north", "nested"])
def test_the_difference_between_two_masks_has_its_covariance(workspace, other):
    less = SMALL.workspace(other, spectra=CL, noise=30)
    skies = np.array([workspace(maps) - less(maps) for maps in map(sky, range(150))])
    skies -= workspace.binned() - less.binned()
    inverse = np.linalg.inv(workspace.covariance(less=less))
    assert np.mean(skies @ inverse * skies) == pytest.approx(1, abs=0.12)


def test_diff_gives_a_probability_after_a_run_against_another(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    content = SMALL.write(tmp_path)
    hp.write_map("narrow.fits", galactic(SMALL.nside, 35), coord="G")
    content["maps"] |= {"mask_t": "narrow.fits", "mask_p": "narrow.fits"}
    Path("narrow.yaml").write_text(yaml.safe_dump(content))
    assert main(["run", "config.yaml", "--out", "a", "--against", "narrow.yaml", "b", "-q"]) == 0
    assert Path("b/diagnosis.txt").is_file()
    assert mflikeplik(["diff", "a/dataset", "b/dataset"]) == 0
    one, other = (SMALL.workspace(m, spectra=CL, noise=30) for m in (None, galactic(32, 35)))
    difference = one(sky()) - other(sky())
    expected = difference @ np.linalg.solve(one.covariance(less=other), difference)
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("all"))
    assert float(row.split()[-1]) == pytest.approx(chi2.sf(expected, len(difference)), abs=0.15)


def test_new_maps_within_an_open_run_give_new_bandpowers(tmp_path):
    config = datagen.Config(**SMALL.write(tmp_path))
    with datagen.open_run(config, tmp_path / "out", inputs=tmp_path) as run:
        before, own = datagen.stages.bandpowers(run).values, datagen.Workspace.of(run)
        for name, iqu in sky(5).items():
            write_iqu(tmp_path / f"{name}.fits", iqu)
        after = datagen.stages.bandpowers(run).values
    np.testing.assert_allclose(after, own(sky(5)), rtol=1e-4)
    assert np.abs(after / before - 1).max() > 0.1
