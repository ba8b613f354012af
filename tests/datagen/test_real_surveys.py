"""Red and shared noise, faults of single splits, real pixels, B modes and filters."""

import re
from functools import partial

import numpy as np
import pytest
from scipy.stats import chi2

from datagen import Config, open_run
from mflikeplik import InputError, MultiFrequency
from mflikeplik.cli import main as mflikeplik
from support.survey_runs import SMALL, analyse, small
from support.surveys import ARCMIN, Survey, galactic, with_holes

WITH_B = ("TT", "EE", "TE", "BB", "EB", "TB")


def run(survey, folder, **sections):
    return analyse(survey.write(folder), folder, **sections)


@pytest.fixture(scope="module")
def quiet(tmp_path_factory):
    return run(SMALL, tmp_path_factory.mktemp("quiet"))


def test_a_sound_survey_has_no_warning(quiet):
    assert not quiet.warnings
    assert "They did not check" in quiet.report


def test_red_noise_under_holes_warns_and_the_key_cures_it(tmp_path):
    survey = Survey(
        nside=64, knees=(2000, 300), make_mask=partial(with_holes, count=200, radius=1.4)
    )
    warnings = " ".join(run(survey, tmp_path).warnings)
    cut = int(re.search(r"Set maps.remove_below to (\d+)", warnings)[1])
    scatter = run(survey, tmp_path, maps={"remove_below": cut}).scatter(survey, 150)
    assert scatter.bias < 0.3
    assert np.allclose(list(scatter.amplitudes.values()), 1, atol=0.2)
    assert np.mean(list(scatter.thirds.values())) == pytest.approx(1, abs=0.06)


def test_noise_that_bands_share_enters_the_covariance(tmp_path):
    survey = small(bands=(143, 217), knees=(4000, 0), flat_below=12, shared=0.9, kinds=("TT",))
    found = run(survey, tmp_path)
    correlations = re.search(r"share noise in T: its correlation is (\S+) to (\S+)", found.report)
    assert np.allclose([float(x) for x in correlations.groups()], 0.9, atol=0.03)
    scatter = found.scatter(survey, 200)
    assert scatter.amplitudes["TT"] == pytest.approx(1, abs=0.15)
    assert np.allclose(list(scatter.differences.values()), 1, atol=0.2)


def test_steep_noise_is_followed_at_the_low_end_of_its_fit(tmp_path):
    """The pixels alias it at high ell, where most modes are, which tilts a plain fit."""
    survey = Survey(knees=(4000, 0), flat_below=30, kinds=("TT",))
    with open_run(Config(**survey.write(tmp_path)), tmp_path / "out", inputs=tmp_path) as own:
        noise = own.plan.noise.get()
    splits = [field for field in noise.fits if field.channel == "T"]
    ratio = np.mean([noise.measured[f][:250] / noise.fits[f].cl(249) for f in splits], axis=0)
    for ell in np.split(np.arange(30, 250), [30, 90]):
        assert np.average(ratio[ell], weights=ell) == pytest.approx(1, abs=0.015)


def test_a_null_test_names_the_splits_that_share_a_pickup(tmp_path):
    warnings = " ".join(run(small(white=(10,) * 4, pickup=0.5), tmp_path).warnings)
    assert "the splits s3 and s4 shared something" in warnings
    assert "calibrate the splits" not in warnings


def test_unequal_splits_each_have_their_own_noise(tmp_path):
    levels = (20, 20, 40, 160)
    found = run(small(white=levels), tmp_path)
    assert [found.levels[f"143s{n}_T"] for n in "1234"] == pytest.approx(levels, rel=0.05)
    assert "inverse_variance" in found.report


@pytest.mark.slow
def test_twenty_splits_give_the_errors_of_their_depth(tmp_path):
    survey = small(white=(90,) * 20)
    scatter = run(survey, tmp_path).scatter(survey, 60)
    assert np.mean(scatter.thirds["EE_143x143"]) == pytest.approx(1, abs=0.12)


def test_maps_that_hold_the_mask_are_noticed(quiet, tmp_path):
    survey = small(premasked=True)
    assert "Set maps.premasked to true" in " ".join(run(survey, tmp_path).warnings)
    cured = run(survey, tmp_path, maps={"premasked": True})
    assert not cured.warnings
    assert cured.shifts_from(quiet) < 0.01


def test_the_pixel_window_follows_the_mask(tmp_path):
    cut = {"make_mask": partial(galactic, degrees=45), "white": (0.1, 0.1), "width": 13}
    real, ideal = small(finer=8, **cut), small(**cut)
    spaces = {kind: real.workspace(pixel_window=kind) for kind in (True, "full_sky")}

    def top(space, survey):
        return sum(space(survey.draw(np.random.default_rng(n)))[3] for n in range(8))

    truth = top(ideal.workspace(), ideal)
    assert top(spaces[True], real) / truth == pytest.approx(1, abs=0.015)
    assert top(spaces["full_sky"], real) / top(spaces[True], real) < 0.99


@pytest.mark.parametrize("noise", [{"muk_arcmin": 30}, {"file": "noise.txt"}])
def test_one_map_with_known_noise(tmp_path, noise):
    ell, survey = np.arange(96), small(white=(30,))
    table = np.column_stack([ell, np.outer(1 + 0 * ell, [1, 2]) * (30 * ARCMIN) ** 2])
    np.savetxt(tmp_path / "noise.txt", table, header="ell TT EE")
    scatter = run(survey, tmp_path, noise=noise).scatter(survey, 200)
    assert scatter.bias < 0.25
    assert np.allclose(scatter.thirds["EE_143x143"], 1, atol=0.13)


def test_deep_bands_with_unlike_beams_warn_and_the_key_cures_it(tmp_path):
    survey = small(bands=(90, 150), wider=1.5, white=(2, 2), width=18, kinds=("TT", "TE"))
    usual = run(survey, tmp_path)
    assert any("Set `point_sources: {probes: every_bin}`" in line for line in usual.warnings)
    cured = run(survey, tmp_path, point_sources={"probes": "every_bin"})
    assert not cured.warnings
    assert cured.scatter(survey, 150).chi2 == pytest.approx(1, abs=0.08)
    assert "between the kinds" in usual.report
    assert "between the kinds" not in cured.report


def test_one_map_without_its_noise_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"noise\.muk_arcmin"):
        run(small(white=(30,)), tmp_path)


def test_turned_polarization_gives_its_angle(tmp_path):
    found = run(small(white=(2, 2), angle=3), tmp_path)
    (own,) = found.b_modes
    assert abs(own.angle - 3) < 3 * own.angle_error < 1.5
    assert "is turned by" in " ".join(found.warnings)


def test_b_modes_in_a_dataset(tmp_path, monkeypatch, capsys):
    survey = small(white=(10, 10), kinds=WITH_B)
    found = run(survey, tmp_path)
    scatter = found.scatter(survey, 300)
    assert scatter.bias < 0.25
    assert np.allclose([scatter.thirds[f"{k}_143x143"] for k in WITH_B[3:]], 1, atol=0.13)

    like = MultiFrequency({"dataset": str(tmp_path / "out/dataset")})
    assert [name.kind for name in like.data.bins] == list(WITH_B[:3])
    point = like.data.reference
    assert chi2.sf(-2 * like.loglike(point.dls, **point.nuisance), len(like.data.ell)) > 1e-3
    monkeypatch.chdir(tmp_path)
    for command in (["info"], ["plot"], ["diff", "out/dataset"]):
        assert mflikeplik([*command, "out/dataset"]) == 0
    assert "EB_143x143" in capsys.readouterr().out


def filtered(**keys):
    return {143: {"file": "transfer.txt", **keys}}


@pytest.mark.slow
def test_the_modes_that_a_filter_removes_count_in_the_errors(tmp_path):
    survey = small(lowest_m=10, first=20, kinds=("TT", "EE"))
    survey.write_transfer(tmp_path / "transfer.txt", 100)
    counted, scaled = (
        run(survey, tmp_path, transfer=filtered(removes_modes=kind)) for kind in (True, False)
    )
    scatter = counted.scatter(survey, 300)
    assert scatter.bias < 0.3
    assert np.mean(scatter.thirds["TT_143x143"]) == pytest.approx(1, abs=0.08)
    assert counted.dataset.errors[0] > 1.2 * scaled.dataset.errors[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ell TT EE\n2 0.5 0.5\n40 0.9 0.9", "must cover ell = 12 to 56"),
        ("ell TT EE\n2 0 0\n20 0 0\n90 1 1", "is 0 at ell = 12"),
        ("ell a b c\n2 1 1 1\n90 1 1 1", "columns are not clear"),
        ("ell TT\n2 1\n90 1", "has TT alone"),
    ],
)
def test_a_wrong_transfer_function_is_refused_at_the_start(tmp_path, text, message):
    (tmp_path / "transfer.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        run(SMALL, tmp_path, transfer=filtered(removes_modes=True))
    assert not (tmp_path / "out/stages/maps").exists()
