"""A chain is tied to the numbers of its dataset, and not to their place."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import cobaya
import pytest
from cobaya.log import LoggedError
from cobaya.output import get_output
from cobaya.sampler import get_sampler
from cobaya.yaml import yaml_load_file

import mflikeplik
from mflikeplik.datasets import pr3
from mflikeplik.datasets.formats import native
from mflikeplik.datasets.reference import with_reference
from mflikeplik.planck.parameters import FIDUCIAL
from support.datasets import toy_dataset, toy_dls

NAME = "mflikeplik.TT"
UPDATED = Path("chain.updated.yaml")
PARTS = ("bandpowers", "covariance", "foregrounds", "systematics")


@pytest.fixture(autouse=True)
def in_a_folder_with_toy(toy_folder, monkeypatch):
    monkeypatch.chdir(toy_folder.parent)


def settings(samples, **options):
    return {
        "likelihood": {NAME: options},
        "theory": {"support.datasets.ScaledSpectra": {"length": 2508}},
        "params": {p: FIDUCIAL[p] for p in mflikeplik.TT.get_defaults()["params"]}
        | {"scale": {"prior": {"min": 0.9, "max": 1.1}, "ref": 1.0, "proposal": 1e-6}},
        "sampler": {"mcmc": {"max_samples": samples, "measure_speeds": False}},
        "output": "chain",
        "resume": True,
    }


def run(samples, flags=None, **options):
    """Sample up to so many rows, and return how many the chain has."""
    cobaya.run(settings(samples, **options), **flags or {})
    return sum(len(file.read_text().splitlines()[1:]) for file in Path().glob("chain.1.txt"))


def write_changed(folder, part="bandpowers"):
    toy = toy_dataset()
    old = getattr(toy, part)
    if isinstance(old, dict):
        new = {name: {s: 5 * cl for s, cl in by.items()} for name, by in old.items()}
    else:
        new = 1.01 * old
    native.write(with_reference(replace(toy, **{part: new}), toy_dls(), FIDUCIAL), Path(folder))


def drop_the_fingerprint():
    """Make the chain one that the first release began."""
    UPDATED.write_text(re.sub(r"\+data\S+", "", UPDATED.read_text()))


def test_get_sampler_resumes_only_on_the_chains_own_data():
    def by_hand(samples, dataset):
        info = settings(samples, dataset=dataset)
        with get_output(prefix="chain", resume=True) as output:
            get_sampler(info["sampler"], cobaya.get_model(info), output).run()
        return len(Path("chain.1.txt").read_text().splitlines()) - 1

    assert by_hand(3, "toy") == 3
    write_changed("other")
    with pytest.raises(LoggedError, match="not the data that the chain began with"):
        by_hand(6, "other")
    assert by_hand(6, "toy") == 6


def test_a_chain_resumes_under_each_later_release(monkeypatch):
    for rows, release in enumerate(("0.1.0", "1.0.0", "1.10.0", "2.0.0rc1"), start=2):
        monkeypatch.setattr("mflikeplik.likelihoods.options.version", lambda _, r=release: r)
        assert run(rows, dataset="toy") == rows
    recorded = yaml_load_file(str(UPDATED))["likelihood"][NAME]["version"]
    assert run(6, dataset="toy", version=recorded.replace("2.0.0rc1", "0.1.0")) == 6
    write_changed("toy")
    with pytest.raises(LoggedError, match="does not hold the numbers"):
        run(9, dataset="toy")


def test_a_moved_folder_resumes():
    run(3, dataset="toy", covariance="toy")
    Path("toy").rename("moved")
    assert run(6, dataset="moved", foregrounds="moved") == 6


@pytest.mark.parametrize("part", PARTS)
def test_other_numbers_under_the_same_path_are_refused(part):
    shutil.copytree("toy", "part")
    run(3, dataset="toy", **{part: "part"})
    write_changed("part", part)
    with pytest.raises(LoggedError, match=f"part does not hold the numbers .* other {part}"):
        run(6, dataset="toy", **{part: "part"})


def test_a_refusal_changes_nothing_and_holds_the_next_time():
    run(3, dataset="toy")
    record = yaml_load_file(str(UPDATED))
    write_changed("other")
    for _ in range(2):
        with pytest.raises(LoggedError, match="other does not hold the numbers"):
            run(6, dataset="other")
    assert yaml_load_file(str(UPDATED)) == record
    assert run(6, dataset="toy") == 6


def test_the_packages_path_and_clik_file_are_held_to_the_numbers(standin):
    for root, folder in {"a": standin / "TT.clik", "b": standin / "TT.clik", "c": "toy"}.items():
        Path(root, pr3.RELEASE).mkdir(parents=True)
        Path(root, pr3.RELEASE, pr3.TT).symlink_to(Path(folder).resolve())
    run(2, path="a")
    assert run(4, path="b", clik_file=pr3.TT) == 4
    with pytest.raises(LoggedError, match="other bins"):
        run(6, path="c", clik_file=pr3.TT)


def test_other_numbers_may_start_a_chain_or_be_allowed(capsys, caplog):
    run(3, dataset="toy")
    Path("chain.1.txt").unlink()
    Path("chain.checkpoint").unlink()
    write_changed("toy")
    assert run(3, dataset="toy") == 3
    write_changed("toy", "covariance")
    assert run(6, {"allow_changes": True}, dataset="toy") == 6
    assert "as changes are allowed" in capsys.readouterr().out + caplog.text
    write_changed("toy")
    assert run(2, {"resume": False, "force": True}, dataset="toy") == 2


def test_a_chain_without_a_fingerprint_keeps_to_its_path_and_gains_one(capsys, caplog):
    run(3, dataset="toy")
    drop_the_fingerprint()
    write_changed("other")
    for _ in range(2):
        with pytest.raises(LoggedError, match="not compatible"):
            run(6, dataset="other")
    assert run(6, dataset="toy", version="0.1.0") == 6
    assert "no check that toy holds" in capsys.readouterr().out + caplog.text
    Path("toy").rename("moved")
    assert run(9, dataset="moved", version="0.1.0") == 9


def test_a_chains_options_are_checked_outside_a_run():
    run(3, dataset="toy")
    options = yaml_load_file(str(UPDATED))["likelihood"][NAME]
    assert mflikeplik.TT(options).get_version() == options["version"]
    write_changed("toy")
    with pytest.raises(LoggedError, match=r"other bandpowers.*`version`"):
        mflikeplik.TT(options)
    with pytest.raises(LoggedError, match="Upgrade mflikeplik"):
        mflikeplik.TT(options | {"version": "9.0+data2.00"})


def test_a_chain_keeps_its_edition_of_bundled(monkeypatch):
    write_changed("newer")
    editions = (Path("newer"), Path("toy"))
    monkeypatch.setattr("mflikeplik.upgrade.chains.BUNDLED_EDITIONS", editions)
    new, old = (mflikeplik.TT({"dataset": folder}).get_version() for folder in editions)
    for recorded, expected in {None: new, new: new, old: old, "0.1.0": old}.items():
        assert mflikeplik.TT({"dataset": "bundled", "version": recorded}).get_version() == expected
