"""Any bands, CAR patches, a fitted fiducial sky, and beams from a scan."""

from pathlib import Path

import healpy as hp
import numpy as np
import pytest
import yaml
from astropy.io import fits
from cobaya import get_model
from pixell import enmap

import datagen
from datagen.cli import main
from mflikeplik import InputError
from support import scanned_sky
from support.galactic_sky import TRUTH, Channel, GalacticSky
from support.linear_fit import LinearFit
from support.patches import Patch
from support.survey_runs import SMALL, analyse, small
from support.surveys import galactic


def top_hat(centre):
    return np.array([centre * np.linspace(0.85, 1.15, 31), np.ones(31)])


GALAXY = GalacticSky(
    {
        30: Channel(top_hat(30), 32, 60, ("y1", "y2", "y3")),
        100: Channel(top_hat(100), 64, 40),
        143: Channel(top_hat(143), 64, 30),
        353: Channel(top_hat(353), 64, 200),
    },
    width=16,
)
PATCH = Patch(pixel=60, nside=64, width=20, noise=30)


@pytest.mark.slow
def test_four_bands_on_two_grids_give_their_foregrounds(tmp_path):
    found = analyse(GALAXY.write(tmp_path), tmp_path)
    data, names = found.dataset, list(found.workspace.slices)
    assert not found.warnings
    assert data.reference.chi2 < 1.4 * len(data.ell)  # though 100 and 143 GHz nearly cancel
    assert {"TE_30x353", "TE_353x30"} <= set(names)
    assert found.workspace.ell[found.workspace.slices["TT_30x353"]].max() < 64
    fit = LinearFit(data, list(TRUTH))
    assert found.scatter(GALAXY, 20).bias < 0.9
    assert np.abs(fit.pulls(data.bandpowers)).max() < 3.5
    assert fit.errors[-2:].max() < 0.1  # of the spectral indices


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bands": {"ground": {}}}, "give its `frequency`"),
        ({"bands": {143: {}}, "frequencies": [143]}, "exactly one of"),
        ({"frequencies": ["ground"]}, "For names, use `bands`"),
        ({"frequencies": [93], "model": "plik"}, "Plik's model"),
        ({"frequencies": [93], "transfer": {90: {"file": "t.txt"}}}, "is not one of 93"),
        ({"frequencies": [93], "transfer": {93: {"file": "t.txt"}}}, "removes_modes"),
    ],
)
def test_a_wrong_band_is_refused(tmp_path, change, message):
    content = {"version": 1, "splits": [1, 2], "maps": {"file": "{band}{split}.fits"}}
    content |= {"beams": {"fwhm_arcmin": 30}, "binning": {"start": 30, "widths": [[10, 99]]}}
    (path := tmp_path / "config.yaml").write_text(yaml.safe_dump(content | change))
    with pytest.raises(InputError, match=message):
        datagen.load_config(path)


@pytest.mark.parametrize(
    "bands",
    [
        ["143s1.fits", "143s2.fits"],
        [
            "--band",
            "93",
            "143s1.fits",
            "143s2.fits",
            "--band",
            "high=220",
            "217s1.fits",
            "217s2.fits",
        ],
    ],
)
def test_init_writes_a_config_and_a_run_file_that_work(tmp_path, monkeypatch, bands):
    monkeypatch.chdir(tmp_path)
    small(bands=(143, 217)).write(tmp_path)
    options = ["--mask", "mask.fits", "--fwhm", str(SMALL.fwhm), "--no-pixel-window"]
    assert main(["init", *options, "--out", "own.yaml", *bands]) == 0
    content = yaml.safe_load(Path("own.yaml").read_text())
    content["fiducial"]["cmb"] = "cmb.txt"
    found = analyse(content, tmp_path)
    assert not found.warnings
    assert ("TT_93xhigh" in found.workspace.slices) == ("--band" in bands)
    info = yaml.safe_load(Path("own_cobaya.yaml").read_text())
    info["theory"] = {"camb": info["theory"]["mflikeplik.Surrogate"]}
    with get_model(info) as model:
        (like,) = model.likelihood.values()
        assert like.get_requirements()["Cl"]["tt"] >= found.dataset.ell.max()


@pytest.fixture(scope="module")
def crossed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("patch")
    return analyse(PATCH.write(folder), folder)


def test_a_car_patch_crossed_with_healpix_gives_its_calibration(crossed):
    assert not crossed.warnings
    scatter, fit = crossed.scatter(PATCH, 100), LinearFit(crossed.dataset, ["cal_ground"])
    pulls = np.array([fit.pulls(row)[-1] for row in scatter.truth + scatter.residuals])
    assert abs(pulls.mean()) < 0.4
    assert pulls.std() == pytest.approx(1, abs=0.25)
    assert np.mean(list(scatter.thirds.values())) == pytest.approx(1, abs=0.07)


def test_car_maps_in_the_iau_convention_give_the_same(crossed, tmp_path):
    content = PATCH.write(tmp_path)
    for path in tmp_path.glob("ground?.fits"):
        with fits.open(path, mode="update") as hdus:
            hdus[0].data[2] *= -1
            hdus[0].header["POLCCONV"] = "IAU"
    assert analyse(content, tmp_path).shifts_from(crossed) < 1e-4


def test_another_projection_is_refused_by_name(tmp_path):
    content = PATCH.write(tmp_path, space=False)
    shape, wcs = enmap.geometry(np.radians([[-5, 5], [5, -5]]), res=0.01, proj="cea")
    enmap.write_map(str(tmp_path / "grounda.fits"), enmap.zeros((3, *shape), wcs))
    with pytest.raises(InputError, match=r"grounda\.fits: The projection is CEA"):
        analyse(content, tmp_path)


def test_maps_in_two_coordinate_systems_are_refused(tmp_path):
    content = PATCH.write(tmp_path)
    for path in [*tmp_path.glob("space?.fits"), tmp_path / "wide.fits"]:
        fits.setval(path, "COORDSYS", value="G", ext=1)
    with pytest.raises(InputError, match="Galactic"):
        analyse(content, tmp_path)


def test_beams_from_a_scan_serve_a_run_under_the_same_masks(tmp_path):
    mission = scanned_sky.Mission(8, SMALL.lmax)
    scan = mission.write(tmp_path).model_dump()
    scan["detectors"] = dict(zip(["143s1", "143s2"], scan["detectors"].values(), strict=True))
    content = SMALL.write(tmp_path) | {"scan": scan}
    content["beams"] = {"quickpol": scanned_sky.TEMPLATE}
    content["noise"] = {"muk_arcmin": 30}
    assert len(datagen.compute_beams(datagen.Config(**content), tmp_path)) == 3

    data = analyse(content, tmp_path).dataset
    assert set(data.systematics) == {"leakage"}
    assert "other masks" not in data.approximation
    hp.write_map(tmp_path / "mask.fits", galactic(32, 30), coord="G", overwrite=True)
    assert "beam matrices for other masks" in analyse(content, tmp_path).dataset.approximation
