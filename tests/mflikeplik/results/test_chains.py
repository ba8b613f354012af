import pickle

import cobaya
import getdist
import numpy as np
import pytest
from cobaya.likelihoods.planck_2018_highl_plik.TTTEEE import TTTEEE

from mflikeplik.planck.parameters import FIDUCIAL
from mflikeplik.results.chains import names
from mflikeplik.results.chains.best_fit import load_best_fit
from mflikeplik.results.chains.load import load_chain
from mflikeplik.support.errors import InputError
from support.chains import draw, write_cobaya, write_cosmomc

XY = {"x": (1.0, 0.1), "y": (-2.0, 3.0)}


def run_cobaya(root, **options):
    """A real run on a unit Gaussian in x and y."""
    prior = {"prior": {"min": -20, "max": 20}, "ref": 0.0, "proposal": 2}
    info = {
        "likelihood": {"bell": "lambda x, y: -(x**2 + y**2) / 2"},
        "params": {"x": prior, "y": prior},
        "sampler": {"mcmc": {"seed": 1, "Rminus1_stop": 0, "max_samples": 1000} | options},
        "output": str(root),
    }
    return cobaya.run(info)[1]


def post(root, suffix, **options):
    add = {"params": {suffix: {"derived": "lambda x: 2 * x"}}}
    cobaya.run({"output": str(root), "post": {"suffix": suffix, "add": add, **options}})
    return root.with_name(f"{root.name}.post.{suffix}")


def test_planck_chain_gives_what_getdist_and_its_loader_give(shared, monkeypatch, tmp_path):
    root = shared / "planck/chain/compare_devel_drag"
    monkeypatch.setattr(getdist, "cache_dir", str(tmp_path))
    expected = getdist.loadMCSamples(str(root), settings={"ignore_rows": 0.3}, no_cache=True)
    chain = load_chain(root)
    assert len(chain.weights) == expected.numrows
    assert len(chain.sampled) == 27
    for name in [*chain.sampled, "H0", "chi2__planck_2018_highl_plik.TTTEEE"]:
        assert chain.estimate(name) == pytest.approx((expected.mean(name), expected.std(name)))
    assert chain.r_minus_1 == pytest.approx(expected.getGelmanRubin())
    assert chain.setup.priors["gal545_A_217"].std() == 20
    assert chain.setup.limits["xi_sz_cib"] == (0, 1)


def test_burn_in_is_removed_once_through_post_processing(tmp_path):
    root = tmp_path / "run"
    run_cobaya(root)
    trimmed = post(root, "trimmed", skip=0.3)
    expected = load_chain(root)
    assert len(expected.weights) == 700
    for descendant in (trimmed, post(trimmed, "again"), post(root, "whole")):
        assert load_chain(descendant).varied["x"] == pytest.approx(expected.varied["x"])


def test_single_file_r_minus_1_is_near_cobayas_own(tmp_path):
    sampler = run_cobaya(tmp_path / "run", learn_every=1000, learn_proposal=False)
    sampler.check_convergence_and_learn_proposal()
    chain = load_chain(tmp_path / "run", burn_in=0.2)
    assert chain.r_minus_1 == pytest.approx(sampler.Rminus1_last, rel=0.15)


def test_drifting_chain_has_a_large_r_minus_1(tmp_path):
    columns = draw(XY)
    assert load_chain(write_cobaya(tmp_path / "still", columns)).r_minus_1 < 0.1
    columns["x"] += np.linspace(0, 1, 400)
    assert load_chain(write_cobaya(tmp_path / "drift", columns)).r_minus_1 > 1


def test_tempered_chain_is_cooled_once(tmp_path):
    root = tmp_path / "hot"
    run_cobaya(root, temperature=3)
    ours, cobayas = load_chain(root), load_chain(post(root, "cooled", skip=0.3))
    assert ours.varied["x"].std() > 1.5
    assert ours.estimate("x").error == pytest.approx(1, abs=0.15)
    assert ours.estimate("x") == pytest.approx(cobayas.estimate("x"), rel=1e-4)
    for path in tmp_path.glob("hot.post.cooled.*"):
        path.rename(tmp_path / path.name.replace("hot.post.cooled", "final"))
    assert load_chain(tmp_path / "final").estimate("x") == cobayas.estimate("x")


def test_output_that_is_a_folder(tmp_path):
    run_cobaya(f"{tmp_path}/run/", max_samples=20)
    assert len(load_chain(tmp_path / "run", burn_in=0).weights) == 20


def test_nested_samples_have_no_burn_in(tmp_path):
    chain = load_chain(write_cobaya(tmp_path / "a", draw(XY), sampler={"polychord": None}))
    assert len(chain.weights) == 400
    assert chain.r_minus_1 is None


@pytest.mark.parametrize(
    ("companions", "rows"),
    [
        ({}, 280),
        ({"properties_ini": "burn_removed=T\n"}, 400),
        ({"properties_ini": "burn_removed = F\n"}, 280),
        ({"inputparams": "action = 1\nredo_skip = 0.3\n"}, 400),
        ({"inputparams": "action = 0\nredo_skip = 0.3\n"}, 280),
    ],
)
def test_cosmomc_burn_in(tmp_path, companions, rows):
    assert len(load_chain(write_cosmomc(tmp_path / "a", draw(XY), **companions)).weights) == rows


def test_cosmomc_priors_and_fixed_values(tmp_path):
    columns = draw({"kgal100": (9, 2), "aps100": (250, 20), "chi2_plik*": (2360, 6)})
    ranges = "kgal100 0 50\naps100 0.0E+00 0.4E+03\nnnu 3.046 3.046\nchi2_plik N N\n"
    root = write_cosmomc(tmp_path / "a", columns, ranges=ranges)
    assert load_chain(root).setup.priors == {}
    chain = load_chain(write_cosmomc(root, columns, inputparams="prior[kgal100] = 8.6 2\n"))
    assert chain.sampled == ["gal545_A_100", "ps_A_100_100"]
    assert chain.setup.priors["gal545_A_100"].mean() == 8.6
    assert chain.setup.priors["ps_A_100_100"].support() == (0, 400)
    assert chain.fixed == {"nnu": 3.046}
    assert chain.setup.chi2_columns == {"plik": "chi2_plik"}


def test_cosmomc_names_agree_with_cobayas_renames():
    params = TTTEEE.get_defaults()["params"]
    assert set(params) == names.NUISANCE
    renamed = {e["renames"]: n for n, e in params.items() if isinstance(e, dict) and "renames" in e}
    assert len(renamed) == 27
    assert {alias: names.standard_name(alias) for alias in renamed} == renamed


def test_plancks_best_fit_has_all_47_nuisance_parameters_on_our_scale(shared):
    fit = load_best_fit(shared / "planck/bestfit/base_plikHM_TTTEEE_lowl_lowE")
    ours = {name: fit.values[name] for name in FIDUCIAL}
    assert ours == pytest.approx(FIDUCIAL, rel=1e-3, abs=4e-4)
    assert fit.values["theta_MC_100"] == 1.04092


@pytest.mark.parametrize("name", ["a", "a.", "a.1.txt", "a.updated.yaml", ""])
def test_ways_to_name_a_chain(tmp_path, name):
    root = write_cobaya(tmp_path / "a", draw(XY))
    assert load_chain(tmp_path / name).name == str(root)


def test_neighbours_are_not_mixed_in(tmp_path):
    root = write_cobaya(tmp_path / "a", draw(XY))
    write_cobaya(tmp_path / "a.post.b", draw(XY))
    write_cosmomc(tmp_path / "a_b", draw(XY))
    assert load_chain(root).file_lengths == (280,)
    with pytest.raises(InputError, match=r"Name one of: .*a\.post\.b"):
        load_chain(tmp_path)


def test_a_line_that_is_still_being_written_is_left_out(tmp_path):
    root = write_cobaya(tmp_path / "a", draw(XY))
    with (tmp_path / "a.1.txt").open("a") as file:
        file.write("1 0 1.0 -2")
    (tmp_path / "a.2.txt").touch()
    assert load_chain(root, burn_in=0).file_lengths == (400,)


def test_constant_and_nan_columns(tmp_path):
    columns = draw(XY) | {"stuck": np.full(400, 0.1), "zero": np.zeros(400)}
    columns["broken"] = np.full(400, np.nan)
    chain = load_chain(write_cobaya(tmp_path / "a", columns, params={"broken": {"derived": True}}))
    assert list(chain.varied) == chain.sampled == ["x", "y"]
    assert chain.fixed == {"stuck": 0.1, "zero": 0}
    assert chain.r_minus_1 < 0.1


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: lines[:2], "fewer than two samples"),
        (lambda lines: lines[:1] + lines[1:2] * 9, "the same point"),
        (lambda lines: lines[1:], "does not name the parameters"),
        (lambda lines: [*lines, "1 0 3\n"], "damaged"),
        (lambda lines: [*lines, "1 0 nan 3\n"], "x is not finite"),
        (lambda lines: [*lines, "-1 0 1 3\n"], "negative"),
        (lambda lines: [lines[0], "1 0 1 2 3\n"], "has 5 columns"),
        (lambda lines: [], "no samples yet"),
    ],
)
def test_bad_sample_files(tmp_path, edit, message):
    root, file = write_cobaya(tmp_path / "a", draw(XY)), tmp_path / "a.1.txt"
    file.write_text("".join(edit(file.read_text().splitlines(keepends=True))))
    with pytest.raises(InputError, match=message):
        load_chain(root)


def test_no_pickle_is_touched_and_no_lambda_is_run(tmp_path, monkeypatch):
    for function in ("load", "loads", "dump"):
        monkeypatch.setattr(pickle, function, lambda *_: pytest.fail("pickle was used"))
    failing = "lambda x=1 / 0: x"
    params = {"z": {"value": failing, "derived": False}}
    chain = load_chain(write_cobaya(tmp_path / "a", draw(XY), params=params, prior={"p": failing}))
    assert chain.estimate("x").mean == pytest.approx(1, abs=0.05)
    assert chain.setup.joint_priors == ("p",)
