"""The SACC export, as the Simons Observatory's MFLike reads it."""

import json

import mflike
import numpy as np
import pytest
import sacc
import yaml

from mflikeplik import load_dataset
from mflikeplik.cli import main
from mflikeplik.datasets.cuts import cut
from mflikeplik.datasets.formats import native
from mflikeplik.datasets.reference import plain_chi2, with_reference
from mflikeplik.planck.parameters import FIDUCIAL
from mflikeplik.planck.sky import foreground_cl
from mflikeplik.support.arrays import dl_from_cl
from support.datasets import one_sky, sky_dls, toy_dataset

# Unequal maps, so that it matters that TE is the mean of TE and ET.
NUISANCE = FIDUCIAL | {"calib_100T": 1.1, "calib_217T": 0.9}
FREQUENCIES = (100, 143, 217)


def mflikes_calibrations():
    values = {"calG_all": NUISANCE["A_planck"]}
    for freq in FREQUENCIES:
        values[f"cal_planck_{freq}"] = 1.0
        values[f"calT_planck_{freq}"] = NUISANCE.get(f"calib_{freq}T", 1) ** 0.5
        values[f"calE_planck_{freq}"] = NUISANCE[f"calib_{freq}P"] ** 0.5
    return values


def foregrounds_and_systematics(data, kinds, ell):
    """D_ell in MFLike's layout."""
    totals = np.zeros((len(kinds), 3, 3, len(ell)))
    for spectrum in data.bins:
        cl = foreground_cl(data.foregrounds, spectrum, NUISANCE, data.reach)
        cl += sum(templates[spectrum][: len(cl)] for templates in data.systematics.values())
        k, (i, j) = kinds.index(spectrum.kind.lower()), map(FREQUENCIES.index, spectrum[1:])
        totals[k, i, j] = totals[k, j, i] = dl_from_cl(cl)[ell]
    return list(totals)


@pytest.mark.parametrize(
    ("name", "commands", "windows"),
    [
        ("TTTEEE", ["TT 100x100 -1 120", "TE 143x217 90 -1"], False),
        ("EE", "only EE", False),
        ("TTTEEE", "TT 100x100 -1 120", True),
    ],
)
def test_mflike_finds_our_chi2_with_the_options_that_are_printed(
    tmp_path, capsys, name, commands, windows
):
    whole = one_sky(blurs=[4, 5, 0]) if windows else toy_dataset()
    folder, file = tmp_path / "dataset", tmp_path / "data/MFLike/out.fits"
    native.write(with_reference(cut(whole, commands=commands), sky_dls(), FIDUCIAL), folder)
    assert main(["export", str(folder), str(file), "--format", "mflike"]) == 0
    notes, _, printed = capsys.readouterr().out.partition("with these options:\n")
    options, metadata = yaml.safe_load(printed), sacc.Sacc.load_fits(str(file)).metadata
    assert metadata["convention"] == "D_ell"
    assert json.loads(metadata["mflike_options"]) == options
    assert "still hold these systematics" in notes

    place = {"data_folder": "MFLike", "input_file": file.name}
    reader = getattr(mflike, name)(options | place, packages_path=str(tmp_path))
    data = load_dataset(folder)
    totals = foregrounds_and_systematics(data, options["requested_cls"], reader.l_bpws)
    loglike = reader.loglike(sky_dls(), totals, **mflikes_calibrations())
    chi2 = -2 * (loglike - reader.logp_const)
    assert chi2 == pytest.approx(plain_chi2(data, sky_dls(), NUISANCE), rel=1e-9)


def test_the_file_of_c_ell_says_that_it_is_not_for_mflike(toy_original, tmp_path, capsys):
    assert main(["export", str(toy_original), str(tmp_path / "out.fits")]) == 0
    assert "--format mflike" in capsys.readouterr().out
    assert sacc.Sacc.load_fits(str(tmp_path / "out.fits")).metadata["convention"] == "C_ell"
