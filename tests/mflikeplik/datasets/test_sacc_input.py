"""SACC files: against MFLike, against SPT-3G's check value, and when they are damaged."""

import sys

import numpy as np
import pytest
import sacc
from cobaya.log import LoggedError

import mflikeplik
from mflikeplik.cli import main
from mflikeplik.datasets.formats import sacc as export
from mflikeplik.datasets.reference import typical_values
from support.datasets import sky_dls
from support.instruments import SPT_MODEL, spt_check_point, three_bands, write_spt


@pytest.fixture(scope="module")
def oracle(shared, tmp_path_factory):
    """The reference folder's maker of SACC files, with fewer multipoles and three bands."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(shared / "tools")
        import mflike_oracle

        bands, edges, _ = mflike_oracle.setup("act")
        few = {name: bands[name] for name in ("pa4_f220", "pa5_f090", "pa6_f150")}
        patch.setattr(mflike_oracle, "PACKAGES", tmp_path_factory.mktemp("packages"))
        patch.setattr(mflike_oracle, "setup", lambda _: (few, edges[edges[:, 1] < 1700], 1800))
        yield mflike_oracle
    del sys.modules["mflike_oracle"]


@pytest.mark.parametrize("chromatic", [False, True])
def test_chi2_is_mflikes_with_shifts_angles_and_chromatic_beams(oracle, chromatic):
    peer, rng = oracle.model("act", chromatic), np.random.default_rng(0)
    model = "mflike" if chromatic else {"extends": "mflike", "bands": {"*": {"chromatic": False}}}
    options = {"dataset": oracle.build("act"), "data": peer.likelihood["like"].data}
    like = mflikeplik.MultiFrequency(options | {"model": model})
    for step in (0, 1, 1, 3):
        point = {
            name: value + step * rng.normal() * (0.003 * value or 0.3)
            for name, value in oracle.point("act").items()
        }
        assert -2 * like.loglike(oracle.cmb(), **point) == pytest.approx(
            oracle.chi2(peer, point), abs=1e-4
        )


def test_te_and_et_are_averaged_as_mflike_does(oracle):
    import mflike

    bands, point = (
        ["pa5_f090", "pa6_f150"],
        oracle.point("act", cal_pa5_f090=1.01, calE_pa6_f150=0.97),
    )
    scales = {"TT": [700, 1500], "TE": [500, 1400], "ET": [500, 1400], "EE": [900, 9000]}
    pairs = [{"experiments": bands}, {"experiments": bands[:1] * 2, "polarizations": ["TT", "ET"]}]
    options = {
        "defaults": {"polarizations": list(scales), "scales": scales, "symmetrize": True},
        "data": {"experiments": bands, "spectra": pairs},
    }
    like = mflikeplik.MultiFrequency(
        options
        | {
            "dataset": oracle.build("act"),
            "model": {"extends": "mflike", "bands": {"*": {"chromatic": False}}},
        }
    )
    files = {
        "input_file": "act.fits",
        "data_folder": "MFLike",
        "path": str(oracle.PACKAGES / "data"),
    }
    peer = mflike.TTTEEE(options | files, packages_path=str(oracle.PACKAGES))
    totals = mflike.BandpowerForeground(peer.get_fg_requirements()).get_foreground_model_totals(
        **point
    )
    expected = peer.loglike(oracle.cmb(), totals, **point) - peer.logp_const
    assert len(like.data.ell) == len(peer.data_vec)
    assert like.loglike(oracle.cmb(), **point) == pytest.approx(expected, abs=1e-5)


def test_spt_3g_gives_its_check_value(shared, tmp_path):
    folder = shared / "instruments/spt3g_2018_eete"
    write_spt(folder, tmp_path / "spt.fits")
    like = mflikeplik.MultiFrequency({"dataset": tmp_path / "spt.fits", "model": SPT_MODEL})
    dls, values = spt_check_point(folder)
    assert -2 * like.loglike(dls, **values) == pytest.approx(542.2017, abs=1e-3)
    with pytest.raises(LoggedError, match=r"super_sample_lensing.* full likelihood"):
        mflikeplik.MultiFrequency_lite({"dataset": tmp_path / "spt.fits", "model": SPT_MODEL})


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    path = tmp_path_factory.mktemp("sacc") / "three.fits"
    export.write(three_bands(), path, "D_ell")
    return path


@pytest.mark.parametrize(
    ("convention", "apart"), [("C_ell", True), ("D_ell", True), ("D_ell", False)]
)
def test_an_export_carries_its_passbands_and_reads_back(tmp_path, convention, apart):
    data = three_bands(te_apart=apart, chromatic=True)
    export.write(data, tmp_path / "three.fits", convention)
    point = typical_values(data) | {"calE_220": 1.02, "bandint_shift_220": 2}
    expected = mflikeplik.MultiFrequency({"dataset": data}).loglike(sky_dls(), **point)
    like = mflikeplik.MultiFrequency({"dataset": tmp_path / "three.fits", "model": "mflike"})
    renamed = {name.replace("_220", "_planck_220"): value for name, value in point.items()}
    assert like.loglike(sky_dls(), **renamed) == pytest.approx(expected, abs=1e-5)


def test_the_covariance_and_the_windows_may_be_in_a_second_file(exported, tmp_path):
    file = sacc.Sacc.load_fits(str(exported))
    file.covariance = None
    for point in file.data:
        del point.tags["window"], point.tags["window_ind"]
    file.reorder(np.arange(len(file.data))[::-1])
    file.save_fits(str(tmp_path / "bare.fits"))
    options = {"dataset": tmp_path / "bare.fits", "model": "mflike"}
    with pytest.raises(LoggedError, match=r"no covariance.*cov_Bbl_file"):
        mflikeplik.MultiFrequency(options)
    split = mflikeplik.MultiFrequency(options | {"cov_Bbl_file": str(exported)})
    whole = mflikeplik.MultiFrequency(options | {"dataset": exported})
    point = typical_values(whole.data)
    assert split.loglike(sky_dls(), **point) == pytest.approx(whole.loglike(sky_dls(), **point))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": None}, "bring no model.*`model: mflike`"),
        ({"model": {"bands": {"*": {"chromatic": False}}}}, "`extends: mflike`"),
        ({"defaults": {"scale": {}}}, "defaults.scale: Extra"),
        ({"defaults": {"polarizations": ["BB"]}}, "polarizations"),
        ({"defaults": {"polarizations": ["TT"], "scales": {"TT": [500, 900]}}}, "0 bandpowers"),
        ({"defaults": {"symmetrize": True, "scales": {"ET": [90, 900]}}}, "same `scales`"),
        ({"data": {"experiments": ["f150"]}}, "no band f150"),
        ({"data": {"spectra": [{"experiments": ["mid_f150", "f090"]}]}}, "no TT_mid_f150xf090"),
        ({"data": {"spectra": 2 * [{"experiments": 2 * ["mid_f150"]}]}}, "twice"),
        ({"dataset": "bundled", "defaults": {"symmetrize": True}}, "are for a SACC file"),
    ],
)
def test_a_bad_selection_is_refused(exported, options, message):
    with pytest.raises(LoggedError, match=message):
        mflikeplik.MultiFrequency({"dataset": exported, "model": "mflike"} | options)


def test_a_file_that_is_cut_short_or_holds_c_ell_is_refused(oracle, tmp_path, capsys):
    (tmp_path / "cut.fits").write_bytes(oracle.build("act").read_bytes()[:50_000])
    file = sacc.Sacc.load_fits(str(oracle.build("act")))
    file.mean = file.mean * 2 * np.pi / np.array(file.get_tag("ell")) ** 2
    file.save_fits(str(tmp_path / "cl.fits"))
    for name, words in {"cut.fits": "not a whole SACC file", "cl.fits": "reads D_ell"}.items():
        assert main(["info", str(tmp_path / name)]) == 1
        assert words in capsys.readouterr().err
