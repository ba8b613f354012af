"""Nothing that a dataset holds for the model is left out of it in silence."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from mflikeplik import InputError, load_dataset
from mflikeplik.datasets.formats import native
from mflikeplik.datasets.sources import BUNDLED_EDITIONS
from mflikeplik.planck.spectra import plik_spectrum
from support.datasets import toy_dataset

UNREAD = ["dust:EE_143x143", "cib:TE_100x143", "radio:TT_100x100", "point_sources:TT_143x143"]


def add_column(path, name, value):
    """Add it, and mark the file as edited in the manifest."""
    lines = path.read_text().splitlines()
    header = max(i for i, line in enumerate(lines) if "ell " in line)
    rows = [f"{line} {value}" for line in lines[header + 1 :]]
    path.write_text("\n".join([f"{lines[header]} {name}", *rows]))
    manifest = path.with_name(native.MANIFEST)
    manifest.write_text(re.sub(f"{path.name}: .*", f"{path.name}: edited", manifest.read_text()))


@pytest.mark.parametrize("column", UNREAD)
def test_a_foreground_that_the_model_lacks_is_refused_in_a_file(toy_folder, column):
    add_column(toy_folder / "foregrounds.txt", column, 1e-3)
    with pytest.raises(InputError, match=f"foregrounds.txt: .* not read .*'{column}'"):
        load_dataset(toy_folder)


@pytest.mark.parametrize("column", UNREAD)
def test_it_is_refused_in_python_too(column):
    toy, (name, label) = toy_dataset(), column.split(":")
    extended = toy.foregrounds.get(name, {}) | {plik_spectrum(label): np.ones(300)}
    with pytest.raises(InputError, match=column):
        replace(toy, foregrounds=toy.foregrounds | {name: extended})


def test_a_column_of_zeros_does_no_harm(toy_folder):
    chi2 = load_dataset(toy_folder).reference.chi2
    add_column(toy_folder / "foregrounds.txt", "dust:EE_143x143", 0)
    assert load_dataset(toy_folder).reference.chi2 == pytest.approx(chi2)


@pytest.mark.parametrize(("file", "name"), [("foregrounds", "cib"), ("systematics", "leakage")])
def test_a_template_under_two_spellings_is_refused(toy_folder, file, name):
    add_column(toy_folder / f"{file}.txt", f"{name}:TT_217x143", 1e-3)
    with pytest.raises(InputError, match=f"{file}.txt: Two columns hold '{name}:TT_143x217'"):
        load_dataset(toy_folder)


@pytest.mark.parametrize("file", ["foregrounds.txt", "windows.npy"])
def test_a_file_that_the_manifest_does_not_call_for_is_refused(tmp_path, file):
    native.write(toy_dataset(), tmp_path / "toy", compact=True)
    (tmp_path / "toy" / file).touch()
    with pytest.raises(InputError, match=f"{file} would not be read"):
        load_dataset(tmp_path / "toy")


def test_a_curve_of_polarized_dust_is_refused(tmp_path):
    refined, _ = (shutil.copytree(path, tmp_path / path.name) for path in BUNDLED_EDITIONS[-2:])
    manifest = refined / "refinement.yaml"
    curve = "  dust:\n    EE_143x143: [0, 1, 1, -2]\n"
    manifest.write_text(manifest.read_text().replace("  dust:\n", curve))
    with pytest.raises(InputError, match="curves of dust for EE_143x143"):
        load_dataset(refined)
