import shutil
import subprocess
import sys
import sysconfig
from dataclasses import replace
from importlib.metadata import version

import numpy as np
import pytest
import sacc

from mflikeplik import InputError, load_dataset
from mflikeplik.cli import main
from mflikeplik.commands import init
from mflikeplik.datasets.formats import native, theory_spectra
from mflikeplik.datasets.reference import model_of, plain_chi2, with_reference
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.results.difference import difference
from mflikeplik.results.plots.spectra import spectra_figure
from mflikeplik.results.residuals import Residuals
from mflikeplik.support.arrays import cl_from_dl
from mflikeplik.support.resources import RUN_FILES
from support.chains import draw, table_rows, write_cobaya

TT_143 = Spectrum("TT", 143, 143)


@pytest.fixture(scope="module")
def bundled():
    return load_dataset("bundled")


@pytest.fixture(scope="module")
def save(bundled, tmp_path_factory):
    def write(dataset):
        folder = tmp_path_factory.mktemp("dataset")
        point = bundled.reference
        native.write(with_reference(dataset, point.dls, point.nuisance), folder)
        return folder

    return write


@pytest.fixture(scope="module")
def small(bundled, save):
    """A folder with all 16 spectra between ell = 450 and 600."""
    part = bundled.select((bundled.ell > 450) & (bundled.ell < 600))
    return save(replace(part, provenance={"maps": "N\u00e6ss's\nown"}, approximation="A toy."))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments, code=0):
        assert main(list(map(str, arguments))) == code
        captured = capsys.readouterr()
        return captured.err if code else captured.out

    return command


def write_spectra(path, dls, order=("tt", "te", "ee"), first=2):
    table = np.column_stack([np.arange(len(dls["tt"])), *(dls[kind] for kind in order)])
    np.savetxt(path, table[first:], header=f"L {' '.join(order).upper()}")
    return path


def test_the_installed_command_fails_without_a_traceback():
    command = shutil.which("mflikeplik", path=sysconfig.get_path("scripts"))
    result = subprocess.run([command, "info", "nowhere"], capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.startswith("mflikeplik: error: ")
    assert "Traceback" not in result.stderr


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"mflikeplik {version('mflikeplik')}\n"


def test_a_folder_that_cannot_be_made_is_a_short_error(run, tmp_path):
    (tmp_path / "file").touch()
    assert "Not a directory" in run("init", "file/below", code=1)


def test_init_makes_writable_copies_and_keeps_edits(run, tmp_path, monkeypatch):
    shipped = shutil.copytree(RUN_FILES, tmp_path / "shipped")
    files = [path.relative_to(shipped) for path in shipped.rglob("*") if path.is_file()]
    for file in files:
        (shipped / file).chmod(0o444)
    monkeypatch.setattr(init, "RUN_FILES", shipped)
    run("init")
    for file in files:
        assert (tmp_path / "yaml" / file).read_bytes() == (shipped / file).read_bytes()
        assert (tmp_path / "yaml" / file).stat().st_mode & 0o200
    (tmp_path / "yaml/lcdm.yaml").write_text("mine")
    (tmp_path / "yaml/datagen/demo.yaml").unlink()
    output = run("init")
    assert output.count("Kept") == 1
    assert "Wrote 1 of" in output
    assert (tmp_path / "yaml/lcdm.yaml").read_text() == "mine"


def test_info(run, bundled):
    output = run("info", "bundled")
    assert bundled.approximation in output
    assert all(text in output for text in bundled.provenance.values())
    assert table_rows(output)["EE_100x217"] == ["505", "999", "55"]
    assert f"Self-check passed: chi2 = {bundled.reference.chi2:.4f}" in output


def test_info_fails_when_the_self_check_does(run, small, monkeypatch):
    data = load_dataset(small)
    wrong = replace(data, bandpowers=data.bandpowers * 1.001)
    monkeypatch.setattr("mflikeplik.commands.info.load_any", lambda _: wrong)
    assert "self-check fails" in run("info", small, code=1)


def test_sacc_reads_back_to_the_same_numbers_and_chi2(run, small):
    run("export", small, "out.fits")
    data, back = load_dataset(small), sacc.Sacc.load_fits("out.fits")
    assert np.array_equal(back.mean, data.bandpowers)
    assert np.array_equal(back.covariance.dense, data.covariance)
    assert back.metadata["approximation"] == "A toy."
    cmb = model_of(data).binned_cmb(data.reference.dls, data.reference.nuisance)
    for (kind, a, b), part in data.slices.items():
        data_type = {"TT": "cl_00", "TE": "cl_0e", "EE": "cl_ee"}[kind]
        spins = [0 if field == "T" else 2 for field in kind]
        tracers = (f"planck_{a}_s{spins[0]}", f"planck_{b}_s{spins[1]}")
        ell, _, rows = back.get_ell_cl(data_type, *tracers, return_ind=True)
        assert np.array_equal(rows, np.r_[part])
        assert np.array_equal(ell, data.ell[part])
        window = back.get_bandpower_windows(rows)
        cl = cl_from_dl(data.reference.dls[kind.lower()])
        assert window.weight.T @ cl[window.values] == pytest.approx(cmb[part], rel=1e-12)


def test_text_export_reads_back_to_the_same_numbers_and_chi2(run, small):
    run("export", small, "out")
    data, back = load_dataset(small), load_dataset("out")
    assert np.array_equal(back.bandpowers, data.bandpowers)
    chi2 = plain_chi2(back, data.reference.dls, data.reference.nuisance)
    assert chi2 == pytest.approx(data.reference.chi2, abs=1e-6)
    assert "Self-check: not possible" in run("info", "out")
    assert "the reference point of the bundled dataset" in run("plot", "out", "--no-plots")


def test_export_replaces_nothing(run, small, tmp_path):
    (tmp_path / "mine.fits").write_text("mine")
    assert "exists already" in run("export", small, "mine.fits", code=1)
    assert (tmp_path / "mine.fits").read_text() == "mine"


def test_export_without_the_sacc_library(run, small, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "sacc", None)
    assert "pip install" in run("export", small, "out", "--format", "sacc", code=1)
    assert not any(tmp_path.iterdir())


def test_diff_of_datasets_that_share_some_bins(run, small, bundled, save, tmp_path):
    keep = (bundled.ell > 520) & (bundled.ell < 700) & (np.arange(len(bundled.ell)) < 335)
    part = bundled.select(keep)
    other = replace(part, bandpowers=part.bandpowers + part.errors, covariance=4 * part.covariance)
    output = run("diff", small, save(other))
    rows = table_rows(output)
    assert rows["TT_143x143"] == ["9", "-0.5000", *["0.5000"] * 5]
    assert rows["all"][0] == "18"
    assert "TT_217x217" not in rows
    assert "differ by at most 0.0000" in output
    assert len(list(tmp_path.glob("plots/diff_*.png"))) == 3


def test_diff_follows_bins_and_not_positions(bundled):
    a, b = bundled.select(bundled.ell < 100), bundled.select(bundled.ell < 60)
    b = replace(b, covariance=np.diag(b.errors**2))
    shared = difference(a, b)
    assert not shared.shift.any()
    assert np.allclose(shared.correlations[1], np.eye(len(b.ell)))
    assert shared.correlations[0][0, 6] > 0.5  # the first bins of TT at 100 and 143 GHz
    with pytest.raises(InputError, match="share no bin"):
        difference(a, bundled.select(bundled.ell > 2400))


def test_plot_gives_chi2_of_each_spectrum_and_of_all(run, small, tmp_path):
    output = run("plot", small, "--only", "TT_143x143", "--format", "svg")
    data = load_dataset(small)
    alone = data.select(np.isin(np.arange(len(data.ell)), np.r_[data.slices[TT_143]]))
    chi2 = plain_chi2(alone, data.reference.dls, data.reference.nuisance)
    assert table_rows(output)["TT_143x143"][1] == f"{chi2:.2f}"
    assert table_rows(output)["all"][1] == f"{data.reference.chi2:.2f}"
    figure = (tmp_path / "plots/spectra.svg").read_text()
    assert all(text in figure for text in ("(approximate)", "reference point", "A toy.", "tSZ"))


def test_the_figure_shows_the_mean_dl_of_each_bin(small):
    data = load_dataset(small)
    cmb = model_of(data).binned_cmb(data.reference.dls, data.reference.nuisance)
    top = spectra_figure(Residuals(data, {"cmb": cmb}), [TT_143], []).axes[0]
    (line,) = (line for line in top.lines if line.get_label() == "model")
    bins, dl = data.bins[TT_143], data.reference.dls["tt"]
    means = [dl[low : high + 1].mean() for low, high in zip(bins.lmin, bins.lmax, strict=True)]
    assert line.get_ydata() == pytest.approx(means, rel=1e-12)


def test_plancks_best_fit_gives_the_chi2_of_the_clik_folders_own_check(run, shared, standin):
    fit = shared / "planck/bestfit/base_plikHM_TTTEEE_lowl_lowE.minimum"
    rows = table_rows(run("plot", standin / "TTTEEE.clik", "--fit", fit, "--no-plots"))
    # clipy gives 2378.40 at the folder's check point, which is nearly the same fit.
    assert float(rows["all"][1]) == pytest.approx(2378.40, abs=0.5)


def test_plot_takes_nuisance_from_a_chain_and_the_cmb_from_a_file(run, small, tmp_path):
    data = load_dataset(small)
    columns = draw({"calPlanck": (1, 0.01)}, rows=10)
    root = write_cobaya(tmp_path / "a", columns, minuslogpost=-np.arange(10))
    dls = {kind: 1.01 * dl for kind, dl in data.reference.dls.items()}
    file = write_spectra(tmp_path / "cmb.txt", dls, order=("tt", "ee", "te"))
    output = run("plot", small, "--fit", root, "--spectra", file, "--no-plots")
    chi2 = plain_chi2(data, dls, {**data.reference.nuisance, "A_planck": columns["calPlanck"][-1]})
    assert table_rows(output)["all"][1] == f"{chi2:.2f}"
    assert "CMB: cmb.txt. Nuisance parameters: the best sample of a, and the 46 that" in output
    assert "Give it with --spectra" in run("plot", small, "--fit", root, code=1)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (cl_from_dl, {}, "Convert it to D_ell"),
        (lambda dl: dl * 1e-12, {}, "Convert it to D_ell"),
        (lambda dl: dl[:2000], {}, "ends at ell = 1999"),
        (np.copy, {"first": 30}, "one row for every multipole"),
        (np.copy, {"order": ("tt", "ee")}, "names every column"),
    ],
)
def test_spectra_in_other_conventions_are_refused(bundled, tmp_path, change, options, message):
    dls = {kind: change(dl) for kind, dl in bundled.reference.dls.items()}
    with pytest.raises(InputError, match=message):
        theory_spectra.read(write_spectra(tmp_path / "cmb.txt", dls, **options), 2508)
