import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

from datagen.fields import Field, MapId
from datagen.inputs.beam_table import read_beam_table
from datagen.inputs.beams import BeamSettings, gaussian_beam, load_beams
from datagen.sphere.grids import Healpix
from datagen.sphere.pixel_window import pixel_window
from mflikeplik import InputError

MAPS = A, B = MapId(100, "hm1"), MapId(143, "hm2")
TT = Field(A, "T"), Field(B, "T")


def load(folder, lmax=200, **settings):
    settings = BeamSettings(pixel_window=False, **settings)
    return loaded(settings, folder, 2048, lmax)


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


ELL, HEALPYS = np.arange(201), hp.gauss_beam(np.radians(1), 200, pol=True)
T, E = HEALPYS[:, 0], HEALPYS[:, 0] ** 1.1


def text(header, *columns, **options):
    return lambda path: np.savetxt(path, np.column_stack(columns), header=header, **options)


def typed(header, row):
    """A table whose lines are ``row`` with n (from 1), ell, t, e and w = t^2 filled in."""
    lines = [row.format(n=ell + 1, ell=ell, t=T[ell], e=E[ell], w=T[ell] ** 2) for ell in ELL]
    return lambda path: path.write_text("\n".join([header, *lines]))


def column_for_each_ell(path):
    """What `hp.write_cl` makes of `hp.gauss_beam(pol=True)`; healpy 1.18 drops most of it."""
    names = ["TEMPERATURE", "GRADIENT", "CURL", "G-T", "C-T", "C-G"]
    names += [f"COLUMN_{number + 1}" for number in range(len(names), len(HEALPYS))]
    columns = [fits.Column(name, "D", array=row) for name, row in zip(names, HEALPYS, strict=True)]
    fits.BinTableHDU.from_columns(columns).writeto(path)


def cmb_map_with_beam(path):
    hp.write_map(path, np.ones(12))
    columns = [fits.Column("POL_BEAM", "D", array=E), fits.Column("INT_BEAM", "D", array=T)]
    fits.append(path, fits.BinTableHDU.from_columns(columns).data)


@pytest.mark.parametrize(
    ("write", "options", "e"),
    [
        (text("", HEALPYS), {}, HEALPYS[:, 1]),
        (text("", HEALPYS[:, :2]), {}, HEALPYS[:, 1]),
        (lambda path: np.savetxt(path, HEALPYS.T), {}, HEALPYS[:, 1]),
        (lambda path: hp.write_cl(path, HEALPYS.T), {}, HEALPYS[:, 1]),
        (column_for_each_ell, {}, HEALPYS[:, 1]),
        (lambda path: hp.write_cl(path, np.array([ELL, T, E])), {}, E),
        (cmb_map_with_beam, {}, E),
        (text("ell B_ell B_ell^2", ELL, T, T**2), {}, T),
        (text("W_l l error b_l", T**2, ELL, np.nan * T, T), {}, T),
        (text("E,B,ell,T", E, T**3, ELL, T, delimiter=",", comments=""), {}, E),
        (text("ell bl_pol bl_temp", ELL, E, T), {}, E),
        (text("my beam file", ELL, T, E), {}, E),
        (text("ell B_ell^2", ELL, T**2), {}, T),
        (text("ell W_ell", ELL, T**2), {"squared": True}, T),
        (text("", ELL, 0.01 * T, T), {"columns": {"t": 3}}, T),
        (text("l f143 f100 p", ELL, T, T, E), {"columns": {"t": "f{freq}", "e": "p"}}, E),
        (text("", ELL, T, T), {"columns": {"t": {100: 2, 143: 3}}}, T),
        (typed("ell  pol beam  temperature beam", "{ell} {e} {t}"), {}, E),
        (typed("# ell pol beam temperature beam", "{ell} {e} {t}"), {}, E),
        (typed("ell\tpol beam\ttemperature beam", "{ell}\t{e}\t{t}"), {}, E),
        (typed("ell,beam (E),beam (T)", "{ell},{e},{t}"), {}, E),
        (typed("l beam [pol] beam [temp]", "{ell} {e} {t}"), {}, E),
        (typed("ell,b (a),b (z)", "{ell},{e},{t}"), {"columns": {"t": "b (z)", "e": "b (a)"}}, E),
        (typed("# Column 1: ell\n# Column 2: E beam\n# Column 3: T", "{ell} {e} {t}"), {}, E),
        (typed("ell beam (squared)", "{ell} {w}"), {}, T),
        (typed("ell,beam for polarization,beam_143_T", "{ell},{e},{t}"), {}, E),
        (typed("\x1b[1mell E T\x1b[0m", "{ell} {e} {t}"), {}, E),
        (typed("ell,error,beam transfer function", "{ell},0.01,{t}"), {}, T),
        (typed("ell beam squared", "{ell} {w}"), {}, T),
        (typed("ell\terror\tT\tE", "{ell}\t\t{t}\t{e}"), {}, E),
        (typed("ell,E,T,notes", "{ell},{e},{t},"), {}, E),
        (typed("ell\t\tT", "{ell}\t\t{t}"), {}, T),
        (typed("# The same beam for E and T", "{ell} {t}"), {}, T),
        (typed("l   E-mode beam   intensity beam", "{ell} {e} {t}"), {}, E),
        (typed("# l Q/U I", "{ell} {e} {t}"), {}, E),
        (typed("ell Bl*Bl", "{ell} {w}"), {}, T),
        (typed("ell B_l B_l^2", "{ell} {t} {w}"), {}, T),
        (typed("# B_l^2\nell T", "{ell} {w}"), {"squared": True}, T),
        # R's write.table and write.csv
        (typed('"ell" "pol beam" "T"', '"{n}" {ell} {e} {t}'), {}, E),
        (typed("ell E T", "{n} {ell} {e} {t}"), {}, E),
        (typed('"V1" "V2" "V3"', '"{n}" {ell} {t} {e}'), {}, E),
        (typed('"x"', '"{n}" {t}'), {}, T),
        (typed('"","E","T"', '"{n}",{e},{t}'), {}, E),
        # pandas
        (typed(",E,T", "{ell},{e},{t}"), {}, E),
        (typed("\tell\tE\tT", "{ell}\t{ell}\t{e}\t{t}"), {}, E),
        (typed(",ell,E,T", "{ell},{ell},{e},{t}"), {"columns": {"t": 4, "e": 3}}, E),
        (typed("0", "{t}"), {}, T),
        (typed(",0,1", "{ell},{ell},{t}"), {}, T),
    ],
)
def test_tables_go_by_their_names(tmp_path, write, options, e):
    write(tmp_path / "beam")
    beams = load(tmp_path, file="beam", **options)
    np.testing.assert_allclose(beams.transfer(TT)[2:], T[2:] ** 2)
    np.testing.assert_allclose(beams.transfer((Field(A, "E"), Field(B, "E")))[2:], e[2:] ** 2)


THETA = np.linspace(0, 0.05, 201)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (text("", ELL, T, T**2), r"beams\.columns"),
        (text("", ELL, T, 0.01 * T), r"beams\.columns"),
        (text("ell f100 f143", ELL, T, E), r"beams\.columns"),
        (text("ell W_ell", ELL, T**2), r"beams\.squared"),
        (text("theta beam", THETA, hp.bl2beam(T, THETA)), "beam2bl"),
        (text("", THETA, hp.bl2beam(T, THETA)), "beam2bl"),
        (text("ell T", 10 * ELL, T), "steps of one"),
        (typed("ell\tT\tE", "{ell}\t\t{e}"), "line 2: '' is not a finite number"),
        (typed("ell,E,T", "{ell},{e},"), "line 2: '' is not a finite number"),
        (typed("# ell   T   E", "{ell}       {e}"), "Fill the empty column"),
        (typed("ell pol beam", "{ell} {e}"), r"beams\.columns"),
        (typed("# Polarization, then temperature", "{ell} {e} {t}"), "polarization before"),
        (typed("# B_l^2 of the main beam", "{ell} {w}"), r"beams\.squared"),
        (typed("# Squared beams\n# ell T E", "{ell} {w} {w}"), r"beams\.squared"),
        (typed("# ell T E (B_l^2)", "{ell} {w} {w}"), r"beams\.squared"),
        (typed("ell W_l=B_l^2", "{ell} {w}"), r"beams\.squared"),
        (typed("ell W_TT", "{ell} {w}"), r"beams\.squared"),
        (typed("beam\n#N/A", "{t}"), "line 2: '#N/A'"),
        (typed("beam\n1.0\n#DIV/0!", "{t}"), "line 3: '#DIV/0!'"),
        (typed("ell,T,E\n0,#N/A,1.0", "{n},{t},{e}"), "line 2: '#N/A'"),
        (typed("T E", "{n} {t} {e}"), "numbers of the rows"),
        (typed("T,E\n1.0,about 1.0", "{t},{e}"), "line 2: 'about 1.0'"),
        (typed("# ell beam window function", "{ell} {w}"), r"beams\.squared"),
        (typed("0", "{t:.3f}"), "as pandas writes them"),
    ],
)
def test_ambiguous_tables_name_the_cure(tmp_path, write, message):
    write(tmp_path / "beam")
    with pytest.raises(InputError, match=message):
        load(tmp_path, file="beam")


def test_the_pixel_window_in_the_beam_of_a_cmb_map_is_not_applied_twice(tmp_path):
    def transfer(**stated):
        settings = BeamSettings(file="beam", **stated)
        return loaded(settings, tmp_path, 64, 150).transfer(TT)

    window = pixel_window(64, 150)
    for write in (cmb_map_with_beam, typed("# Includes the pixel window", "{ell} {t}")):
        write(tmp_path / "beam")
        with pytest.raises(InputError, match=r"Set beams\.pixel_window to false if"):
            transfer()
        np.testing.assert_allclose(transfer(pixel_window=False)[2:], T[2:151] ** 2)
        np.testing.assert_allclose(transfer(pixel_window=True)[2:], (T[:151] * window)[2:] ** 2)
    typed("# Does not include the pixel window", "{ell} {t}")(tmp_path / "beam")
    np.testing.assert_allclose(transfer()[2:], (T[:151] * window)[2:] ** 2)


@pytest.mark.parametrize(
    ("header", "may_hold"),
    [
        ("# Beam x pixel window\nell T err", True),
        ("# Pixel window included\nell T err", True),
        ("# Includes pixwin; not normalised\nell T err", True),
        ("# Includes the HEALPix Nside=2048 pixel window\nell T err", True),
        ("# Without the pixel window\nell T err", False),
        ("# Pixel window not included\nell T err", False),
        ("ell T pixwin", False),
    ],
)
def test_any_mention_of_the_pixel_window_counts_but_a_denial(tmp_path, header, may_hold):
    typed(header, "{ell} {t} 0.9")(tmp_path / "beam")
    found = read_beam_table(tmp_path / "beam", table=None, chosen={}, squared=None)
    assert found.may_hold_pixel_window == may_hold


@pytest.mark.parametrize("first", [0, 2])
def test_a_beam_with_no_ell_that_begins_below_1_gets_a_note(tmp_path, first):
    np.savetxt(tmp_path / "beam", T[first:])
    found = read_beam_table(tmp_path / "beam", table=None, chosen={}, squared=None)
    assert found.assumptions == (["the first row of beam taken as ell = 0"] if first else [])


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


def loaded(settings, folder, nside, lmax):
    bands = dict.fromkeys((name.freq for name in MAPS), settings)
    grids = dict.fromkeys(bands, Healpix(nside))
    return load_beams(bands, folder, MAPS, grids=grids, lmax=lmax, lmax_data=100)
