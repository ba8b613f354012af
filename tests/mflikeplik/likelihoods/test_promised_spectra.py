"""A class gets the kinds of spectrum that its name promises, unless the user cuts them."""

import pytest
from cobaya.log import LoggedError

import mflikeplik
from mflikeplik.datasets.cuts import cut
from mflikeplik.datasets.formats import native
from mflikeplik.datasets.reference import with_reference
from mflikeplik.planck.parameters import FIDUCIAL
from support.datasets import toy_dataset, toy_dls


@pytest.fixture(scope="module")
def only(tmp_path_factory):
    """Folders that hold some kinds alone."""
    root = tmp_path_factory.mktemp("kinds")
    for name, kinds in {"TT": ["TT"], "TTEE": ["TT", "EE"]}.items():
        part = cut(toy_dataset(), kinds=kinds)
        native.write(with_reference(part, toy_dls(), FIDUCIAL), root / name)
    return root


def test_ttteee_refuses_plancks_tt_folder(standin):
    with pytest.raises(LoggedError, match=r"TT\.clik has no EE and no TE .* use mflikeplik\.TT,"):
        mflikeplik.TTTEEE({"clik_file": str(standin / "TT.clik")})


@pytest.mark.parametrize(
    ("name", "folder", "commands", "cure"),
    [
        ("TTTEEE", "TT", None, r"use mflikeplik\.TT, or add `commands: \[no EE, no TE\]`"),
        ("TTTEEE", "TT", ["no EE"], r"\[no EE, no TE\]"),
        ("TTTEEE", "TTEE", ["no TE 100x100", "no TE 30 1000"], r"meant, add `commands: \[no TE\]`"),
        ("TE", "TTEE", None, r"use mflikeplik\.TT or mflikeplik\.EE\.$"),
    ],
)
def test_the_error_names_the_class_or_the_cut(only, name, folder, commands, cure):
    with pytest.raises(LoggedError, match=cure):
        getattr(mflikeplik, name)({"dataset": only / folder, "commands": commands})


@pytest.mark.parametrize(
    ("part", "folder", "message"),
    [
        ("bandpowers", "TT", "has no EE and no TE"),
        ("covariance", "TT", "lacks 120 bins"),
        ("systematics", "TT", "has no EE_100x100"),
    ],
)
def test_one_part_from_a_smaller_dataset_is_refused(toy_original, only, part, folder, message):
    with pytest.raises(LoggedError, match=message):
        mflikeplik.TTTEEE({"dataset": toy_original, part: only / folder})


@pytest.mark.parametrize("commands", [["no EE", "no TE"], "only TT"])
def test_the_users_cut_is_accepted_without_a_word_against_it(only, commands, caplog):
    like = mflikeplik.TTTEEE({"dataset": only / "TT", "commands": commands})
    expected = mflikeplik.TT({"dataset": only / "TT"}).loglike(toy_dls(), **FIDUCIAL)
    assert like.loglike(toy_dls(), **FIDUCIAL) == expected
    assert "names no spectrum" not in caplog.text
