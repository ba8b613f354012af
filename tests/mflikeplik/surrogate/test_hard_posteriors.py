"""A chain is the whole posterior, or its run says that it may not be."""

from pathlib import Path

import cobaya
import pytest
import yaml
from cobaya.log import LoggedError

from mflikeplik.cli import main
from support.hard_posteriors import CASES, Case


def run(case, sampler=(), likelihood=(), **theory):
    info = case.info(**theory) | {"output": "chain"}
    info["sampler"]["mcmc"].update(sampler)
    info["likelihood"].update(likelihood)
    finished = cobaya.run(info)[1]
    return case.misses(finished), yaml.safe_load(Path("chain.surrogate.yaml").read_text())


SLOW = dict.fromkeys(("switch_off", "bump_or_dip", "funnel", "log_height"), pytest.mark.slow)


@pytest.mark.parametrize("name", [pytest.param(name, marks=SLOW.get(name, ())) for name in CASES])
def test_the_chain_has_the_exact_means_and_errors(name, capsys):
    (shift, change), record = run(CASES[name], {"Rminus1_stop": 0.05})
    assert shift < 0.15
    assert change < 0.15
    assert record["coverage"]["check"] == "passed"
    assert record["coverage"]["weight_elsewhere"] < 0.03
    assert "Coverage check passed" in capsys.readouterr().out


def test_a_chain_that_lacks_a_mode_says_where_and_compare_and_reweight_repeat_it(capsys):
    as_text = {"other": "lambda u: np.logaddexp(-u**2 / 2, -(u - 40)**2 / 2)"}
    (_, change), record = run(CASES["far_modes"], {"Rminus1_stop": 0.2}, as_text, steer=False)
    assert change > 0.9
    assert record["coverage"]["check"] == "failed"
    assert record["coverage"]["weight_elsewhere"] == pytest.approx(0.5, abs=0.05)
    where = record["coverage"]["where"][0]
    assert where.startswith("u > ")
    assert where in capsys.readouterr().out.split("Coverage check FAILED")[1]
    for command in (
        ["compare", "chain", "--no-plots"],
        ["reweight", "chain", "--samples", "10"],
        ["compare", "chain.post.reweighted", "--no-plots"],
    ):
        assert main(command) == 0
        assert where in capsys.readouterr().out.split("WARNING: Coverage check FAILED")[1]


def test_a_search_that_runs_out_of_calls_stops():
    with pytest.raises(LoggedError, match=r"After 30 calls.*of the weight, most at"):
        run(CASES["switch_off"], max_calls=30)


def test_a_prior_that_the_calls_did_not_suffice_to_survey_is_in_doubt():
    _, record = run(CASES["gaussian"], {"max_samples": 300}, max_calls=15)
    assert "in doubt: distant parts of the prior" in record["coverage"]["where"]


def test_a_search_that_its_tolerance_lets_off_says_what_is_in_doubt(monkeypatch):
    monkeypatch.setattr("mflikeplik.surrogate.search.posterior_map.DOUBTFUL_ERROR", 1e-9)
    _, record = run(CASES["gaussian"], {"max_samples": 300}, tolerance=20)
    assert record["coverage"]["check"] == "failed"
    assert any(where.startswith("in doubt") for where in record["coverage"]["where"])


def test_a_chain_that_was_stopped_early_is_not_said_to_have_passed(capsys):
    _, record = run(CASES["plateau"], {"max_samples": 20})
    assert record["coverage"]["check"] != "passed"
    assert "may not be the whole posterior" in capsys.readouterr().out


def test_the_users_proposal_reaches_a_mode_that_the_search_would_not_climb_to():
    """It is a narrow box, with no slope around it."""
    case = Case(
        {"u": (-5, 995, 0.1, 6)}, other=lambda u: (-(u**2) / 2) * (abs(u - 10.2) > 0.7) + 0.0
    )
    (shift, change), record = run(case, {"Rminus1_stop": 0.05})
    assert max(shift, change) < 0.15 or record["coverage"]["check"] == "failed"
    assert change < 0.5
