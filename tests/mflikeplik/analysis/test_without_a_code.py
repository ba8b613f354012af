"""Best fits, profiles, evidences and tensions of posteriors that are known in closed form."""

from pathlib import Path

import cobaya
import numpy as np
import pytest
import yaml
from getdist import loadMCSamples
from scipy.stats import norm

import mflikeplik
from mflikeplik.cli import main
from mflikeplik.results.analysis.intervals import allowed
from mflikeplik.results.analysis.maximum import maximize
from support.linear_runs import write_gaussian_chain

STORED = Path(__file__).parents[1] / "stored/results_v1"
WIDE = {"prior": [-20, 20]}
TILTED = "lambda x, y: -((x - 1)**2 + (y - x)**2) / 2"


def chain(root, likelihoods, params=None, count=1500, **blocks):
    info = {"likelihood": likelihoods, "params": params or {"x": WIDE, "y": WIDE}, **blocks}
    write_gaussian_chain(info, root, count, seed=len(root))
    return mflikeplik.open_chain(root)


def result(name):
    return yaml.safe_load(Path(name).read_text())


# From table X of Feldman and Cousins (1998): a unit Gaussian whose mean cannot be negative.
@pytest.mark.parametrize(
    ("measured", "expected"),
    [
        (-2.0, [(0, 0.07), (0, 0.40), (0, 0.62)]),
        (-1.0, [(0, 0.27), (0, 0.81), (0, 1.10)]),
        (0.0, [(0, 1.00), (0, 1.64), (0, 1.96)]),
        (1.5, [(0.56, 2.50), (0.22, 3.14), (0, 3.46)]),
        (2.0, [(1.00, 3.00), (0.58, 3.64), (0.35, 3.96)]),
    ],
)
def test_beside_a_bound_the_intervals_are_feldman_and_cousins(measured, expected):
    info = {
        "likelihood": {"toy": f"lambda x, y: -((x - {measured})**2 + (y - x)**2) / 2"},
        "params": {"x": {"prior": [0, 20], "ref": 1, "proposal": 1}, "y": WIDE | {"proposal": 1}},
        "sampler": {"mcmc": {"max_samples": 500, "seed": 1, "measure_speeds": False}},
    }
    cobaya.run(info, output="chain")
    found = mflikeplik.open_chain("chain").profile("x")
    assert found.bounds == [0]
    assert np.array(list(found.intervals.values())) == pytest.approx(np.array(expected), abs=0.01)


def test_an_interval_that_the_profile_does_not_close_is_open():
    values = np.linspace(-3, 1.5, 10)
    found = {level: own for level, (own,) in allowed(values, values**2, []).items()}
    assert found["68%"] == pytest.approx((-1, 1), abs=1e-3)
    assert found["95%"].upper is None


def sampled(likelihood, params):
    options = {"max_samples": 1500, "seed": 1, "measure_speeds": False, "Rminus1_stop": 0}
    options |= {"max_tries": np.inf, "learn_proposal": False}
    info = {"likelihood": {"toy": likelihood}, "params": params, "sampler": {"mcmc": options}}
    cobaya.run(info, output="chain")
    return mflikeplik.open_chain("chain")


def test_a_profile_follows_every_mode_of_the_chain(capsys):
    modes = "lambda x: -min(((x - 1) / 0.1)**2, 1.2 + ((x + 2) / 0.05)**2) / 2"
    chain = sampled(modes, {"x": {"prior": [-3, 2], "ref": 1, "proposal": 2}})
    found, reach = chain.profile("x"), 0.05 * (3.8415 - 1.2) ** 0.5
    assert np.ravel(found.allowed["68%"]) == pytest.approx([0.9, 1.1], abs=0.005)
    expected = [-2 - reach, -2 + reach, 0.804, 1.196]
    assert np.ravel(found.allowed["95%"]) == pytest.approx(expected, abs=0.005)
    assert not found.unresolved
    assert main(["profile", "chain", "x", "--values", "0", "2", "--no-plots"]) == 0
    assert "The intervals may be wrong" in capsys.readouterr().out


def test_a_profile_finds_the_edge_of_a_plateau():
    chain = sampled("lambda x: -(10**x / 0.1)**2 / 2", {"x": {"prior": [-8, 2], "proposal": 2}})
    found = chain.profile("x")
    assert found.parabola_miss > 0.5
    # Between the limits for Delta chi2 = 2.71, beside a bound, and 3.84.
    assert np.log10(0.164) < found.intervals["95%"].upper < np.log10(0.198)


def test_the_maximum_of_a_tabulated_likelihood_is_found_in_a_corner_of_the_prior():
    def stepped(x):
        return np.array([-np.sum((np.round(x, 2) - [-1, 3, 0.4]) ** 2) / 2 - (x[2] - x[0]) ** 2])

    bounds = np.array([[0, 5], [0, 2], [-np.inf, np.inf]])
    found = maximize(stepped, [np.array([2.0, 1, 1])], np.eye(3) + 0.3, bounds)
    assert found == pytest.approx([0, 2, 0.4 / 3], abs=0.03)


def test_the_best_fit_is_read_by_getdist_and_says_what_it_costs(capsys):
    chain("a", {"toy": TILTED})
    assert main(["bestfit", "a"]) == 0
    assert "its model is evaluated itself" in capsys.readouterr().err
    assert result("a.bestfit.yaml")["minuslogpost"] == pytest.approx(np.log(1600), abs=1e-4)
    best = loadMCSamples("./a", no_cache=True).getBestFit().getParamDict()
    assert [best["x"], best["y"]] == pytest.approx([1, 1], abs=0.01)
    assert main(["bestfit", "a"]) == 0
    Path("a.bestfit.yaml").unlink()
    assert main(["bestfit", "a"]) == 1
    assert "--force" in capsys.readouterr().err


def test_delta_chi2_and_the_bayes_factor_of_a_nested_model_but_not_of_other_data(capsys):
    chain("wide", {"toy": TILTED})
    chain("nested", {"toy": TILTED}, {"x": 0, "y": WIDE})
    chain("other", {"toy": TILTED.replace("- 1", "- 2")})
    for command in ("bestfit", "evidence"):
        assert main([command, "other", "wide", "nested"]) == 0
        assert "other and nested are not compared" in capsys.readouterr().out
        assert "against" not in result(f"other.{command}.yaml")
    assert result("wide.bestfit.yaml")["against"]["delta_chi2"] == pytest.approx(-1, abs=1e-3)
    against = result("wide.evidence.yaml")["against"]
    assert against["log_bayes_factor"] == pytest.approx(np.log(1 / 40 / norm.pdf(1)), abs=0.03)
    assert list(against["depends_on"]) == ["x"]


def test_an_external_prior_that_only_one_chain_has_is_normalized():
    chain("external", {"toy": TILTED}, prior={"soft": "lambda x: -x**2 / 18"})
    chain(
        "own", {"toy": TILTED}, {"x": {"prior": {"dist": "norm", "loc": 0, "scale": 3}}, "y": WIDE}
    )
    assert main(["evidence", "external", "own"]) == 0
    against = result("external.evidence.yaml")["against"]
    assert against["external_priors_correction"] > 1
    assert against["log_bayes_factor"] == pytest.approx(0, abs=0.05)


def test_a_tempered_chain_has_the_same_evidence():
    info = {
        "likelihood": {"toy": TILTED},
        "params": {name: WIDE | {"ref": 1, "proposal": 1} for name in "xy"},
        "sampler": {"mcmc": {"max_samples": 2000, "seed": 1, "temperature": 2, "Rminus1_stop": 0}},
    }
    cobaya.run(info, output="chain")
    found = mflikeplik.open_chain("chain").evidence()
    assert found.log_z == pytest.approx(np.log(2 * np.pi / 1600), abs=0.04)


def test_a_derived_parameter_is_profiled_and_the_figure_is_drawn():
    params = {"x": WIDE, "y": WIDE, "s": {"derived": "lambda x, y: x + y"}}
    chain("a", {"toy": TILTED}, params)
    assert main(["profile", "a", "s"]) == 0
    found = result("a.profile.s.yaml")
    assert found["delta_chi2"] == pytest.approx((np.array(found["values"]) - 2) ** 2 / 5, abs=0.01)
    assert min(found["delta_chi2"][0], found["delta_chi2"][-1]) >= 9
    assert Path("plots/profile_a_s.png").is_file()


def test_bad_requests_are_refused_with_the_cure(capsys):
    chain("a", {"toy": TILTED})
    for arguments, words in (
        (["profile", "a", "z"], "Name one of: x, y"),
        (["profile", "a", "x", "--values", "30"], "the priors exclude it"),
        (["robustness", "a"], "high-ell likelihoods"),
        (["tension", "a", "a"], "nearly the same data"),
    ):
        assert main(arguments) == 1
        assert words in capsys.readouterr().err
    path = Path("a.updated.yaml")
    path.write_text(path.read_text().replace("x - 1", "x - 3"))
    assert main(["bestfit", "a"]) == 1
    assert "have changed since the run" in capsys.readouterr().err


def test_a_chain_that_has_not_converged_is_a_warning(capsys):
    chain("a", {"toy": TILTED})
    header, table = Path("a.1.txt").read_text().split("\n")[0][2:], np.loadtxt("a.1.txt")
    np.savetxt("a.1.txt", table[np.argsort(table[:, 2])], header=header)
    assert main(["bestfit", "a"]) == 0
    assert "WARNING: a has not converged" in capsys.readouterr().out
    assert result("a.bestfit.yaml")["warnings"]


MEASUREMENTS = {
    "p": "lambda x: -(x - 1)**2 / 2",
    "q": "lambda x: -(x - 4)**2 / 2",
    "r": "lambda x: -(x - 2)**2 / 2",
}


@pytest.mark.parametrize(
    ("first", "second", "prior", "assumed"),
    [
        ("p", "q", WIDE, "independent"),
        ("p", "pq", WIDE, "nested"),
        ("pr", "qr", WIDE, "overlapping"),
        ("p", "q", {"prior": {"dist": "norm", "loc": 2, "scale": 1}}, "overlapping"),
    ],
)
def test_the_tension_is_that_of_the_data_which_differ_however_the_rest_are_shared(
    first, second, prior, assumed
):
    for root, names in (("a", first), ("bb", second)):
        chain(root, {name: MEASUREMENTS[name] for name in names}, {"x": prior}, count=5000)
    assert main(["tension", "a", "bb", "--no-plots"]) == 0
    found = result("a.tension.yaml")
    assert found["assumed"] == assumed
    assert found["sigma"] == pytest.approx(3 / 2**0.5, abs=0.12)
    assert found["sigma_error"] < 0.1
    if assumed == "independent":
        assert found["from_samples"] == pytest.approx(found["probability"], abs=0.01)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (["bestfit", "a", "bb"], "a.bestfit.yaml"),
        (["evidence", "a", "bb"], "a.evidence.yaml"),
        (["profile", "a", "x", "--no-plots"], "a.profile.x.yaml"),
        (["tension", "a", "bb", "--assume", "independent"], "a.tension.yaml"),
    ],
)
def test_a_result_has_all_keys_of_version_1(command, name):
    chain("a", {"toy": TILTED}, count=300)
    chain("bb", {"toy": TILTED}, {"x": 0, "y": WIDE}, count=300)
    assert main(command) == 0
    assert result(name).keys() >= result(STORED / name).keys()
