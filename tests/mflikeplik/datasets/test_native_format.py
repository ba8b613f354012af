from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mflikeplik import InputError, load_dataset
from mflikeplik.datasets.fingerprint import fingerprint, first_difference
from mflikeplik.datasets.formats import native
from mflikeplik.datasets.reference import self_check
from support.datasets import toy_dataset

TABLES = ["bandpowers.txt", "foregrounds.txt", "systematics.txt", "reference.txt"]


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def test_round_trip(toy_original):
    written, read = toy_dataset(), load_dataset(toy_original)
    assert read.bins == written.bins
    assert np.array_equal(read.bandpowers, written.bandpowers)
    assert np.allclose(read.covariance, written.covariance, rtol=1e-14, atol=0)
    np.testing.assert_equal(read.systematics, written.systematics)
    np.testing.assert_equal(read.foregrounds, written.foregrounds)
    assert (read.provenance, read.approximation) == (written.provenance, written.approximation)


def test_a_stored_dataset_of_version_2_still_opens():
    dataset = load_dataset(Path(__file__).parents[1] / "stored/dataset_v2")
    assert {str(s): (bins.last, bins.reach) for s, bins in dataset.bins.items()} == {
        "TT_143x217": (49, 70),
        "EE_143x143": (49, 49),
        "TE_100x143": (49, 60),
    }
    assert self_check(dataset) == pytest.approx(dataset.reference.chi2, abs=1e-10)
    # What a chain on it has recorded. It is never regenerated.
    assert (
        first_difference("data1.261643953a2f35316a80e4a2ffe7e6c900000000", fingerprint(dataset))
        is None
    )


def test_a_stored_dataset_of_version_1_still_opens():
    dataset = load_dataset(Path(__file__).parents[1] / "stored/dataset_v1")
    assert [str(spectrum) for spectrum in dataset.bins] == [
        "TT_143x217",
        "EE_143x143",
        "TE_100x143",
    ]
    assert set(dataset.systematics) == {"leakage", "subpixel", "correlated_noise"}
    assert self_check(dataset) == pytest.approx(dataset.reference.chi2, abs=1e-10)


@pytest.mark.parametrize("name", [*TABLES, "correlation.npy"])
@pytest.mark.parametrize("damage", ["missing", "cut short", "empty"])
def test_a_damaged_file_is_named(toy_folder, name, damage):
    content = (toy_folder / name).read_bytes()
    (toy_folder / name).unlink()
    if damage != "missing":
        (toy_folder / name).write_bytes(content[: len(content) // 2 * (damage != "empty")])
    with pytest.raises(InputError, match=name):
        load_dataset(toy_folder)


def test_files_saved_again_by_a_spreadsheet_give_the_same(toy_folder, toy_original):
    for name in TABLES:
        lines = (toy_folder / name).read_text().splitlines()
        rows = [[c if "_" in c else f"{float(c):.15G}" for c in line.split()] for line in lines[2:]]
        text = "\r\n".join(";".join(row) for row in [lines[1].split()[1:], *rows])
        (toy_folder / name).write_text(text, encoding="utf-16")
    assert self_check(load_dataset(toy_folder)) == pytest.approx(
        self_check(load_dataset(toy_original)), abs=1e-9
    )


def test_an_edit_is_refused_until_the_manifest_owns_up_to_it(toy_folder):
    first = toy_dataset().bandpowers[0]
    edit(toy_folder / "bandpowers.txt", str(first), "5.0")
    with pytest.raises(InputError, match=r"bandpowers\.txt does not hold the numbers"):
        load_dataset(toy_folder)
    edit(toy_folder / "manifest.yaml", "bandpowers.txt: ", "bandpowers.txt: edited # ")
    dataset = load_dataset(toy_folder)
    assert dataset.bandpowers[0] == 5.0
    assert "Edited since it was made: bandpowers.txt" in dataset.approximation


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("manifest.yaml", "version: 1", "version: 5", "Upgrade mflikeplik"),
        ("manifest.yaml", "provenance:", "origin:", "provenance: Field required"),
        ("manifest.yaml", "chi2: ", "chi2: 1", "self-check fails"),
        ("bandpowers.txt", "lmax cl error", "lmax dl error", "column named 'cl'"),
        ("systematics.txt", "leakage:TT_100x100", "leakage:TT_100x143", "not a spectrum"),
    ],
)
def test_wrong_contents(toy_folder, name, old, new, message):
    edit(toy_folder / name, old, new)
    with pytest.raises(InputError, match=message):
        load_dataset(toy_folder)


def test_a_covariance_that_is_not_positive_definite(toy_folder):
    upper = np.load(toy_folder / "correlation.npy")
    upper[1] = 1.5
    np.save(toy_folder / "correlation.npy", upper)
    edit(toy_folder / "manifest.yaml", "correlation.npy: ", "correlation.npy: edited # ")
    with pytest.raises(InputError, match=r"toy: .* not positive definite, from row 2"):
        load_dataset(toy_folder)


def test_writing_loses_nothing(toy_folder):
    toy = toy_dataset()
    before = (toy_folder / "manifest.yaml").read_bytes()
    wrong = {name: {s: 9 * cl for s, cl in by.items()} for name, by in toy.foregrounds.items()}
    with pytest.raises(InputError, match="self-check"):
        native.write(replace(toy, foregrounds=wrong), toy_folder, compact=True)
    (toy_folder / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"notes\.txt, which would be lost"):
        native.write(toy, toy_folder)
    assert (toy_folder / "manifest.yaml").read_bytes() == before
    assert [path.name for path in toy_folder.parent.iterdir()] == ["toy"]


def test_a_near_miss_of_the_path_is_pointed_out(toy_original):
    for path in (toy_original.parent, toy_original / "manifest.yaml"):
        with pytest.raises(InputError, match=f"Did you mean {toy_original}"):
            load_dataset(path)
