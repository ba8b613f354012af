"""The likelihood against clipy, the official Plik in Python."""

import os
import re
import shutil

import numpy as np
import pytest
from astropy.io import fits

import mflikeplik
from mflikeplik.datasets.cuts import cut
from mflikeplik.datasets.reference import model_of
from mflikeplik.support.arrays import cl_from_dl

os.environ["CLIPY_NOJAX"] = "1"
import clipy
from clipy.smica import translate_crop

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:clipy")

CUTS = {
    "TTTEEE": [
        "no TT 100x100",
        "crop EE 100 1200 half",
        "notch TE 143x217 700 900",
        "TT -1 2000 lax",
    ],
    "TT": ["crop TT 217x217 500 1800 lax", "notch TT 1400 1500 strict"],
}


@pytest.fixture(scope="module")
def official(standin):
    return mflikeplik.load_dataset(standin / "TTTEEE.clik")


@pytest.fixture(scope="module")
def official_peer(standin):
    return clipy.clik(str(standin / "TTTEEE.clik"))


def clipy_chi2(peer, dls, nuisance):
    cls = np.zeros((6, 2509))
    for row, kind in ((0, "tt"), (1, "ee"), (3, "te")):
        cls[row] = cl_from_dl(dls[kind][:2509])
    return -2 * float(peer(cls, nuisance))


def random_point(rng, dls, nuisance, spread):
    """Every parameter moves. At a spread of 1, calibrations move by 10% and the others by 50%."""
    ell = np.arange(len(dls["tt"]))
    moved = {
        k: dl * (1 + 0.1 * spread * np.sin(ell / rng.uniform(20, 400))) for k, dl in dls.items()
    }
    width = {name: 0.1 if "calib" in name or name[:3] == "A_p" else 0.5 for name in nuisance}
    return moved, {n: v * (1 + spread * width[n] * rng.uniform(-1, 1)) for n, v in nuisance.items()}


@pytest.mark.parametrize("with_cuts", [False, True])
@pytest.mark.parametrize(("name", "count"), [("TTTEEE", 47), ("TT", 20)])
def test_chi2_at_random_points(standin, planck_dls, official, name, count, with_cuts):
    folder, commands = str(standin / f"{name}.clik"), CUTS[name] if with_cuts else []
    like = getattr(mflikeplik, name)({"dataset": folder, "commands": commands})
    peer = clipy.clik(folder, crop=commands)
    assert set(like.params) == set(peer.extra_parameter_names)
    assert len(like.params) == count
    centre = {key: official.reference.nuisance[key] for key in like.params}
    rng = np.random.default_rng(1)
    worst = {}
    for spread, tolerance in ((0.01, {"abs": 1e-6}), (1.0, {"rel": 1e-10})):
        for _ in range(5):
            dls, nuisance = random_point(rng, planck_dls, centre, spread)
            ours, theirs = -2 * like.loglike(dls, **nuisance), clipy_chi2(peer, dls, nuisance)
            assert ours == pytest.approx(theirs, **tolerance)
            error = abs(ours - theirs) / (theirs if "rel" in tolerance else 1)
            worst[spread] = max(worst.get(spread, 0), error)
    print(f"near the fit {worst[0.01]:.1e}; far from it, relative {worst[1.0]:.1e}")


@pytest.mark.parametrize("name", ["TE", "EE"])
def test_polarization_classes_equal_clipy_cut_to_them(standin, planck_dls, official, name):
    peer = clipy.clik(str(standin / "TTTEEE.clik"), crop=f"only {name}")
    like = getattr(mflikeplik, name)({"dataset": standin / "TTTEEE.clik"})
    dls, nuisance = random_point(
        np.random.default_rng(2), planck_dls, official.reference.nuisance, 0.01
    )
    ours = like.loglike({name.lower(): dls[name.lower()]}, **{k: nuisance[k] for k in like.params})
    assert -2 * ours == pytest.approx(clipy_chi2(peer, dls, nuisance), abs=1e-6)


def test_model_vector_bin_by_bin(official, official_peer):
    point = official.reference
    cls, nuisance = official_peer.normalize(np.array(official_peer.default_par))
    theirs = official_peer.get_model_rq(cls, nuisance).flatten()[official_peer.oo]
    ours = model_of(official).vector(point.dls, point.nuisance)
    assert np.abs((ours - theirs) / official.errors).max() < 1e-10
    assert np.array_equal(official.bandpowers, official_peer.rqh_f)


@pytest.mark.parametrize("verb", ["crop", "only", "no", "notch", ""])
@pytest.mark.parametrize("edge", ["", "strict", "half", "lax"])
def test_commands_keep_the_bins_that_clipy_keeps(official, official_peer, verb, edge):
    peer = official_peer._internal
    for target in ("TT 217x143 502 1510", "te -1 803", "ET 143x100 94 -1", "EE 217x217 700 1400"):
        command = f"{verb} {target} {edge}"
        # clipy's `notch lax` keeps a bin whose weights round to a sum below 1: round them up.
        weights = peer.bns_0 * (1 + 1e-13)
        mask = translate_crop(command, 3, 3, peer.hascl, [100, 143, 217], 30, 2508, weights)
        ours = official.positions(cut(official, commands=command).bins)
        assert np.array_equal(ours, np.flatnonzero(mask.flatten()[peer.oo])), command


def unbinned_copy(original, folder, ell):
    """A folder whose bins are single multipoles, with made-up data at those in ``ell``.

    The last multipole has no bin: with one for each, clipy 0.15 fails unless it has JAX.
    """
    group = shutil.copytree(original, folder) / "clik/lkl_0"
    kinds, count = int(fits.getdata(group / "has_cl").sum()), 2508 - 30
    channels = 3 if kinds == 1 else 6
    mask = np.zeros((count, channels, channels), dtype=np.int64)
    mask[ell - 30] = fits.getdata(group / "criterion_gauss_mask").reshape(215, channels, -1).max(0)
    for name, values in {
        "bin_lmin": np.arange(kinds * count),
        "bin_lmax": np.arange(kinds * count),
        "bin_ws": np.ones(kinds * count),
        "wq": np.ones(count),
        "Rq_hat": np.random.default_rng(0).normal(0.03, 0.003, mask.shape),
        "criterion_gauss_mask": mask,
    }.items():
        fits.writeto(group / name, values.ravel(), overwrite=True)
    set_scalar(group, "nbins", kinds * count)
    return folder


def set_scalar(group, name, value):
    text = (group / "_mdb").read_text()
    (group / "_mdb").write_text(re.sub(rf"({name} \w+) \S+", rf"\1 {value}", text))


def test_an_unbinned_tt_folder(standin, planck_dls, tmp_path):
    folder = unbinned_copy(standin / "TT.clik", tmp_path / "bin1.clik", np.arange(600, 650))
    precision = 1e5 * (np.eye(200) + 0.01)
    fits.writeto(folder / "clik/lkl_0/criterion_gauss_mat", precision.ravel(), overwrite=True)
    peer = clipy.clik(str(folder))
    set_scalar(folder / "clik", "check_value", float(peer(peer.default_par)))

    like = mflikeplik.TT({"clik_file": str(folder)})
    nuisance = like.data.reference.nuisance | {"A_sz": 3.0, "calib_217T": 1.01}
    assert list(like.data.ell) == 4 * list(range(600, 650))
    assert -2 * like.loglike(planck_dls, **nuisance) == pytest.approx(
        clipy_chi2(peer, planck_dls, nuisance), rel=1e-9
    )


def test_the_unbinned_ttteee_folder_is_refused_by_name(standin, tmp_path):
    folder = unbinned_copy(standin / "TTTEEE.clik", tmp_path / "bin1.clik", np.arange(30, 1500))
    with pytest.raises(mflikeplik.InputError, match=r"limit is 10000.*TTTEEE_unbinned"):
        mflikeplik.load_dataset(folder)
