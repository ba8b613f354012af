"""Goodness of fit, parts of the data, their tension and mocks: against least squares by hand."""

from pathlib import Path

import cobaya
import numpy as np
import pytest
import yaml
from cobaya import get_model

import mflikeplik
from mflikeplik.cli import main
from mflikeplik.datasets.cuts import cut
from mflikeplik.planck.parameters import FIDUCIAL
from support.chains import table_rows
from support.datasets import sky_dls
from support.linear_runs import NAMES, linear_run, write_gaussian_chain

STORED = Path(__file__).parents[1] / "stored/results_v1"
FIXED_GAIN = {"A_planck": 1.0}


def result(name):
    return yaml.safe_load(Path(name).read_text())


def run(sky, root, count=1500, **options):
    info = linear_run(sky, **options)
    info["params"] |= FIXED_GAIN
    return write_gaussian_chain(info, root, count)


def least_squares(sky, keep):
    """The matrix from all bandpowers to the estimate of some, with that estimate and the data."""
    model = get_model(linear_run(sky))
    (like,) = model.likelihood.values()

    def predicted(x):
        model.logposterior([*x, 1.0])
        return like.model_vector(model.provider.get_Cl(), **FIDUCIAL | FIXED_GAIN)

    centre, data = predicted(np.zeros(3)), like.data
    slopes = np.transpose([(predicted(0.1 * e) - centre) / 0.1 for e in np.eye(3)])
    keep, weighted = keep(data), 0 * slopes
    weighted[keep] = np.linalg.solve(data.covariance[np.ix_(keep, keep)], slopes[keep])
    estimator = np.linalg.solve(slopes.T @ weighted, weighted.T)
    return estimator, estimator @ (data.bandpowers - centre), data


def chi2_between(sky, first, second):
    (a, of_a, data), (b, of_b, _) = (least_squares(sky, keep) for keep in (first, second))
    return (of_a - of_b) @ np.linalg.solve((a - b) @ data.covariance @ (a - b).T, of_a - of_b)


def kind(name):
    return lambda data: np.concatenate([[s.kind == name] * len(b) for s, b in data.bins.items()])


def everything(data):
    return data.ell > 0


def test_the_probability_counts_the_parameters_and_plot_reads_the_best_fit(sky, capsys):
    run(sky, "a", 300)
    run(sky, "b", 300, lmax=150)
    assert main(["bestfit", "a"]) == 0
    best = result("a.bestfit.yaml")
    whole = best["goodness"]["mflikeplik.TTTEEE"]["all"]
    assert whole["fitted"] == pytest.approx(3, abs=0.01)
    assert whole["chi2"] == pytest.approx(best["total_chi2"], abs=1e-6)
    assert [best["params"][n] for n in NAMES] == pytest.approx(
        least_squares(sky, everything)[1], abs=1e-4
    )
    capsys.readouterr()
    for arguments in ([sky, "--fit", "a", "b"], ["--coadded", "--fit", "a", "b", sky]):
        assert (
            main(["plot", *arguments, *(["--only", "TT_143x143"] if arguments[0] == sky else [])])
            == 0
        )
    _, own, _, other, _ = map(float, table_rows(capsys.readouterr().out)["all"])
    assert own == pytest.approx(whole["chi2"], abs=0.01)
    assert other > own


def test_each_part_has_its_least_squares_estimate_and_probability(sky):
    run(sky, "a", 300)
    assert main(["robustness", "a", "--split", "130"]) == 0
    found = result("a.robustness.yaml")
    parts = found["parts"]
    assert found.keys() >= result(STORED / "a.robustness.yaml").keys()
    assert len(parts) == 9
    for label, keep in (("TE alone", kind("TE")), ("ell < 130", lambda data: data.ell < 130)):
        estimator, values, data = least_squares(sky, keep)
        errors = np.diag(estimator @ data.covariance @ estimator.T) ** 0.5
        assert list(parts[label]["values"].values()) == pytest.approx(values, abs=2e-4)
        assert list(parts[label]["errors"].values()) == pytest.approx(errors, rel=0.01)
        assert parts[label]["chi2"] == pytest.approx(chi2_between(sky, keep, everything), abs=0.03)
    assert parts["no 217"]["bins"] == len(cut(data, commands="no 217").bandpowers) == 80


def test_a_lite_chain_is_split_by_band_too(sky):
    write_gaussian_chain(linear_run(sky, "mflikeplik.TTTEEE_lite"), "a", 300)
    parts = mflikeplik.open_chain("a").robustness(split=130)
    covariance = write_gaussian_chain(
        linear_run(sky, "mflikeplik.TTTEEE_lite", commands="no 143"), "b", 300
    )
    best = mflikeplik.open_chain("b").best_fit().params
    assert list(parts["no 143"].errors.values()) == pytest.approx(
        np.diag(covariance)[:3] ** 0.5, rel=0.03
    )
    assert parts["no 143"].values == pytest.approx({n: best[n] for n in NAMES}, abs=2e-4)


@pytest.mark.parametrize(
    ("options", "keep", "assumed"),
    [({"commands": "only EE"}, kind("EE"), "overlapping"), ({}, everything, "nested")],
)
def test_two_cuts_of_one_dataset_are_correlated_as_its_covariance_says(sky, options, keep, assumed):
    run(sky, "a", 4000, commands="only TT")
    run(sky, "b", 4000, **options)
    found = mflikeplik.open_chain("a").tension(mflikeplik.open_chain("b"))
    assert found.assumed == assumed
    assert found.significance.chi2 == pytest.approx(
        chi2_between(sky, kind("TT"), keep), rel=0.1, abs=0.15
    )


def test_a_mock_without_noise_has_its_best_fit_at_its_parameters_and_its_forecast_errors(sky):
    write_gaussian_chain(linear_run(sky), "a", 300)
    assert main(["bestfit", "a"]) == 0
    assert main(["mock", sky, "mock", "--fit", "a"]) == 0
    truth, forecast = result("a.bestfit.yaml")["params"], result("mock.mock.yaml")
    assert forecast.keys() >= result(STORED / "mock.mock.yaml").keys()
    assert mflikeplik.load_dataset("mock").reference.chi2 < 1e-8
    info = linear_run("mock")
    info["params"]["A_planck"] = {
        "prior": {"dist": "norm", "loc": truth["A_planck"], "scale": 0.0025}
    }
    covariance = write_gaussian_chain(info, "b", 300)
    best = mflikeplik.open_chain("b").best_fit()
    assert best.total_chi2 < 1e-4
    assert best.params == pytest.approx(truth, abs=1e-4)
    assert list(forecast["errors"].values()) == pytest.approx(np.diag(covariance) ** 0.5, rel=0.03)
    assert main(["mock", sky, "mock"]) == 1


def test_a_mock_from_spectra_has_noise_of_its_covariance_and_serves_as_a_dataset(sky, capsys):
    dls = sky_dls()
    table = np.column_stack([np.arange(len(dls["tt"])), dls["tt"], dls["te"], dls["ee"]])[2:]
    np.savetxt("spectra.txt", table, header="L TT TE EE")
    assert main(["mock", sky, "mock", "--spectra", "spectra.txt", "--seed", "5"]) == 0
    assert float(table_rows(capsys.readouterr().out)["amplitude_TT"][1]) < 0.05
    data = mflikeplik.load_dataset(sky)
    mocks = [mflikeplik.mock_dataset(data, dls, seed=seed) for seed in range(40)]
    np.testing.assert_allclose(mflikeplik.load_dataset("mock").bandpowers, mocks[5].bandpowers)
    assert np.mean([m.reference.chi2 for m in mocks]) == pytest.approx(len(data.ell), abs=9)
    like = mflikeplik.TTTEEE({"dataset": mocks[0]})
    assert -2 * like.loglike(dls, **FIDUCIAL) == pytest.approx(mocks[0].reference.chi2)


def test_a_dataset_object_is_run_and_opened_in_its_script(sky, capsys):
    run(sky, "a", 300)
    mock = mflikeplik.open_chain("a").mock(seed=1)
    info = linear_run(mock, "mflikeplik.TTTEEE_lite") | {"sampler": {"mcmc": {"max_samples": 200}}}
    cobaya.run(info, output="b")
    assert main(["bestfit", "b"]) == 1
    assert "an object in one" in capsys.readouterr().err
    chain = mflikeplik.open_chain("b", info=info)
    assert chain.best_fit().params["tilt"] == pytest.approx(
        0, abs=4 * chain.forecast().errors["tilt"]
    )


def test_export_writes_our_own_format_and_compare_a_table(sky):
    assert main(["export", sky, "copy", "--format", "native"]) == 0
    np.testing.assert_allclose(*(mflikeplik.load_dataset(n).covariance for n in (sky, "copy")))
    covariance = run(sky, "my_run", 4000)
    assert main(["compare", "my_run", "--latex", "--no-plots"]) == 0
    lines = Path("plots/table.tex").read_text().splitlines()
    assert r"Parameter & my\_run \\" in lines
    (row,) = (line for line in lines if "tilt" in line)
    assert float(row.split(r"\pm")[1].split("$")[0]) == pytest.approx(
        covariance[1, 1] ** 0.5, rel=0.1
    )


def test_a_command_may_name_a_whole_band(sky):
    data = mflikeplik.load_dataset(sky)
    assert {s[1:] for s in cut(data, commands="no 217").bins} == {
        (100, 100),
        (100, 143),
        (143, 143),
    }
    assert {s[1:] for s in cut(data, commands="only 143 GHz").bins} == {(143, 143)}
    with pytest.raises(mflikeplik.InputError, match="names a band other than"):
        cut(data, commands="no 353")
