import gzip
import io
import tarfile

import pytest

from datagen.cli import main
from mflikeplik.support import download
from support.server import serve
from support.tiny_run import write_config


def archive(paths):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as tar:
        for path in paths:
            tar.add(path, f"release/{path.name}")
    return buffer.getvalue()


@pytest.fixture
def site(finished, tmp_path, monkeypatch):
    """A server of the finished run's inputs, and a function that fetches them."""
    monkeypatch.setattr(download, "RETRY_WAITS", (0, 0))
    inputs = finished / "inputs"
    plain = [*inputs.glob("ma*/*"), inputs / "cmb.txt"]
    files = {f"/files/{path.name}": path.read_bytes() for path in plain}
    with serve(files | {"/beams.tar.gz": archive(inputs.glob("beams/*"))}) as server:
        sources = [
            {"files": "beams/*", "archive": f"{server.url}/beams.tar.gz"},
            {"files": "*", "url": f"{server.url}/files"},
        ]
        config = write_config(tmp_path / "config.yaml", simulation=None, downloads=sources)
        yield server, lambda: main(["fetch", str(config), "--inputs", str(tmp_path / "new")])


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_every_input_arrives_through_faults_and_only_once(site, finished, tmp_path):
    server, fetch = site
    server.faults[:] = ["drop", 503, None, "drop"]
    assert fetch() == 0
    fetched = contents(tmp_path / "new")
    assert len(fetched) == 12 + 10 + 1
    assert fetched.items() <= contents(finished / "inputs").items()
    server.requests.clear()
    assert fetch() == 0
    assert not server.requests


def test_an_archive_that_is_gzipped_twice_as_plancks_beams_are(site, finished, tmp_path):
    server, fetch = site
    server.files["/beams.tar.gz"] = gzip.compress(server.files["/beams.tar.gz"])
    assert fetch() == 0
    assert contents(tmp_path / "new/beams") == contents(finished / "inputs/beams")


def test_a_file_that_the_server_lacks_is_named(site, capsys):
    server, fetch = site
    del server.files["/files/p_217_hm1.fits"]
    assert fetch() == 1
    assert f"has no {server.url}/files/p_217_hm1.fits" in capsys.readouterr().err


def test_nothing_is_taken_from_a_damaged_archive(site, tmp_path, capsys):
    server, fetch = site
    server.files["/beams.tar.gz"] = server.files["/beams.tar.gz"][:-200]
    assert fetch() == 1
    assert "whole tar archive" in capsys.readouterr().err
    assert not contents(tmp_path / "new")
