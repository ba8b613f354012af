import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

from datagen.fields import Field, MapId
from datagen.inputs.map_settings import MapSettings
from datagen.inputs.masks import read_mask
from datagen.sphere.grids import Healpix
from mflikeplik import InputError

NSIDE = 16


def height(nside=NSIDE):
    return hp.pix2vec(nside, np.arange(12 * nside**2))[2]


MASK = np.clip(3 * np.abs(height()) - 0.5, 0, 1)


def read(folder, nside=NSIDE, channel="T", **options):
    settings = MapSettings(file="", mask_t="m.fits", mask_p="m.fits", **options)
    field = Field(MapId(143, "a"), channel)
    return read_mask(settings, folder, field, grid=Healpix(nside), dtype=float)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int64, bool])
def test_integer_masks(tmp_path, dtype):
    hp.write_map(tmp_path / "m.fits", hp.reorder(MASK == 1, r2n=True), nest=True, dtype=dtype)
    np.testing.assert_array_equal(read(tmp_path).values, MASK == 1)


def test_a_partial_file_is_zero_elsewhere(tmp_path):
    hp.write_map(tmp_path / "m.fits", np.where(MASK > 0, MASK, hp.UNSEEN), partial=True)
    np.testing.assert_array_equal(read(tmp_path).values, MASK)


@pytest.mark.parametrize("nside", [4, 64])
def test_another_nside_is_regraded_as_by_healpy(tmp_path, nside):
    mask = np.random.default_rng(0).uniform(size=len(MASK))
    hp.write_map(tmp_path / "m.fits", mask)
    np.testing.assert_allclose(read(tmp_path, nside).values, hp.ud_grade(mask, nside))


@pytest.mark.parametrize("nside", [15, 24])
def test_grids_that_do_not_nest(tmp_path, nside):
    hp.write_map(tmp_path / "m.fits", height() ** 2)
    np.testing.assert_allclose(read(tmp_path, nside).values, height(nside) ** 2, atol=0.06)


def test_weights_are_scaled_and_ringing_is_cut(tmp_path):
    hp.write_map(tmp_path / "m.fits", np.where(MASK > 0, 255 * MASK, -1))
    values, changes = read(tmp_path)
    np.testing.assert_allclose(values, MASK)
    assert ["down to -1" in changes[0], "largest, 255" in changes[1]] == [True, True]


def test_tables_and_columns_are_chosen(tmp_path):
    def table(name, **columns):
        made = [fits.Column(key, "D", array=values) for key, values in columns.items()]
        return fits.BinTableHDU.from_columns(made, fits.Header({"ORDERING": "RING"}), name=name)

    tables = table("SRC-INT", F100=MASK, F143=MASK**2), table("SRC-POL", F143=MASK**3, X=MASK**4)
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(tmp_path / "m.fits")
    for options, key in [
        ({"mask_t_column": "F143"}, "mask_t_table"),
        ({"mask_t_column": 1}, "mask_t_table"),
        ({"mask_t_table": 3}, "mask_t_table"),
        ({"mask_t_table": 1}, "mask_t_column"),
    ]:
        with pytest.raises(InputError, match=f"Choose one with maps.{key}"):
            read(tmp_path, **options)
    options = {"mask_t_table": 1, "mask_p_table": "src-pol"}
    options |= {"mask_t_column": "F143", "mask_p_column": "F143"}
    np.testing.assert_array_equal(read(tmp_path, **options).values, MASK**2)
    np.testing.assert_array_equal(read(tmp_path, channel="E", **options).values, MASK**3)
    np.testing.assert_array_equal(read(tmp_path, mask_t_column="X").values, MASK**4)


def test_the_taper_is_a_cosine_in_the_distance_to_the_nearest_zero(tmp_path):
    mask = MASK.copy()
    mask[[3, 500, 2900]] = 0
    hp.write_map(tmp_path / "m.fits", mask)
    vectors = np.array(hp.pix2vec(NSIDE, np.arange(len(mask))))
    cosine = np.minimum((vectors[:, mask == 0].T @ vectors).max(axis=0), 1)
    x = np.minimum(np.sqrt((1 - cosine) / (1 - np.cos(np.radians(15)))), 1)
    expected = mask * (1 - np.cos(np.pi * x)) / 2
    np.testing.assert_allclose(read(tmp_path, apodize=900).values, expected, atol=1e-12)
