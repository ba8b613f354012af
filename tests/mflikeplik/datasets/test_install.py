"""Downloading and installing, against a server on loopback."""

import gzip
import hashlib
import io
import shutil
import tarfile

import numpy as np
import pytest
from cobaya.install import install
from cobaya.log import LoggedError

import mflikeplik
from mflikeplik import InputError
from mflikeplik.datasets import pr3
from mflikeplik.support import download
from support.server import serve

BODY = np.random.default_rng(0).bytes(1 << 20)
INSIDE = "baseline/plc_3.0/hi_l/plik"
HOME = f"data/planck_2018/{INSIDE}"
FOLDERS = {pr3.TTTEEE: "TTTEEE.clik", pr3.TT: "TT.clik"}


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(download, "RETRY_WAITS", (0, 0))
    with serve({"/file": BODY}) as running:
        monkeypatch.setenv(pr3.MIRROR_VARIABLE, f"{running.url}/archive")
        yield running


def pack(standin, folders):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz", compresslevel=0) as tar:
        tar.addfile(tarfile.TarInfo("baseline/plc_3.0/low_l/readme.md"))
        for name, source in folders.items():
            tar.add(standin / source, f"{INSIDE}/{name}")
    return buffer.getvalue()


@pytest.fixture(scope="module")
def archive(standin):
    return pack(standin, FOLDERS)


def cobaya_install(path):
    info = {"likelihood": {"mflikeplik.TTTEEE": None}}
    return install(info, path=str(path), no_set_global=True, no_progress_bars=True)


@pytest.mark.parametrize("faults", [[], [503, 429], ["drop"] * 3, ["drop", "no ranges"]])
def test_a_download_survives_faults(server, tmp_path, faults):
    server.faults += faults
    download.download(f"{server.url}/file", tmp_path / "f", sha256=hashlib.sha256(BODY).hexdigest())
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [BODY]
    assert len(server.requests) == len(faults) + ("no ranges" not in faults)


@pytest.mark.parametrize("then", [BODY, BODY[::-1]], ids=["same file", "changed file"])
def test_a_later_call_resumes_but_never_splices(server, tmp_path, then):
    server.faults += ["drop", 500, 500]
    with pytest.raises(InputError, match="continues where it stopped"):
        download.download(f"{server.url}/file", tmp_path / "f")
    assert not (tmp_path / "f").exists()
    server.files["/file"] = then
    download.download(f"{server.url}/file", tmp_path / "f")
    assert server.requests[-1][1] == f"bytes={len(BODY) // 2}-"
    assert (tmp_path / "f").read_bytes() == then


def test_a_wrong_address_or_checksum_leaves_nothing(server, tmp_path):
    with pytest.raises(InputError, match="404"):
        download.download(f"{server.url}/none", tmp_path / "f")
    with pytest.raises(InputError, match="SHA-256"):
        download.download(f"{server.url}/file", tmp_path / "f", sha256="0")
    assert not list(tmp_path.iterdir())


def test_without_data_the_error_says_what_to_do(tmp_path):
    with pytest.raises(LoggedError) as caught:
        mflikeplik.TTTEEE(packages_path=str(tmp_path))
    for words in (f"cobaya-install mflikeplik.TTTEEE -p {tmp_path}", HOME, "dataset: bundled"):
        assert words in str(caught.value)


def test_an_interrupted_install_is_resumed(server, archive, tmp_path):
    server.files["/archive"] = archive
    server.faults += ["drop", 500, 500]
    with pytest.raises(LoggedError):
        cobaya_install(tmp_path)
    assert not mflikeplik.TTTEEE.is_installed(path=str(tmp_path))
    assert cobaya_install(tmp_path)
    assert server.requests[-1][1] is not None
    assert [path.name for path in (tmp_path / "data/planck_2018").iterdir()] == ["baseline"]
    like = mflikeplik.TT(packages_path=str(tmp_path))
    assert like.data.bandpowers.size == 765
    assert "is not Planck's release" in like.data.approximation


def test_an_archive_that_is_gzipped_twice_is_installed(server, archive, tmp_path):
    server.files["/archive"] = gzip.compress(archive, compresslevel=0)
    pr3.install(tmp_path, progress=False)
    assert pr3.load(tmp_path, pr3.TT).bandpowers.size == 765


@pytest.mark.parametrize("fault", ["error page", "cut short", "flipped bytes", "folder missing"])
def test_a_bad_archive_installs_nothing(server, standin, archive, tmp_path, fault):
    middle = len(archive) // 2
    server.files["/archive"] = {
        "error page": lambda: b"<html>Try again later</html>",
        "cut short": lambda: archive[:middle],
        "flipped bytes": lambda: archive[:middle] + bytes(8) + archive[middle + 8 :],
        "folder missing": lambda: pack(standin, {pr3.TT: "TT.clik"}),
    }[fault]()
    assert not mflikeplik.TTTEEE.install(path=str(tmp_path), no_progress_bars=True)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_existing_folders_are_reused_and_a_damaged_one_is_set_aside(
    server, standin, archive, tmp_path
):
    shutil.copytree(standin / "TT.clik", tmp_path / HOME / pr3.TT)
    (tmp_path / "data" / pr3.TTTEEE).symlink_to(standin / "TTTEEE.clik")
    assert cobaya_install(tmp_path)
    assert not server.requests
    (tmp_path / HOME / pr3.TT / "clik/lkl_0/Rq_hat").unlink()
    server.files["/archive"] = archive
    pr3.install(tmp_path, progress=False)
    assert pr3.load(tmp_path, pr3.TT).bandpowers.size == 765
    assert len(list((tmp_path / HOME).glob(f"replaced-*/{pr3.TT}/clik/check_param"))) == 1


def test_cobayas_proposals_are_installed_beside_the_data(monkeypatch, tmp_path):
    calls = []
    monkeypatch.delenv(pr3.MIRROR_VARIABLE, raising=False)
    monkeypatch.setattr(pr3, "install", lambda *args, **kwargs: None)
    monkeypatch.setattr("cobaya.install.download_github_release", lambda *a, **k: calls.append(a))
    assert mflikeplik.TTTEEE.install(path=str(tmp_path))
    assert [call[1] for call in calls] == ["CobayaSampler/planck_supp_data_and_covmats"]
