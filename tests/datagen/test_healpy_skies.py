"""From a sky that healpy made, through `datagen init`, to bandpowers."""

import logging
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
import yaml

import datagen
from datagen.cli import main
from mflikeplik import InputError

NSIDE, FWHM = 32, 120
ELL = np.arange(3 * NSIDE)
SHAPE = (ELL > 1) * 2 * np.pi / np.maximum(ELL * (ELL + 1), 1)
CLS = np.array([1400 + 0 * ELL, 50 + 0 * ELL, 0 * ELL, 150 * np.cos(ELL / 9)]) * SHAPE
Z = hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))[2]
MASK = np.sin(np.pi / 2 * np.clip(4 * np.abs(Z) - 0.5, 0, 1)) ** 2
HITS = np.round(20 + 200 * Z**2)
INIT = ["init", "a.fits", "b.fits", "--fwhm", str(FWHM), "--no-pixel-window"]


@pytest.fixture(scope="module")
def splits():
    np.random.seed(1)  # noqa: NPY002, as healpy draws from there
    sky = hp.synfast(CLS, NSIDE, lmax=2 * NSIDE + 10, fwhm=np.radians(FWHM / 60), new=True)
    return sky + np.random.default_rng(1).normal(size=(2, *sky.shape)) * 20 / np.sqrt(HITS)


@pytest.fixture(autouse=True)
def folder(splits, tmp_path, monkeypatch):
    """The maps in K, the mask and the spectra, all with healpy's default headers."""
    monkeypatch.chdir(tmp_path)
    write(1e-6 * splits)
    hp.write_map("mask.fits", MASK)
    hp.write_cl("cl.fits", CLS)


def write(splits, **options):
    for name, maps in zip("ab", splits, strict=True):
        hp.write_map(f"{name}.fits", maps, overwrite=True, **options)


def init(*flags):
    Path("config.yaml").unlink(missing_ok=True)
    assert main([*INIT, *flags]) == 0
    content = yaml.safe_load(Path("config.yaml").read_text())
    content["fiducial"]["cmb"] = "cl.fits"
    return content


def run(content, stage, **maps):
    """A stage's result and the run, with some keys of ``maps`` changed. None removes one."""
    maps = {key: value for key, value in (content["maps"] | maps).items() if value is not None}
    with datagen.open_run(datagen.Config(**content | {"maps": maps}), "out") as job:
        return getattr(datagen.stages, stage)(job), job


def test_the_config_of_init_gives_the_sky(caplog):
    content = init("--mask", "mask.fits")
    assert content["maps"]["assume"] == {"unit": "K"}
    with caplog.at_level(logging.INFO, "datagen"):
        data, job = run(content, "dataset")
    assert [name.kind for name in data.bins] == ["TT", "EE", "TE"]
    truth = np.concatenate(
        [bins.apply(cl) for bins, cl in zip(data.bins.values(), CLS[[0, 1, 3]], strict=True)]
    )
    pulls = (data.bandpowers - truth) / data.errors
    assert 0.6 < pulls.std() < 1.4
    assert abs(pulls.mean()) < 0.6
    assert any("uniform" in phrase for phrase in job.sources.assumptions)
    assert [caplog.text.count(phrase) for phrase in job.sources.assumptions] == [1] * 4


def test_temperature_alone_gives_the_same_tt(splits):
    content = init("--mask", "mask.fits")
    content["fiducial"]["cmb_alone"] = False
    whole = run(content, "bandpowers")[0].values
    write(1e-6 * splits[:, 0])
    hp.write_cl("cl.fits", CLS[0], overwrite=True)
    data, job = run(content, "dataset")
    assert {field.channel for field in job.fields} == {"T"}
    assert "temperature alone, as Q and U are absent" in job.sources.assumptions
    np.testing.assert_allclose(data.bandpowers, whole[: len(whole) // 3], rtol=1e-5)
    assert init()["maps"]["polarization"] is False


def test_a_masks_scale_and_grid_change_nothing_and_are_reported_on_resuming():
    content = init("--mask", "mask.fits")
    expected = run(content, "bandpowers")[0].values
    hp.write_map("mask.fits", 1e4 * hp.ud_grade(MASK, 2 * NSIDE), overwrite=True)
    for has_work in (True, False):
        result, job = run(content, "bandpowers")
        np.testing.assert_allclose(result.values, expected, rtol=1e-4)
        assert job.efforts["maps"].worked == has_work
        assert "masks regraded from nside 64 to nside 32" in job.sources.assumptions
        assert any("largest, 10000" in phrase for phrase in job.sources.assumptions)
    assert run(content, "maps", apodize=600)[1].efforts["maps"].worked


def test_weights_with_no_plateau_still_lose_the_dipole(splits):
    write([1e-6 * (maps + np.outer([1, 0, 0], 3000 * Z)) for maps in splits])
    hp.write_map("mask.fits", MASK * HITS * (2 + np.sin(np.arange(len(Z)))), overwrite=True)
    records, job = run(init("--mask", "mask.fits"), "maps")
    np.testing.assert_allclose(records[job.maps[0]].load()["dipole"], [0, 0, 0, 3000], atol=60)


def test_unlabelled_hits_are_told_from_variances_by_the_noise(splits):
    write(splits)
    content = init("--mask", "mask.fits")
    hp.write_map("hits.fits", HITS)
    hp.write_map("variance.fits", 400 / HITS)
    for name, wrong, right in (("hits", None, "hits"), ("variance", "hits", "variance")):
        with pytest.raises(InputError, match=f"maps.variance_kind to {right}"):
            run(content, "checks", variance_file=f"{name}.fits", variance_kind=wrong)
        assert run(content, "checks", variance_file=f"{name}.fits", variance_kind=right)[0]


def test_another_choice_of_beam_columns_is_not_taken_from_the_store():
    beam = hp.gauss_beam(np.radians(2), 100)
    np.savetxt("beam.txt", np.c_[np.arange(101), beam, beam**1.5])
    content, worked = init(), []
    for columns in ({}, {}, {"t": 2}):
        content["beams"] = {"file": "beam.txt", "columns": columns}
        worked.append(run(content, "beams")[1].efforts["beams"].worked)
    assert worked == [True, False, True]


def test_init_reads_what_the_headers_say(splits):
    names = ["TEMPERATURE", "Q_POLARISATION", "U_POLARISATION", "N_OBS"]
    options = {"column_names": names, "column_units": ["mK"] * 3 + ["counts"]}
    write([[*maps / 1e3, HITS] for maps in splits], extra_header=[("FREQ", "217")], **options)
    config = datagen.Config(**init())
    assert (config.frequencies, config.maps.variance_kind) == ([217], "hits")
    assert (len(config.layout().bins), config.maps.assume.unit) == (3, None)
    write([[*maps, *[400 / HITS] * 3] for maps in splits], extra_header=[("FREQ", "94")])
    config = datagen.Config(**init())
    assert (config.frequencies, config.model) == ([94], "cmb")
    assert (config.maps.columns["uu"], config.maps.assume.unit) == (6, "muK")


def test_init_suits_the_bins_to_a_patch_and_tapers_it(splits):
    radius = np.radians(25)
    write(np.where(np.cos(radius) < Z, splits, hp.UNSEEN), partial=True)
    config = datagen.Config(**init())
    ((width, last),) = config.binning.widths
    assert min(width, config.binning.start) >= np.pi / radius
    assert config.binning.start + width <= last <= 2 * NSIDE
    assert config.maps.apodize > 2 * hp.nside2resol(NSIDE, arcmin=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.fits"], "Give 2 to 64 maps"),
        (["a.fits", "./a.fits"], "given twice"),
        (["a.fits", "c.fits"], "c.fits"),
        (["a.fits", "b.fits", "--mask", "a.fits"], "Choose one with --mask-column"),
        (["a.fits", "b.fits", "--fwhm", "nan"], "--fwhm is in arcmin"),
        (["a.fits", "b.fits", "--out", "cl.fits"], "cl.fits exists"),
    ],
)
def test_init_refuses(capsys, arguments, message):
    assert main(["init", *arguments]) == 1
    assert message in capsys.readouterr().err
    assert not Path("config.yaml").exists()
