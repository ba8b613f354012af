"""Clik folders and the 2021 text folder."""

import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from mflikeplik import InputError, load_dataset
from mflikeplik.datasets.cuts import cut
from mflikeplik.datasets.formats import text2021
from mflikeplik.datasets.reference import plain_chi2
from mflikeplik.planck.parameters import FIDUCIAL
from support.datasets import toy_dataset, toy_dls

MATRIX = "clik/lkl_0/criterion_gauss_mat"


@pytest.fixture
def clik_copy(standin, tmp_path):
    return shutil.copytree(standin / "TT.clik", tmp_path / "TT.clik")


@pytest.fixture
def exported(tmp_path):
    text2021.write(toy_dataset(), tmp_path / "text")
    return tmp_path / "text"


def chi2(dataset):
    return plain_chi2(dataset, toy_dls(2508), FIDUCIAL)


def test_a_clik_folder_must_give_its_check_value(clik_copy):
    header = clik_copy / "clik/_mdb"
    header.write_text(header.read_text().replace("-397.72", "-397.73"))
    with pytest.raises(InputError, match=r"TT\.clik: The self-check fails"):
        load_dataset(clik_copy)


@pytest.mark.parametrize("name", [MATRIX, "clik/lkl_0/component_3/template", "clik/lkl_0/_mdb"])
def test_a_damaged_clik_file_is_named(clik_copy, name):
    (clik_copy / name).write_bytes((clik_copy / name).read_bytes()[:3000].replace(b"lmax", b"?"))
    with pytest.raises(InputError, match=name):
        load_dataset(clik_copy)
    (clik_copy / name).unlink()
    with pytest.raises(InputError, match=f"{name} is missing"):
        load_dataset(clik_copy)


@pytest.mark.parametrize(
    ("kind", "name"),
    [("plik_cmbonly", "plik_lite"), ("simall", "low-ell"), ("gibbs_gauss", "Commander")],
)
def test_other_clik_likelihoods_are_refused_by_name(tmp_path, kind, name):
    (tmp_path / "clik/lkl_0").mkdir(parents=True)
    (tmp_path / "clik/lkl_0/_mdb").write_text(f"lkl_type str {kind}\n")
    with pytest.raises(InputError, match=name):
        load_dataset(tmp_path)


def test_the_2021_folder_gives_the_clik_folders_chi2(shared, standin, planck_dls, tmp_path):
    official = load_dataset(standin / "TTTEEE.clik")
    original = shared / "planck/mflike2021"
    folder = shutil.copytree(original, tmp_path / "2021", copy_function=shutil.copyfile)
    (folder / "data").chmod(0o755)
    with pytest.raises(InputError, match=r"neither covmat\.dat nor covmat\.zip"):
        load_dataset(folder)
    text2021.write(official, tmp_path / "export")
    shutil.copyfile(tmp_path / "export/data/covmat.dat", folder / "data/covmat.dat")
    expected = plain_chi2(official, planck_dls, FIDUCIAL)
    for path in (folder, tmp_path / "export"):
        assert plain_chi2(load_dataset(path), planck_dls, FIDUCIAL) == pytest.approx(
            expected, abs=1e-6
        )
    for name in ("blmin.dat", "blmax.dat", "bweight.dat", "subpix.dat"):
        ours, theirs = (
            np.loadtxt(path / "data" / name) for path in (tmp_path / "export", original)
        )
        rows = slice(28, 1160) if ours.ndim == 2 else slice(None)
        assert np.allclose(ours[rows], theirs[rows], rtol=1e-9, atol=0)


@pytest.mark.parametrize("commands", [None, "no TT", "only TT 100x100", "notch TE 90 130"])
def test_an_export_reads_back(tmp_path, commands):
    dataset = cut(toy_dataset(), commands=commands)
    text2021.write(dataset, tmp_path / "text")
    read = load_dataset(tmp_path / "text/data")
    assert read.bins == dataset.bins
    assert read.approximation == dataset.approximation
    assert chi2(read) == pytest.approx(chi2(dataset), abs=1e-8)


def test_templates_that_the_format_cannot_hold_are_refused(tmp_path):
    toy = toy_dataset()
    templates = toy.foregrounds | {"dust": {s: 2 * cl for s, cl in toy.foregrounds["dust"].items()}}
    with pytest.raises(InputError, match="cannot hold the 'dust' template"):
        text2021.write(replace(toy, foregrounds=templates), tmp_path / "text")
    assert not list(tmp_path.iterdir())


def test_the_covariance_is_cached_by_content_outside_the_folder(exported, tmp_path, monkeypatch):
    monkeypatch.setenv("MFLIKEPLIK_CACHE", str(tmp_path / "cache"))
    before = sorted(exported.rglob("*"))
    first = chi2(load_dataset(exported))
    with monkeypatch.context() as patch:
        patch.delattr(text2021, "_parse_precision")
        assert chi2(load_dataset(exported)) == first
    (cached,) = (tmp_path / "cache").iterdir()
    cached.write_bytes(cached.read_bytes()[:-100])
    assert chi2(load_dataset(exported)) == first
    np.savetxt(exported / "data/covmat.dat", 2 * np.loadtxt(exported / "data/covmat.dat"))
    monkeypatch.setenv("MFLIKEPLIK_CACHE", str(cached / "cannot be made"))
    assert chi2(load_dataset(exported)) == pytest.approx(2 * first)
    assert sorted(exported.rglob("*")) == before


def test_a_zipped_covariance(exported):
    with zipfile.ZipFile(exported / "data/covmat.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(exported / "data/covmat.dat", "covmat.dat")
    (exported / "data/covmat.dat").unlink()
    assert chi2(load_dataset(exported)) == pytest.approx(chi2(toy_dataset()), abs=1e-8)
    (exported / "data/covmat.zip").write_bytes(b"PK")
    with pytest.raises(InputError, match=r"covmat\.zip is not a whole zip"):
        load_dataset(exported)


@pytest.mark.parametrize("name", ["plikdata.dat", "leakage.dat", "covmat.dat"])
def test_a_lost_row_is_noticed(exported, name):
    lines = (exported / "data" / name).read_text().splitlines()
    (exported / "data" / name).write_text("\n".join(lines[:50] + lines[51:]))
    with pytest.raises(InputError, match=name):
        load_dataset(exported)
