"""A chain resumes wherever its file was cut."""

from pathlib import Path

import cobaya
import numpy as np
import pytest

CHAIN = Path("chain.1.txt")
# What is left of a file of six rows, and how many of them are whole.
CUTS = {
    "before the line's end": (lambda text: text[:-1], 5),
    "in the last number": (lambda text: text[:-8], 5),
    "in the middle of a row": (lambda text: text[:-70], 5),
    "with zero bytes after it": (lambda text: text[:-70] + b"\0" * 4096, 5),
    "in the first row": (lambda text: text[: text.index(b"\n") + 30], 0),
    "after the header": (lambda text: text[: text.index(b"\n") + 1], 0),
    "in the header": (lambda text: text[:30], 0),
    "at the start": (lambda text: b"", 0),
    "nowhere": (lambda text: text, 6),
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(likelihood, samples):
    info = {
        "likelihood": likelihood,
        "theory": {"support.datasets.ScaledSpectra": None},
        "params": {"scale": {"prior": [0.5, 1.5], "ref": 1, "proposal": 0.003}},
        "sampler": {"mcmc": {"max_samples": samples, "measure_speeds": False, "seed": 0}},
    }
    cobaya.run(info, output="chain", resume=True)


@pytest.mark.parametrize(
    ("name", "where"),
    [("LowTT", where) for where in CUTS] + [(n, "in the last number") for n in ("TE", "TE_lite")],
)
def test_it_goes_on_from_the_last_whole_row(name, where, toy_original, caplog):
    likelihood = {f"mflikeplik.{name}": {} if name == "LowTT" else {"dataset": str(toy_original)}}
    cut, whole = CUTS[where]
    run(likelihood, 6)
    written = CHAIN.read_bytes()
    CHAIN.write_bytes(cut(written))
    run(likelihood, 12)
    assert CHAIN.read_bytes().splitlines()[: whole + 1] == written.splitlines()[: whole + 1]
    rows = np.genfromtxt(CHAIN, names=True)
    assert len(rows) == 12
    assert rows["minuslogpost"] == pytest.approx(rows["minuslogprior"] + rows["chi2"] / 2, abs=1e-4)
    assert ("chain.1.txt was cut short" in caplog.text) == (where != "nowhere")
