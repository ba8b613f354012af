import bz2
import gzip
import io
import lzma
import tarfile

import pytest

from mflikeplik import InputError
from mflikeplik.support import archives

FILES = {"BZh is a name": b"one", "folder/zeros": bytes(100_000)}


def tar_of(files, link=None):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as tar:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
        if link:
            member = tarfile.TarInfo(link)
            member.type, member.linkname = tarfile.SYMTYPE, "folder/zeros"
            tar.addfile(member)
    return buffer.getvalue()


@pytest.fixture
def unpack(tmp_path):
    def read(content, *layers):
        for layer in layers:
            content = layer.compress(content)
        (tmp_path / "any.name").write_bytes(content)
        found = archives.archived_files(tmp_path / "any.name")
        return {str(name): file.read() for name, file in found}

    return read


@pytest.mark.parametrize("layers", [(), (gzip,), (gzip, gzip), (bz2, lzma, gzip)])
def test_layers_are_recognized_by_content(unpack, layers):
    assert unpack(tar_of(FILES), *layers) == FILES


def test_links_and_names_that_lead_outside_are_passed_over(unpack):
    assert unpack(tar_of(FILES | {"folder/../../up": b"x"}, link="link")) == FILES


def test_damage_to_an_inner_layer_is_found(unpack):
    inner = gzip.compress(tar_of(FILES), compresslevel=0).replace(b"one", b"two")
    with pytest.raises(InputError, match=r"not a whole tar archive.*CRC"):
        unpack(inner, gzip)


def test_the_limit_on_nesting(unpack):
    with pytest.raises(InputError, match="limit of 3 times"):
        unpack(tar_of(FILES), gzip, gzip, gzip, gzip)


@pytest.mark.parametrize(
    ("limit", "value", "content"),
    [
        ("MOST_BYTES", 50_000, tar_of(FILES)),
        ("MOST_BYTES", 50_000, tar_of({"small": b"x"}) + bytes(100_000)),
        ("MOST_MEMBERS", 1, tar_of(FILES)),
    ],
    ids=["a file", "padding", "count"],
)
def test_the_limits_on_size(unpack, monkeypatch, limit, value, content):
    monkeypatch.setattr(archives, limit, value)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        unpack(content, gzip, gzip)
