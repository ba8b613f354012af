"""Chains of other samplers, and Cobaya's as people copy, pack and save them again."""

import bz2
import gzip
import lzma

import cobaya
import numpy as np
import pytest
from cobaya.likelihood import Likelihood
from cobaya.theory import Theory

from mflikeplik.results.chains import cobaya_files, report
from mflikeplik.results.chains.load import load_chain
from mflikeplik.results.chains.published import published_for
from mflikeplik.support.errors import InputError
from support.chains import draw, write_cobaya, write_cosmomc

XY = {"x": (1.0, 0.1), "y": (-2.0, 3.0)}

# A derived parameter stands before a sampled one, and a fixed one has no column.
LOG_PARAM = """#-----CLASS v3.2.0 (branch: master, hash: 0)-----
data.experiments=['Planck_highl_TTTEEE', 'Planck_lowl_EE', "Planck_lowl_TT", 'Planck_lensing']
data.parameters['omega_b']     = [2.2, 0.5, None, 0.015, 0.01, 'cosmo']  # 100 times
data.parameters['100*theta_s'] = [1.04, -1, -1, 3e-4, 1, 'cosmo']
#data.parameters['n_s']        = [0.96, None, None, 0.004, 1, 'cosmo']
data.parameters['A_s']         = [0, None, None, 0, 10**-9, 'derived']
data.parameters['calib_217T']  = [998, 0, 3000, 0, 0.001, 'nuisance']
data.parameters["calib_100T"]  = [999, 0, 3000, 0.6, 1./1000, 'nuisance']
data.cosmo_arguments['tau_reio'] = 0.054
data.cosmo_arguments['sBBN file'] = data.path['cosmo']+'/bbn/sBBN.dat'
"""
STORED = {
    "omega_b": (2.236, 0.015),
    "100theta_s": (1.0418, 3e-4),
    "calib_100T": (999.7, 0.6),
    "A_s": (2.1, 0.03),
}
LABELS = [r"10^{-2}\omega_{b }", r"100\theta_{s }", "10^{-3}calib_{100T }", "10^{-9}A_{s }"]


def rows_of(moments, **options):
    columns = list(draw(moments, **options).values())
    minuslogpost = np.random.default_rng(1).normal(1400, 3, len(columns[0]))
    return np.column_stack([np.ones(len(minuslogpost)), minuslogpost, *columns])


@pytest.fixture
def montepython(tmp_path):
    (folder := tmp_path / "monte").mkdir()
    (folder / "log.param").write_text(LOG_PARAM)
    names = "".join(f"{name} \t {label} \n" for name, label in zip(STORED, LABELS, strict=True))
    (folder / "2020-01-31_400_.paramnames").write_text(names)
    np.savetxt(folder / "2020-01-31_400__1.txt", rows_of(STORED), fmt="%.9e", delimiter="\t")
    return folder


def assert_unscaled(chain):
    assert chain.estimate("ombh2") == pytest.approx((0.02236, 0.00015))
    assert chain.estimate("theta_s_100") == pytest.approx((1.0418, 3e-4))
    assert chain.estimate("calib_100T") == pytest.approx((0.9997, 0.0006))
    assert chain.estimate("logA").mean == pytest.approx(np.log(21), abs=2e-4)


@pytest.mark.parametrize(
    "name",
    ["", "log.param", "2020-01-31_400_", "2020-01-31_400__1.txt", "2020-01-31_400_.paramnames"],
)
def test_montepythons_scales_are_applied(montepython, name):
    chain = load_chain(montepython / name, burn_in=0)
    assert_unscaled(chain)
    assert chain.sampled == ["ombh2", "theta_s_100", "calib_100T"]
    assert chain.fixed == pytest.approx({"calib_217T": 0.998, "tau": 0.054})
    assert chain.setup.limits["ombh2"] == (0.005, None)
    assert chain.setup.limits["theta_s_100"] == (None, None)
    said = published_for(chain).description
    assert said.endswith("lowE + lensing, base LCDM. The chain fixes tau.")
    assert "scales in MontePython's log.param to ombh2, calib_100T, As" in report.chain_summary(
        chain
    )


def test_montepython_needs_no_paramnames(montepython):
    (montepython / "2020-01-31_400_.paramnames").unlink()
    assert_unscaled(load_chain(montepython, burn_in=0))


def test_montepythons_files_under_other_names(montepython):
    (montepython / "2020-01-31_400_.paramnames").rename(montepython / "lcdm.paramnames")
    (montepython / "2020-01-31_400__1.txt").rename(montepython / "lcdm_1.txt")
    assert_unscaled(load_chain(montepython / "lcdm", burn_in=0))


def test_a_montepython_folder_counts_each_sample_once(montepython):
    first = (montepython / "2020-01-31_400__1.txt").read_text()
    with (montepython / "2020-02-01_800__1.txt").open("w") as restarted:
        restarted.write(f"{first}# After 400 accepted steps: update proposal\n")
        np.savetxt(restarted, rows_of(STORED, seed=1))
    np.savetxt(montepython / "2020-02-02_300__1.txt", rows_of(STORED, rows=300, seed=2))
    np.savetxt(montepython / "2020-01-30_10__1.txt", 2 * rows_of(STORED, rows=3))
    chain = load_chain(montepython, burn_in=0)
    assert chain.file_lengths == (800, 300)
    assert_unscaled(chain)
    assert "Left out 2020-01-30_10__1.txt, a trial" in report.chain_summary(chain)


def test_montepythons_nested_samples(montepython):
    for path in montepython.glob("2020*"):
        path.unlink()
    rows = rows_of(STORED)
    np.savetxt(montepython / "chain_NS__accepted.txt", rows[:, [0, 1, 2, 3, 5, 4]])
    (raw := montepython / "NS").mkdir()
    (raw / "monte.paramnames").write_text("calib_100T\nomega_b\n100*theta_s\nA_s")
    np.savetxt(raw / "monte-.txt", rows[:, [0, 1, 4, 2, 3, 5]])
    (raw / "monte-stats.dat").touch()
    for name in (montepython, raw, raw / "monte-.txt"):
        assert_unscaled(load_chain(name))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text.replace("0.01,", "__import__('os').getpid(),"), "line 3: omega_b"),
        (lambda text: text.replace("'derived'", "'cosmo'").replace("0, 10", "1, 10"), "columns"),
        (lambda text: text.replace("#data", "data"), "put calib_100T in different columns"),
        (lambda text: "", "has no data.parameters"),
    ],
)
def test_a_log_param_that_does_not_fit_is_refused(montepython, edit, message):
    (montepython / "log.param").write_text(edit(LOG_PARAM))
    with pytest.raises(InputError, match=message):
        load_chain(montepython)


def test_scaled_columns_without_their_scales_are_refused(montepython):
    (montepython / "log.param").unlink()
    with pytest.raises(InputError, match=r"omega_b .* MontePython .* log\.param"):
        load_chain(montepython)
    (montepython / "2020-01-31_400_.paramnames").unlink()
    with pytest.raises(InputError, match=r"MontePython.* log\.param"):
        load_chain(montepython / "2020-01-31_400__1.txt")


def test_a_scale_that_no_file_states_is_warned_of(tmp_path):
    chain = load_chain(write_cosmomc(tmp_path / "a", draw(STORED)), burn_in=0)
    table = report.parameter_table(chain)
    warned = [line.split()[1] for line in table.splitlines() if line.startswith("WARNING")]
    assert warned == ["ombh2", "logA", "calib_100T"]


@pytest.mark.parametrize("marker", [".stats", "_dead-birth.txt", "post_equal_weights.dat"])
def test_polychords_and_multinests_own_files(tmp_path, marker):
    rows = rows_of(XY)
    np.savetxt(tmp_path / "a.txt", rows)
    (tmp_path / "a.paramnames").write_text("x\ny\n")
    (tmp_path / f"a{marker}").touch()
    chain = load_chain(tmp_path / "a")
    assert chain.estimate("y") == pytest.approx(XY["y"])
    assert chain.minuslogpost == pytest.approx(rows[:, 1] / 2)
    assert chain.r_minus_1 is None


@pytest.mark.parametrize("direction", [1, -1])
def test_rows_sorted_by_likelihood_lose_no_tail_as_burn_in(tmp_path, direction):
    x = draw({"x": (0, 1)})["x"]
    x = x[np.argsort(direction * x**2)]
    chain = load_chain(write_cobaya(tmp_path / "a", {"x": x}, minuslogpost=x**2 / 2))
    assert chain.estimate("x").error == pytest.approx(1)
    assert "sorted by likelihood" in chain.burn_in


def test_other_samplers_of_cobayas(tmp_path):
    nested = write_cobaya(tmp_path / "a", draw(XY), sampler={"cobaya_multinest.MultiNest": None})
    assert len(load_chain(nested).weights) == 400
    unknown = write_cobaya(tmp_path / "b", draw(XY), sampler={"mine": None})
    assert "'mine' were taken for a Markov chain" in report.chain_summary(load_chain(unknown))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.txt", "#cosmological_parameters--h0\tprior\tpost\n0.7 1 -3\n", "CosmoSIS"),
        ("a.1.txt", "# weight minuslogpost x\n1 2 3\n", r"Cobaya.* a\.updated\.yaml"),
        ("a.h5", "", "emcee"),
        ("a.npy", "", "NumPy"),
        ("a.tar.gz", "", "Unpack it"),
    ],
)
def test_other_formats_are_refused_by_name(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        load_chain(tmp_path / name)


@pytest.mark.parametrize(
    ("header", "message"),
    [("cosmo--x cosmo--y prior post", "CosmoSIS"), ("x y weight logl", "x in column 1")],
)
def test_a_header_with_the_parameters_first_is_not_read_as_weights(tmp_path, header, message):
    root = write_cosmomc(tmp_path / "a", draw(XY))
    np.savetxt(tmp_path / "a_1.txt", rows_of(XY)[:, [2, 3, 0, 1]], header=header)
    with pytest.raises(InputError, match=message):
        load_chain(root)


def test_a_files_own_header_orders_its_columns(tmp_path):
    root = write_cosmomc(tmp_path / "a", draw(XY))
    np.savetxt(tmp_path / "a_1.txt", rows_of(XY)[:, [1, 0, 3, 2]], header="like weight y x")
    assert load_chain(root, burn_in=0).estimate("y") == pytest.approx(XY["y"])


def test_a_run_whose_name_ends_in_a_number_is_no_rank_of_its_neighbour(tmp_path):
    write_cosmomc(tmp_path / "a", draw(XY))
    np.savetxt(tmp_path / "a_2018.txt", rows_of({"x": (5, 1), "y": (0, 1)}))
    (tmp_path / "a_2018.paramnames").write_text("x\ny\n")
    assert load_chain(tmp_path / "a", burn_in=0).estimate("x") == pytest.approx(XY["x"])
    assert load_chain(tmp_path / "a_2018.txt", burn_in=0).estimate("x") == pytest.approx((5, 1))


def test_two_names_of_one_quantity_keep_their_own_columns(tmp_path):
    columns = draw({"theta": (5, 1), "theta_MC_100": (1.04, 0.01)})
    chain = load_chain(write_cosmomc(tmp_path / "a", columns), burn_in=0)
    assert chain.estimate("theta") == pytest.approx((5, 1))
    assert chain.estimate("theta_MC_100") == pytest.approx((1.04, 0.01))


@pytest.mark.parametrize("joined", [False, True])
def test_ranks_with_their_columns_in_another_order(tmp_path, joined):
    root, second = write_cobaya(tmp_path / "a", draw(XY)), rows_of(XY, seed=1)
    with (tmp_path / ("a.1.txt" if joined else "a.2.txt")).open("a") as file:
        np.savetxt(file, second[:, [0, 1, 3, 2]], header="weight minuslogpost y x")
    chain = load_chain(root)
    assert chain.file_lengths == (280, 280)
    assert chain.varied["y"][280:] == pytest.approx(second[120:, 3])


def test_ranks_with_other_columns_are_refused(tmp_path):
    root = write_cobaya(tmp_path / "a", draw(XY))
    np.savetxt(tmp_path / "a.2.txt", rows_of(XY), header="weight minuslogpost x z")
    with pytest.raises(InputError, match=r"Only one of .*a\.2\.txt and .* column 'y'"):
        load_chain(root)


@pytest.mark.parametrize("text", ["null\n...\n", "", "# nothing\n---\n~\n"])
def test_an_empty_input_yaml(tmp_path, text):
    root = write_cobaya(tmp_path / "a", draw(XY))
    (tmp_path / "a.input.yaml").write_text(text)
    assert load_chain(root, burn_in=0).estimate("y") == pytest.approx(XY["y"])


def pack(path, module=gzip, suffix=".gz", *, keep=False):
    packed = path.with_name(path.name + suffix)
    packed.write_bytes(module.compress(path.read_bytes()))
    if not keep:
        path.unlink()
    return packed


@pytest.mark.parametrize(("module", "suffix"), [(gzip, ".gz"), (bz2, ".bz2"), (lzma, ".xz")])
@pytest.mark.parametrize("write", [write_cobaya, write_cosmomc])
def test_a_run_with_every_file_compressed(tmp_path, write, module, suffix):
    root = write(tmp_path / "a", draw(XY))
    packed = [pack(path, module, suffix) for path in list(tmp_path.iterdir())]
    for name in (root, tmp_path, *packed):
        assert load_chain(name, burn_in=0).estimate("y") == pytest.approx(XY["y"])


def test_each_rank_counts_once_whether_compressed_or_not(tmp_path):
    root = write_cobaya(tmp_path / "a", draw(XY))
    pack(tmp_path / "a.1.txt", keep=True)
    np.savetxt(tmp_path / "a.2.txt", rows_of(XY, rows=100), header="weight minuslogpost x y")
    second = pack(tmp_path / "a.2.txt")
    assert load_chain(root, burn_in=0).file_lengths == (400, 100)
    second.write_bytes(second.read_bytes()[:-20])
    with pytest.raises(InputError, match=r"a\.2\.txt\.gz cannot be unpacked"):
        load_chain(root)
    second.rename(tmp_path / "a.2.txt.zst")
    with pytest.raises(InputError, match=r"a\.2\.txt\.zst is not compressed with gzip"):
        load_chain(root)
    (tmp_path / "a.2.txt.zst").unlink()
    write_cobaya(root, draw(XY, seed=1))
    with pytest.raises(InputError, match="hold different samples"):
        load_chain(root)


def with_row_numbers(text):
    lines = text.removeprefix("# ").replace(" ", ",").splitlines()
    return "".join(f"{index or ''},{line}\n" for index, line in enumerate(lines))


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.removeprefix("# ").replace(" ", ","),
        lambda text: text.removeprefix("# ").replace(" ", ";") + ";;;\n",
        lambda text: f"My chain\n\n{text}",
        lambda text: text.replace("e+0", "D+0").replace("e-0", "-00"),
        lambda text: text.rstrip(),
        with_row_numbers,
    ],
    ids=["commas", "semicolons", "title", "fortran", "no last newline", "pandas"],
)
def test_samples_saved_again(tmp_path, save):
    root, file = write_cobaya(tmp_path / "a", draw(XY)), tmp_path / "a.1.txt"
    file.write_text(save(file.read_text()))
    chain = load_chain(root, burn_in=0)
    assert chain.varied["x"] == pytest.approx(draw(XY)["x"])
    assert chain.varied["y"] == pytest.approx(draw(XY)["y"])


def test_a_last_number_that_is_cut_is_left_out_and_reported(tmp_path):
    root, file = write_cobaya(tmp_path / "a", draw(XY)), tmp_path / "a.1.txt"
    file.write_text(file.read_text()[:-2])
    chain = load_chain(root, burn_in=0)
    assert chain.file_lengths == (399,)
    assert "Left out the unfinished last line of a.1.txt" in report.chain_summary(chain)


@pytest.mark.parametrize("separator", [" ", ";"])
def test_decimal_commas_are_refused_with_their_cure(tmp_path, separator):
    root, file = write_cosmomc(tmp_path / "a", draw(XY)), tmp_path / "a_1.txt"
    file.write_text(file.read_text().replace(".", ",").replace(" ", separator))
    with pytest.raises(InputError, match=r"a_1\.txt is damaged at line 1: .* decimal point"):
        load_chain(root)


class Square(Theory):
    def get_can_support_params(self):
        return ["x"]

    def calculate(self, state, want_derived=True, **params):
        state["square"] = params["x"] ** 2

    def get_square(self):
        return self.current_state["square"]


class Bell(Likelihood):
    def get_requirements(self):
        return {"square": None}

    def logp(self, **params):
        return -self.provider.get_square() / 2


@pytest.mark.parametrize("key", [None, "external", "class"])
def test_a_theory_and_a_likelihood_that_were_classes_of_a_script(tmp_path, key):
    info = {
        "theory": {"square": {key: Square} if key else Square},
        "likelihood": {"bell": {key: Bell} if key else Bell},
        "params": {"x": {"prior": {"min": -9, "max": 9}, "ref": 0.0, "proposal": 2}},
        "sampler": {"mcmc": {"seed": 1, "Rminus1_stop": 0, "max_samples": 50}},
        "output": str(tmp_path / "a"),
    }
    samples = cobaya.run(info)[1].products()["sample"]
    chain = load_chain(tmp_path / "a", burn_in=0)
    assert chain.estimate("x").mean == pytest.approx(samples.mean()[0], abs=1e-6)
    assert chain.setup.likelihoods == (f"{__name__}.Bell",)
    # Cobaya would evaluate a string under `external`.
    theory = cobaya_files.read_info(tmp_path / "a.updated.yaml")["theory"]["square"]
    assert theory[key or "external"] == (f"{__name__}.Square" if key == "class" else True)


def test_python_tags_in_the_settings_are_not_run(tmp_path):
    root, settings = write_cobaya(tmp_path / "a", draw(XY)), tmp_path / "a.updated.yaml"
    with settings.open("a") as file:
        file.write(f"theory:\n  t: !!python/object/apply:os.mkdir ['{tmp_path}/made']\n")
    assert load_chain(root).sampled == ["x", "y"]
    assert not (tmp_path / "made").exists()
    settings.write_text(settings.read_text() + "theory: again\n")
    with pytest.raises(InputError, match=r"a\.updated\.yaml, line \d+: 'theory' is given twice"):
        load_chain(root)


def test_a_bound_that_cobaya_could_not_write_is_not_taken_for_one(tmp_path):
    params = {"y": {"prior": {"min": True, "max": 20}}, "f": True, "tau": "0.054"}
    chain = load_chain(write_cobaya(tmp_path / "a", draw(XY), params=params))
    assert chain.sampled == ["x", "y"]
    assert list(chain.setup.limits) == list(chain.setup.priors) == ["x"]
    assert chain.fixed == {"tau": 0.054}
