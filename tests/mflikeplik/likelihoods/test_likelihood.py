import logging
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from cobaya.input import get_default_info
from cobaya.log import LoggedError
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

import mflikeplik
from mflikeplik import InputError
from mflikeplik.datasets.cuts import cut
from mflikeplik.datasets.formats import native
from mflikeplik.datasets.reference import model_of, plain_chi2, with_reference
from mflikeplik.model.gram import calibration_groups
from mflikeplik.planck.parameters import FIDUCIAL, FIXED
from support.datasets import toy_dataset, toy_dls

FREE = {name: value for name, value in FIDUCIAL.items() if name not in FIXED}


@pytest.fixture(scope="module")
def like(toy_original):
    return mflikeplik.TTTEEE({"dataset": toy_original})


def test_loglike_is_the_gaussian_density(like):
    density = multivariate_normal(
        like.model_vector(toy_dls(), **FREE) / like.data.errors,
        like.data.covariance / np.outer(like.data.errors, like.data.errors),
    )
    expected = density.logpdf(like.data.bandpowers / like.data.errors) - density.logpdf(
        density.mean
    )
    assert like.loglike(toy_dls(), **FREE) == pytest.approx(expected, abs=1e-8)


STEP = st.tuples(st.integers(0, 4), st.sets(st.sampled_from(sorted(FIDUCIAL))), st.floats(0.5, 1.5))


@given(st.lists(STEP, min_size=1, max_size=8))
def test_any_sequence_of_calls_equals_the_plain_product(like, steps):
    for cosmology, moved, factor in steps:
        dls = {kind: dl * (1 + 0.01 * cosmology) for kind, dl in toy_dls().items()}
        nuisance = {n: v * (factor if n in moved else 1) for n, v in FIDUCIAL.items()}
        assert -2 * like.loglike(dls, **nuisance) == pytest.approx(
            plain_chi2(like.data, dls, nuisance), 1e-11
        )


def test_spectra_changed_in_place_are_noticed(like):
    dls = toy_dls()
    before = like.loglike(dls, **FREE)
    dls["ee"][200] *= 2
    assert like.loglike(dls, **FREE) == pytest.approx(-plain_chi2(like.data, dls, FREE) / 2)
    assert like.loglike(dls, **FREE) != before


def test_lists_and_strided_columns_are_spectra_too(like):
    table = np.column_stack(list(toy_dls().values()))
    columns = dict(zip(toy_dls(), table.T, strict=True))
    expected = like.loglike(toy_dls(), **FREE)
    assert like.loglike(columns, **FREE) == expected
    assert like.loglike({k: dl.tolist() for k, dl in columns.items()}, **FREE) == expected


def test_components_follow_their_amplitudes(like):
    parts = like.components(toy_dls(), **FREE)
    doubled = like.components(toy_dls(), **FREE | {"A_sz": 2 * FREE["A_sz"]})
    for name, factor in {"tsz": 2, "tsz_x_cib": 2**0.5, "cib": 1, "cmb": 1, "leakage": 1}.items():
        assert parts[name].any()
        assert doubled[name] == pytest.approx(factor * parts[name], rel=1e-12)
    assert sum(parts.values()) == pytest.approx(like.model_vector(toy_dls(), **FREE))


@pytest.mark.parametrize(
    "change",
    [
        {"A_sz": -1},
        {"A_sz": -1, "A_cib_217": -1},
        {"calib_100T": 0},
        {"calib_143P": -1},
        {"A_planck": -1},
        {"A_planck": np.inf},
        {"A_pol": 0},
        {"ksz_norm": np.nan},
        {"cib_index": np.nan},
        {"galf_TE_index": -1e4},
        {"ps_A_100_100": np.inf},
    ],
)
def test_unphysical_values_give_minus_infinity(like, change):
    assert like.loglike(toy_dls(), **FREE | change) == -np.inf
    assert np.isfinite(like.loglike(toy_dls(), **FREE))


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_nan_spectra_give_minus_infinity(like, value):
    dls = toy_dls()
    dls["te"][100] = value
    assert like.loglike(dls, **FREE) == -np.inf


@pytest.mark.parametrize(
    ("dls", "nuisance", "message"),
    [
        (toy_dls(228), FREE, "at least 229"),
        ({"tt": toy_dls()["tt"]}, FREE, "no 'ee'"),
        (toy_dls(), FREE | {"A_plank": 1}, "Did you mean 'A_planck'"),
        (toy_dls(), {"A_planck": 1}, "No value for calib_100T"),
        (toy_dls(), FREE | {"A_sz": "7"}, "one real number"),
    ],
)
def test_bad_arguments(like, dls, nuisance, message):
    with pytest.raises(InputError, match=message):
        like.loglike(dls, **nuisance)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lmaxx": 100}, "Did you mean 'lmax'"),
        ({"lmax": "100"}, "one multipole"),
        ({"lmin": 200, "lmax": 100}, "No TT/EE/TE bandpower is left"),
        ({"commands": ["only TT", "only EE"]}, "bandpower is left"),
        ({"commands": "crop TT 500"}, "malformed"),
        ({"commands": "no BB"}, "malformed"),
        ({"commands": "crop TT 30 90 strcit"}, "malformed"),
        ({"commands": "no TT 353x353"}, "band other than"),
        ({"commands": "crop TT 900 100"}, "lmin above lmax"),
        ({"commands": [{"no": "TT"}]}, "list of strings"),
        ({"dataset": "bundeld"}, "no dataset bundeld"),
        ({"dataset": None}, "one name or path"),
        ({"clik_file": "a.clik"}, "Keep one"),
        ({"covariance": "bundled"}, "lacks 160 bins"),
    ],
)
def test_bad_options_stop_at_initialisation(toy_original, options, message):
    with pytest.raises(LoggedError, match=message):
        mflikeplik.TTTEEE({"dataset": toy_original} | options)


def test_cuts_ask_the_theory_only_for_what_is_left(toy_original):
    options = {"dataset": toy_original, "lmin": 45, "lmax": 200, "commands": "no EE\nTE -1 110"}
    like = mflikeplik.TTTEEE(options)
    assert like.get_requirements() == {"Cl": {"tt": 189, "te": 109}}
    assert like.data.ell.min() == 59.5


@pytest.mark.parametrize("name", ["TTTEEE", "TT", "TE", "EE"])
def test_parameters_are_cobayas_and_all_needed(toy_original, name):
    ours = getattr(mflikeplik, name).get_defaults()
    theirs = get_default_info(f"planck_2018_highl_plik.{name}", "likelihood")
    for key in ("params", "prior", "aliases", "type"):
        assert ours.get(key) == theirs.get(key)
    assert theirs.keys() <= ours.keys()
    like = getattr(mflikeplik, name)({"dataset": toy_original})
    assert set(ours["params"]) == set(model_of(like.data).parameters)
    for parameter, entry in ours["params"].items():
        assert FIXED.get(parameter) == (entry.get("value") if isinstance(entry, dict) else entry)


def test_each_part_can_come_from_another_source(toy_original, tmp_path):
    toy = toy_dataset()
    doubled = {name: {s: 2 * cl for s, cl in by.items()} for name, by in toy.systematics.items()}
    halved = {name: {s: cl / 2 for s, cl in by.items()} for name, by in toy.foregrounds.items()}
    changes = {
        "bandpowers": 1.01 * toy.bandpowers,
        "covariance": 4 * toy.covariance,
        "foregrounds": halved,
        "systematics": doubled,
    }
    native.write(with_reference(replace(toy, **changes), toy_dls(), FIDUCIAL), tmp_path / "other")
    for part, value in changes.items():
        like = mflikeplik.TTTEEE({"dataset": toy_original, part: tmp_path / "other", "lmin": 70})
        expected = plain_chi2(cut(replace(toy, **{part: value}), lmin=70), toy_dls(), FREE)
        assert -2 * like.loglike(toy_dls(), **FREE) == pytest.approx(expected, rel=1e-10)
        assert f"{part} of {tmp_path / 'other'}" in like.data.approximation


@pytest.mark.parametrize(
    ("name", "cuts", "told"),
    [
        ("TT_lite", {"lmax": 800}, "364 bins: TT_100x100 30-792, TT_143x143 30-792, "),
        ("TT", {"lmin": 1300, "commands": ["no TT 143x217"]}, "143x143 1306-1996, TT_217x217 1306"),
    ],
)
def test_the_log_gives_the_bins_that_a_cut_leaves(caplog, name, cuts, told):
    with caplog.at_level(logging.INFO):
        getattr(mflikeplik, name)({"dataset": "bundled", **cuts})
    assert told in caplog.text


def test_bundled_says_that_it_is_approximate(caplog):
    with caplog.at_level(logging.WARNING):
        like = mflikeplik.TTTEEE({"dataset": "bundled"})
    assert [record.getMessage() for record in caplog.records] == [like.data.approximation]
    assert "sigma" in like.data.approximation
    assert "\n" not in like.data.approximation
    assert like.data.ell.shape == like.data.bandpowers.shape == (2289,)


def test_bundled_is_close_to_plancks_data(standin):
    ours, official = map(mflikeplik.load_dataset, ("bundled", standin / "TTTEEE.clik"))
    assert ours.bins == official.bins
    assert np.abs((ours.bandpowers - official.bandpowers) / official.errors).max() < 1e-9
    assert ours.errors == pytest.approx(official.errors, rel=1e-6)


def test_the_likelihood_loads_neither_healpy_nor_matplotlib():
    script = (
        "import sys, mflikeplik; mflikeplik.TTTEEE; "
        "sys.exit(bool({'healpy', 'matplotlib', 'datagen'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize("name", ["TTTEEE", "TE", "EE"])
def test_each_fixed_parameter_may_be_varied_where_spectra_share_unequal_ranges(toy_original, name):
    commands = ["crop TE 100x143 90 -1", "crop EE 143x143 -1 150", "notch TE 217x217 90 130"]
    like = getattr(mflikeplik, name)({"dataset": toy_original, "commands": commands})
    for parameter, value in FIXED.items():
        nuisance = FIDUCIAL | {"calib_100T": 1.01, "calib_217T": 0.98, parameter: 1.05 * value}
        assert -2 * like.loglike(toy_dls(), **nuisance) == pytest.approx(
            plain_chi2(like.data, toy_dls(), nuisance), rel=1e-11
        )


def test_polarized_spectra_share_their_cmb_rows_while_their_calibrations_are_held(like):
    held = {name: FIXED[name] for name in ("calib_100P", "calib_143P", "calib_217P")}
    kinds = [next(iter(group.weights)).kind for group in calibration_groups(like._model, held)]
    assert kinds == 4 * ["TT"] + ["EE"] + 3 * ["TE"]


def test_the_spectra_may_be_given_by_name(like):
    assert like.loglike(dls=toy_dls(), **FREE) == like.loglike(toy_dls(), **FREE)
    with pytest.raises(TypeError, match="dls"):
        like.loglike(**FREE)
