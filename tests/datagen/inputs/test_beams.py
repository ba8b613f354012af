import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

from datagen.fields import Field, MapId
from datagen.inputs.beams import BeamSettings, gaussian_beam, load_beams
from datagen.sphere.pixel_window import pixel_window
from mflikeplik import InputError

MAPS = A, B = MapId(100, "hm1"), MapId(143, "hm2")
TT = Field(A, "T"), Field(B, "T")


def load(folder, lmax=200, **settings):
    settings = BeamSettings(pixel_window=False, **settings)
    return load_beams(settings, folder, MAPS, nside=2048, lmax=lmax, lmax_data=100)


@pytest.mark.parametrize("nside", [16, 64, 256, 512, 2048])
def test_the_pixel_window_equals_healpixs_table(shared, nside):
    table = fits.getdata(shared / f"planck/pixwin/pixel_window_n{nside:04d}.fits")
    lmax = 3 * nside - 1
    for column, polarization in enumerate((False, True)):
        ours = pixel_window(nside, lmax, polarization=polarization)
        np.testing.assert_allclose(ours, table.field(column).ravel()[: lmax + 1], atol=1e-4)


def test_a_gaussian_equals_healpys():
    ours, theirs = gaussian_beam(30, 500), hp.gauss_beam(np.radians(0.5), 500, pol=True)
    np.testing.assert_allclose(np.array([ours["T"], ours["E"]])[:, 2:], theirs[2:, :2].T)


@pytest.mark.parametrize("form", ["one column", "from ell = 2", "fits"])
def test_plain_files_give_the_beam(tmp_path, form):
    beam, name = gaussian_beam(30, 200)["T"], "beam.fits" if form == "fits" else "beam.txt"
    if form == "fits":
        hp.write_cl(tmp_path / name, beam)
    else:
        table = beam if form == "one column" else np.column_stack([np.arange(201), beam])[2:]
        np.savetxt(tmp_path / name, table)
    np.testing.assert_allclose(load(tmp_path, file=name).transfer(TT)[2:], beam[2:] ** 2)


def test_a_power_law_continues_a_beam(tmp_path):
    beam = np.minimum(1, (np.arange(1, 402) / 50) ** -1.0)
    beam[1:] = beam[:-1]
    np.savetxt(tmp_path / "beam.txt", beam[:151])
    ours = load(tmp_path, 400, file="beam.txt").transfer(TT)
    np.testing.assert_allclose(ours, beam**2)


@pytest.mark.parametrize(
    ("beam", "message"),
    [(np.full(201, 1e-6), "Normalise it"), (np.linspace(1, -2, 201), "zero or negative")],
)
def test_impossible_beams(tmp_path, beam, message):
    np.savetxt(tmp_path / "beam.txt", beam)
    with pytest.raises(InputError, match=message):
        load(tmp_path, file="beam.txt")


def test_e_of_the_first_map_takes_the_column_te_2_et(shared):
    beams = load(shared / "planck/beams", quickpol="Wl_R3.01_plikmask_{map1}x{map2}.fits")
    table = fits.getdata(shared / "planck/beams/Wl_R3.01_plikmask_100hm1x143hm2.fits", "TE")
    for channels in ("TE", "ET"):
        pair = tuple(map(Field, MAPS, channels))
        expected = table[f"TE_2_{channels}"].ravel()[2:201]
        np.testing.assert_array_equal(beams.transfer(pair)[2:], expected)
        np.testing.assert_array_equal(beams.transfer(pair[::-1])[2:], expected)
