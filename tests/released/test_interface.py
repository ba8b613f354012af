"""What was public in a release stays so. The stored list is never regenerated."""

import re
from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model

import datagen
import mflikeplik
from datagen.cli import main as datagen_main
from mflikeplik.cli import main
from support.interface import RUN_ATTRIBUTES, describe
from support.tiny_run import write_cmb, write_config
from support.toy_code import toy_run, with_true_code

# These now take more: any model's overall calibration, several fits, any frequency, and --band.
WIDENED = re.compile(
    r"mflikeplik\.\w+_lite\.(loglike|model_vector)\(A_planck\)"
    r"|mflikeplik plot (--fit takes None|DATASET takes None|requires)"
    r"|config key frequencies takes \d+$|datagen init (MAP takes|requires)"
)


@pytest.mark.parametrize("release", ["0e8ae89", "dbee5e6"])
def test_every_name_argument_option_key_and_flag_is_still_there(users_folder):
    released = Path("interface.txt").read_text().splitlines()
    assert len(released) > 500
    assert [fact for fact in set(released) - set(describe()) if not WIDENED.match(fact)] == []


def test_what_has_been_widened_is_still_called_as_before(toy_original):
    like = mflikeplik.TT_lite({"dataset": toy_original})
    dls = mflikeplik.load_dataset(toy_original).reference.dls
    assert like.loglike(dls=dls) == like.loglike(dls, A_planck=1.0)
    assert like.model_vector(dls, A_planck=2.0) == pytest.approx(like.model_vector(dls) / 4)


def test_a_program_with_the_likelihood(toy_original):
    whole = mflikeplik.load_dataset(name_or_path=toy_original, packages_path=None)
    point = whole.reference
    parts = dict.fromkeys(("bandpowers", "covariance", "foregrounds", "systematics"), toy_original)
    cuts = {"lmin": 50, "lmax": 209, "commands": ["no TT 217x217"], "product_id": "151902"}
    sizes = {}
    for cls in (mflikeplik.TTTEEE, mflikeplik.TT, mflikeplik.TE, mflikeplik.EE):
        like = cls({"dataset": str(toy_original), **parts, **cuts})
        assert isinstance(like, mflikeplik.MFLikePlik)
        assert isinstance(like.data, mflikeplik.Dataset)
        model = like.model_vector(dls=point.dls, **point.nuisance)
        assert sum(like.components(point.dls, **point.nuisance).values()) == pytest.approx(model)
        residual = like.data.bandpowers - model
        chi2 = residual @ np.linalg.solve(like.data.covariance, residual)
        assert like.loglike(point.dls, **point.nuisance) == pytest.approx(-chi2 / 2)
        sizes[cls.__name__] = len(like.data.ell)
    assert sizes == {"TTTEEE": 120, "TT": 24, "TE": 48, "EE": 48}
    assert (whole.provenance, whole.approximation) == ({"source": "made up"}, "Made up.")
    for cls in (mflikeplik.LowTT, mflikeplik.LowEE):
        assert cls().loglike(point.dls, A_planck=1.1) != cls().loglike(dls=point.dls)
    with pytest.raises(mflikeplik.InputError):
        mflikeplik.load_dataset("nowhere")


def test_a_program_with_the_lite_likelihoods(toy_original):
    dls = mflikeplik.load_dataset(toy_original).reference.dls
    for name in ("TTTEEE_lite", "TT_lite", "TE_lite", "EE_lite"):
        like = getattr(mflikeplik, name)({"dataset": str(toy_original), "lmin": 50, "lmax": 209})
        residual = like.data.bandpowers - like.model_vector(dls, A_planck=1.01)
        chi2 = residual @ np.linalg.solve(like.data.covariance, residual)
        assert like.loglike(dls, A_planck=1.01) == pytest.approx(-chi2 / 2)


def test_a_program_with_every_option_of_the_surrogate(tmp_path, monkeypatch):
    """These have no default that Cobaya lists, so the stored interface does not name them."""
    monkeypatch.setenv("MFLIKEPLIK_CACHE", str(tmp_path))
    options = {"tolerance": 0.1, "max_calls": 200, "steer": False, "path": None}
    options |= {"ignore_obsolete": True, "region": {"ns": {"mean": 1, "sigma": 0.1, "max": 2}}}
    point = {"logA": 3.05, "ns": 0.95, "bump": 0.05}
    fast, true = (get_model(i) for i in (toy_run(options), with_true_code(toy_run())))
    assert fast.logpost(point) == pytest.approx(true.logpost(point), abs=0.05)


def test_a_script_with_the_commands(toy_original, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    toy = str(toy_original)
    for command in (
        ["init", "mine"],
        ["info", toy],
        ["export", toy, "text", "--format", "text2021"],
        ["export", toy, "toy.fits", "--format", "sacc"],
        ["diff", "text", toy, "--no-plots"],
        ["plot", toy, "--only", "TT_143x217", "--out", "figures", "--format", "svg"],
        ["compare", "planck2018"],
    ):
        assert main(command) == 0, command
    for path in ("mine/yaml/lcdm.yaml", "toy.fits", "figures/spectra.svg"):
        assert Path(path).is_file()


def test_a_program_with_datagen(toy_original, tmp_path):
    write_cmb(tmp_path / "cmb.txt")
    changes = {"templates": str(toy_original), "point_sources": {"simulations": 0}}
    path, out = write_config(tmp_path / "config.yaml", **changes), tmp_path / "out"
    config = datagen.load_config(path=path)
    assert isinstance(config, datagen.Config)
    datagen.simulate_inputs(config=config, inputs=tmp_path)
    flags = ["--inputs", str(tmp_path), "--out", str(out), "--memory", "8", "--quiet"]
    assert datagen_main(["run", str(path), *flags, "--stage", "spectra"]) == 0
    datagen.run(config, out, inputs=tmp_path, stage="dataset", memory=8)

    t, b = (datagen.Field(datagen.MapId(143, "hm1"), channel) for channel in "TB")
    with datagen.open_run(config=config, out=out, inputs=tmp_path, memory=8) as run:
        assert isinstance(run, datagen.Run)
        assert all(getattr(run, name) is not None for name in RUN_ATTRIBUTES)
        assert datagen.stages.spectra(run)[t, b].shape == (96,)
        assert datagen.stages.noise(run)[t].cl(50).shape == (51,)
        assert datagen.stages.point_sources(run) is None
        data = datagen.stages.dataset(run)
        np.testing.assert_array_equal(datagen.stages.covariance(run), data.covariance)
        np.testing.assert_array_equal(datagen.stages.bandpowers(run).values, data.bandpowers)
