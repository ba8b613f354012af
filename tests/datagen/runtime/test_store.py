"""What a run does about damage to its own files."""

import json
import shutil

import numpy as np
import pytest

from datagen.cli import main
from datagen.runtime.store import Record
from mflikeplik import InputError
from support.full_disk import files_limited_to


def run(folder, stage="diagnosis"):
    paths = folder / "config.yaml", "--inputs", folder / "inputs", "--out", folder / "out"
    return main(["run", *map(str, paths), "--stage", stage, "--quiet"])


def contents(paths):
    return {path: path.read_bytes() for path in paths}


def test_a_record_whose_directory_hides_an_array_is_computed_again(tmp_path):
    record = Record(tmp_path / "item.npz", "key")
    record.save({"first": np.ones(2), "last": np.zeros(2)}, {})
    content = bytearray(record.path.read_bytes())
    content[content.rindex(b"first.npy") - 13] ^= 1  # The entry's comment now holds the next one.
    record.path.write_bytes(content)
    with pytest.raises(InputError, match=r"item\.npz is damaged .* Delete it"):
        record.load()
    assert record.revisions() is None


def test_truncated_json_files_are_rebuilt(work, capsys):
    assert run(work) == 0
    before = contents((work / "out/stages").glob("*.json"))
    dataset = contents((work / "out/dataset").glob("*.*"))
    assert {path.stem for path in before} == {"format", "checksums", "dataset", "diagnosis"}
    for path, content in before.items():
        path.write_bytes(content[: len(content) // 2])
    assert run(work) == 0
    assert capsys.readouterr().err.count(".json is damaged") == 4
    assert contents(dataset) == dataset
    for path, content in before.items():
        old, new = json.loads(content), json.loads(path.read_text())
        if path.stem == "checksums":  # The old one also knows the files that these are copies of.
            old, new = (set(cache["files"].values()) for cache in (old, new))
        assert new == old


def test_a_truncated_list_of_outputs_does_not_cost_a_users_edit(work, capsys):
    manifest = work / "out/dataset/manifest.yaml"
    manifest.write_text(manifest.read_text() + "# mine\n")
    (work / "out/stages/dataset.json").write_text("")
    assert run(work, "dataset") == 1
    assert f"whether it wrote {manifest}" in capsys.readouterr().err
    assert manifest.read_text().endswith("# mine\n")
    shutil.rmtree(manifest.parent)
    assert run(work, "dataset") == 0


@pytest.mark.parametrize("lost", ["stages/covariance", "dataset"])
def test_a_full_disk_is_reported_with_the_path(work, capsys, lost):
    assert run(work, "checks") == 0
    shutil.rmtree(work / "out" / lost)
    with files_limited_to(2000):
        assert run(work, "dataset") == 1
    message = capsys.readouterr().err
    assert f"error: {work / 'out' / lost}" in message
    assert "Make room" in message
    assert run(work, "dataset") == 0
