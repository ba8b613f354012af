import numpy as np
import pytest
from scipy import stats

from mflikeplik.cli import main
from mflikeplik.results.chains.load import load_chain
from mflikeplik.results.chains.published import published_for
from mflikeplik.results.plots import posteriors, style
from support.chains import draw, table_rows, write_cobaya, write_cosmomc


@pytest.fixture
def compare(capsys):
    def run(*arguments):
        assert main(["compare", *map(str, arguments), "--burn-in", "0"]) == 0
        return capsys.readouterr().out

    return run


def test_shifts_and_ratios_across_codes_and_scales(tmp_path, compare):
    ours = draw(
        {"ombh2": (0.0225, 3e-4), "cosmomc_theta": (0.010412, 3e-6), "logA": (3.0, 0.01)}
        | {"ps_A_143_217": (30, 10)}
    )
    ours["As"] = 1e-10 * np.exp(ours.pop("logA"))
    theirs = {"omegabh2": (0.0224, 2e-4), "theta": (1.0409, 3e-4), "logA": (3.04, 0.02)}
    a = write_cobaya(tmp_path / "a", ours)
    b = write_cosmomc(tmp_path / "b", draw(theirs | {"aps143217": (40, 5)}))
    rows = table_rows(compare(a, b, "--no-plots"))
    assert rows["ombh2"] == ["0.022500", "0.000300", "0.022400", "0.000200", "+0.50", "1.500"]
    assert rows["theta_MC_100"][-2:] == ["+1.00", "1.000"]
    assert rows["logA"][-2:] == ["-2.00", "0.500"]
    assert rows["ps_A_143_217"][-2:] == ["-2.00", "2.000"]


def test_planck2018_is_the_reference_wherever_it_stands(tmp_path, compare):
    root = write_cobaya(tmp_path / "a", draw({"n_s": (0.9649 + 0.0022, 0.0088)}))
    output = compare("planck2018", root, "--no-plots")
    assert output == compare(root, "planck2018", "--no-plots")
    assert table_rows(output)["ns"][-2:] == ["+0.50", "2.000"]
    assert table_rows(compare("planck2018"))["H0"] == ["67.27", "0.60"]


@pytest.mark.parametrize(
    ("own", "name", "mean", "error"),
    [
        ("nnu", "nnu", 2.92, 0.19),
        ("nrun", "nrun", -0.006, 0.0067),
        ("Alens", "Alens", 1.18, 0.065),
        ("omegak", "omk", -0.044, 0.017),
    ],
)
def test_an_extension_meets_its_own_published_value(tmp_path, compare, own, name, mean, error):
    root = write_cosmomc(tmp_path / "a", draw({own: (mean + error, error), "ns": (0.96, 0.01)}))
    rows = table_rows(compare(root, "planck2018", "--no-plots"))
    assert rows[name][-2:] == ["+1.00", "1.000"]
    assert len(rows["ns"]) == 2  # Its LCDM value does not apply.


def test_a_model_without_published_values_says_so(tmp_path, compare):
    root = write_cobaya(tmp_path / "a", draw({"nnu": (3, 0.2), "Alens": (1, 0.1)}))
    output = compare(root, "planck2018", "--no-plots")
    assert "the chain varies nnu, Alens" in output
    assert len(table_rows(output)["nnu"]) == 2


def test_chi2_of_each_likelihood(tmp_path, compare):
    columns = {"x": np.arange(3.0), "chi2__high": np.array([9, 5, 7.0]), "chi2__low": np.ones(3)}
    columns["chi2"] = columns["chi2__CMB"] = columns["chi2__high"] + 1
    likelihood = {"high": None, "low": None}
    root = write_cobaya(
        tmp_path / "a", columns, likelihood=likelihood, minuslogpost=np.array([3, 1, 2])
    )
    rows = table_rows(compare(root, "--no-plots"))
    assert rows["high"] == ["7.00", "5.00"]
    assert rows["low"] == ["1.00", "1.00"]
    assert rows["total"] == ["8.00", "6.00"]
    assert "CMB" not in rows


@pytest.mark.parametrize("length", [2, 60])
def test_short_and_degenerate_chains_are_drawn(tmp_path, compare, length):
    (chains := tmp_path / "chains").mkdir()
    columns = draw({"ns": (0.96, 0.01), "A_sz": (5, 1)}, rows=length)
    columns |= {"tau": columns["ns"] / 20, "A_planck": np.ones(length)}
    params = {"A_sz": {"prior": [0, 10], "latex": r"\needslatex{A}"}}
    a = write_cobaya(chains / "a", columns, params=params)
    b = write_cosmomc(chains / "b", draw({"ns": (0.97, 0.01), "calPlanck": (1, 0.002)}))
    before = sorted(chains.iterdir())
    output = compare(a, b, "--out", tmp_path / "figures", "--format", "pdf")
    assert table_rows(output)["A_planck"][:2] == ["1", "fixed"]
    assert length > 2 or "R-1 unknown" in output
    for name in ("triangle", "nuisance"):
        assert (tmp_path / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    assert sorted(chains.iterdir()) == before


def test_contours_hold_68_and_95_percent(tmp_path):
    columns = draw({"ns": (0.96, 0.01), "tau": (0.05, 0.005)}, rows=20_000)
    chain = load_chain(write_cobaya(tmp_path / "a", columns))
    panel = posteriors.triangle({"a": chain}, ["ns", "tau"], {}).axes[1]
    for path, share in zip(panel.collections[-1].get_paths(), (0.95, 0.68), strict=True):
        radii = np.hypot(*((path.vertices - [0.96, 0.05]) / [0.01, 0.005]).T)
        assert radii.mean() == pytest.approx(stats.chi(2).ppf(share), rel=0.03)


def test_each_chains_own_prior_is_drawn(tmp_path):
    chains = {}
    for name, centre in (("a", 8.0), ("b", 10.0)):
        params = {"gal545_A_100": {"prior": {"dist": "norm", "loc": centre, "scale": 2}}}
        root = write_cobaya(tmp_path / name, draw({"gal545_A_100": (9, 1)}), params=params)
        chains[name] = load_chain(root)
    (panel,) = posteriors.nuisance_posteriors(chains, ["gal545_A_100"]).axes
    priors = [line.get_data() for line in panel.lines if line.get_linestyle() == ":"]
    for (x, y), centre in zip(priors, (8, 10), strict=True):
        assert y == pytest.approx(np.exp(-((x - centre) ** 2) / 8), abs=1e-4)
    assert r"\mu\mathrm{K}^2" in panel.get_xlabel()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--burn-in", "30"], "fraction"),
        (["--params", "w"], "No chain varies w"),
        (["--labels", "a", "b"], "needs 1 different"),
        (["nowhere/lcdm"], "There is no chain at 'nowhere/lcdm'"),
    ],
)
def test_bad_options(tmp_path, capsys, options, message):
    root = write_cobaya(tmp_path / "a", draw({"ns": (0.96, 0.01)}))
    assert main(["compare", str(root), *options]) == 1
    assert message in capsys.readouterr().err


def with_data(root, columns, *likelihoods, **params):
    columns = columns | {f"chi2__{name}": np.ones(len(columns["ns"])) for name in likelihoods}
    return write_cobaya(root, columns, params=params, likelihood=dict.fromkeys(likelihoods))


@pytest.mark.parametrize(
    ("likelihoods", "ns", "words"),
    [
        (["planck_2018_lensing.native"], ["0.9649", "0.0042"], "lowE + lensing, base"),
        (["planck_2018_lensing.clik", "bao.sdss_dr7_mgs"], ["0.9665", "0.0038"], "lensing + BAO"),
        (["bao.desi_dr2"], ["0.9649", "0.0044"], "Unlike those data, the chain has DESI"),
    ],
)
def test_the_published_values_are_those_of_the_chains_data(
    tmp_path, compare, likelihoods, ns, words
):
    root = with_data(tmp_path / "a", draw({"ns": (0.96, 0.01)}), *likelihoods)
    output = compare(root, "planck2018", "--no-plots")
    assert table_rows(output)["ns"][2:4] == ns
    assert words in output


LOW_ELL = {"planck_2018_lowl.TT": {"lmin": 2, "lmax": 29}, "mflikeplik.LowEE": None}
NATIVE_LITE = "planck_2018_highl_plik.TTTEEE_lite_native"


def description(tmp_path, likelihoods, **info):
    """What is said of a chain with these likelihoods, after the name of the published model."""
    root = write_cobaya(tmp_path / "a", draw({"ns": (0.96, 0.01)}), likelihood=likelihoods, **info)
    return published_for(load_chain(root)).description.partition("base LCDM.")[2].strip()


@pytest.mark.parametrize(
    ("likelihoods", "said"),
    [
        ({"mflikeplik.TTTEEE": {"commands": None, "lmax": None}}, ""),
        ({NATIVE_LITE: {"dataset_params": {"use_cl": "tt te ee"}}}, ""),
        (
            {"high": {"class": "mflikeplik.TTTEEE"}, "H0.riess2020": {"lmax": 30}},
            "Unlike those data, the chain has H0.riess2020.",
        ),
        ({"mflikeplik.TT": None}, "The chain has no TTTEEE likelihood."),
        (
            {"mflikeplik.TTTEEE_lite": {"commands": "no TE", "lmax": 1000}},
            "The chain cuts the spectra: lmax 1000, no TE.",
        ),
        (
            {NATIVE_LITE: {"dataset_params": {"use_cl": "tt", "bins_for_L_range": "0 650"}}},
            "The chain cuts the spectra: use_cl tt, bins_for_L_range 0 650.",
        ),
        (
            {"mflikeplik.TTTEEE_lite": {"dataset_params": {"use_bins": [0, 1]}}},
            "The chain cuts the spectra: use_bins 0 1.",
        ),
        (
            {"mflikeplik.TTTEEE": None, "planck_2018_lowl.TT": {"lmin": 10, "lmax": 29}},
            "The chain cuts the spectra: lmin 10 in planck_2018_lowl.TT.",
        ),
        (
            {"planck_2018_highl_plik.TTTEEE": None, "planck_2018_lowl.EE_sroll2": None},
            "Unlike those data, the chain has SRoll2.",
        ),
        (
            {"planck_NPIPE_highl_CamSpec.TTTEEE": None},
            "Unlike those data, the chain has CamSpec.",
        ),
    ],
)
def test_other_spectra_than_the_published_ones_are_named(tmp_path, likelihoods, said):
    assert description(tmp_path, LOW_ELL | likelihoods) == said


@pytest.mark.parametrize(
    ("low_ell", "absent"),
    [
        ({}, "TT or EE"),
        ({"planck_2018_lowl.TT_clik": None}, "EE"),
        ({"lowl": {"class": "planck_2018_lowl.EE"}}, "TT"),
    ],
)
def test_an_absent_low_ell_likelihood_is_named(tmp_path, low_ell, absent):
    said = description(tmp_path, {"mflikeplik.TTTEEE": None} | low_ell)
    assert said == f"The chain has no low-ell {absent} likelihood."


def test_a_likelihood_that_post_removed_is_absent(tmp_path):
    post = {"remove": {"likelihood": {"mflikeplik.LowEE": None}}}
    said = description(tmp_path, {"mflikeplik.TTTEEE": None} | LOW_ELL, post=post)
    assert said == "The chain has no low-ell EE likelihood."


def test_the_data_of_a_cosmomc_chain(tmp_path):
    chi2 = {f"chi2_{name}*": (9, 1) for name in ("plik", "lowl", "prior", "CMB")}
    inputs = "clik_data_plik = data/hi_l/plik/plik_rd12_HM_v22_TT.clik\n"
    root = write_cosmomc(tmp_path / "a", draw({"ns": (0.96, 0.01)} | chi2), inputparams=inputs)
    assert published_for(load_chain(root)).description.endswith(
        "base LCDM. The chain has no TTTEEE likelihood. The chain has no low-ell EE likelihood."
    )


@pytest.mark.parametrize("name", ["theta_s_1e2", "theta_s_100", "100*theta_s"])
def test_class_theta_is_of_lcdm_and_is_not_theta_mc(tmp_path, compare, name):
    root = write_cobaya(tmp_path / "a", draw({name: (1.0418, 3e-4), "h": (0.6787, 0.006)}))
    output = compare(root, "planck2018", "--no-plots")
    assert "the chain varies" not in output
    assert table_rows(output)["theta_s_100"] == ["1.041800", "0.000300"]
    assert table_rows(output)["H0"][-2:] == ["+1.00", "1.000"]


def test_points_of_evaluate_are_no_posterior(tmp_path, capsys):
    root = write_cobaya(tmp_path / "a", draw({"ns": (0.96, 0.01)}), sampler={"evaluate": None})
    assert main(["compare", str(root), "--no-plots"]) == 1
    assert "`evaluate`, which are not samples" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("labels", "drawn"),
    [
        ([r"$\Lambda$CDM"], r"$\Lambda$CDM"),
        ([r"free N_\mathrm{eff}"], r"free $N_\mathrm{eff}$"),
        ([r"$\needslatex{A}$"], r"\$\needslatex{A}\$"),
        ([r"my_run in C:\chains"], r"my_run in C:\chains"),
        (["5$"], r"5\$"),
        ([], r"a\$b\$"),
    ],
)
def test_a_label_is_mathematics_where_it_parses(tmp_path, compare, monkeypatch, labels, drawn):
    figures = []
    monkeypatch.setattr(style, "save", lambda figure, path: figures.append(figure))
    root = write_cobaya(tmp_path / "a$b$", draw({"ns": (0.96, 0.01)}))
    compare(root, *(["--labels", *labels] if labels else []))
    figures[0].savefig(tmp_path / "triangle.png")
    assert [text.get_text() for text in figures[0].legends[0].get_texts()] == [drawn]


def test_dark_energy_meets_desis_values(tmp_path, compare):
    columns = draw({"ns": (0.96, 0.01), "w": (-0.579, 0.088), "wa": (-1.09, 0.29)})
    root = with_data(
        tmp_path / "a", columns, "planck_2018_lensing.native", "bao.desi_dr2", "sn.union3"
    )
    rows = table_rows(compare(root, "planck2018", "--no-plots"))
    assert (rows["w"][-2], rows["wa"][-1]) == ("+1.00", "1.000")


def test_a_parameter_that_piles_up_at_its_priors_edge_has_a_limit(tmp_path, compare):
    half = stats.halfnorm.ppf((np.arange(4000) + 0.5) / 4000)
    columns = draw({"ns": (0.96, 0.01)}, rows=4000) | {"mnu": 0.05 * half, "x": 10 - half}
    columns["flat"] = np.linspace(0, 1, 4000)
    priors = {"mnu": [0, 5], "x": [0, 10], "flat": [0, 1], "ns": [0.9, 1.1]}
    params = {name: {"prior": prior} for name, prior in priors.items()}
    root = with_data(tmp_path / "a", columns, "planck_2018_lensing.native", "bao.x", **params)
    output = compare(root, "planck2018", "--no-plots")
    limits = [line.split()[1:] for line in output.splitlines() if line.startswith("95%")]
    assert limits == [["mnu", "<", "0.0979", "0.120", "0.816"], ["x", ">", "8.04"]]


def test_r_minus_1_is_first_the_samplers_own(tmp_path, compare):
    root = write_cobaya(tmp_path / "a", draw({"ns": (0.96, 0.01)}))
    (tmp_path / "a.checkpoint").write_text("sampler: {mcmc: {Rminus1_last: 0.0171}}")
    assert "R-1 = 0.0171 when the sampler last measured it" in compare(root, "--no-plots")


def test_a_figure_credits_its_published_values_to_their_source(tmp_path):
    root = write_cobaya(tmp_path / "a", draw({"w": (-0.7, 0.1), "wa": (-1, 0.3)}))
    assert (
        main(["compare", str(root), "planck2018", "--out", str(tmp_path), "--format", "svg"]) == 0
    )
    assert "DESI DR2, published" in (tmp_path / "triangle.svg").read_text()


def test_a_chain_on_other_data_or_with_fixed_parameters_is_told_so(tmp_path):
    likelihood = {"mflikeplik.TT": {"dataset": "out/dataset", "bandpowers": None}}
    columns = draw({"ns": (0.9, 0.05)})
    root = write_cobaya(tmp_path / "a", columns, params={"tau": 0.05}, likelihood=likelihood)
    description = published_for(load_chain(root)).description
    assert "The chain fixes tau. Its spectra are those of out/dataset." in description
