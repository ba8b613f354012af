"""Maps as people have them, written by healpy, and inputs that must be refused."""

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

import datagen
from datagen.fields import Field, MapId
from datagen.inputs.map_columns import open_map
from datagen.inputs.map_settings import MapSettings
from datagen.inputs.maps import read_map, read_variance
from mflikeplik import InputError
from support.tiny_run import CONFIG, write_config

NSIDE, MAP = 8, MapId(143, "hm1")
NPIX = 12 * NSIDE**2
NAMES = ["I_STOKES", "Q_STOKES", "U_STOKES", "II_COV", "QQ_COV", "UU_COV"]
VECTORS = np.array(hp.pix2vec(NSIDE, np.arange(NPIX)))
MASK = np.clip(3 * np.abs(VECTORS[2]), 0, 1)
RNG = np.random.default_rng(0)
COLUMNS = np.vstack([50 * RNG.normal(size=(3, NPIX)), RNG.uniform(1, 9, (3, NPIX))])
BAD = {0: 5, 1: 17, 2: 300, 4: 700}  # a missing pixel in each of these columns


def read(folder, name="map.fits", **options):
    settings = MapSettings(file=name, mask_t="mask.fits", mask_p="mask.fits", **options)
    return read_map(settings, folder, MAP, MASK), settings


def write(path, *, unit="muK", scale=1, nest=False, missing=hp.UNSEEN, iau=False, dtype="f8"):
    columns = COLUMNS * np.repeat([scale, scale**2], 3)[:, None]
    columns[2] *= -1 if iau else 1
    for column, pixel in BAD.items():
        columns[column, pixel] = missing
    hp.write_map(
        path,
        hp.reorder(columns, r2n=True) if nest else columns,
        nest=nest,
        dtype=np.dtype(dtype),
        column_names=NAMES,
        column_units=[unit] * 3 + [f"{unit}^2"] * 3,
        extra_header=[("POLCCONV", "IAU")] if iau else (),
    )


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("map.fits", {}),
        ("map.fits.gz", {}),
        ("map.fits", {"nest": True}),
        ("map.fits", {"missing": np.nan}),
        ("map.fits", {"iau": True}),
        ("map.fits", {"unit": "mK", "scale": 1e-3}),
        *(("map.fits", {"unit": u}) for u in ("uK", "uK_CMB", "microK", r"$\mu K$")),
        *(("map.fits", {"unit": u, "scale": 1e-6, "dtype": "f4"}) for u in ("K", "Kcmb", "K_CMB")),
    ],
)
def test_every_usual_form_gives_the_same_map(tmp_path, name, form):
    write(tmp_path / name, **form)
    clean, _ = read(tmp_path, name)
    bad = sorted(BAD.values())
    expected = COLUMNS[:3].copy()
    expected[:, bad] = 0
    assert clean.missing.tolist() == bad
    np.testing.assert_allclose(clean.iqu, expected, atol=1e-4)


@pytest.mark.parametrize("nest", [False, True])
@pytest.mark.parametrize("mode", [{}, {"fits_IDL": False}, {"partial": True}])
def test_each_mode_of_healpy_with_its_default_header(tmp_path, mode, nest):
    """At nside 16, fits_IDL packs 1024 pixels into a row."""
    iqu = 50 * RNG.normal(size=(3, 3072))
    iqu[:, 1000:1200] = hp.UNSEEN
    hp.write_map(tmp_path / "m.fits", hp.reorder(iqu, r2n=True) if nest else iqu, nest=nest, **mode)
    settings = MapSettings(file="m.fits", assume={"unit": "mK"})
    clean = read_map(settings, tmp_path, MAP, np.ones(3072))
    expected = iqu.copy()
    expected[:, 1000:1200] = 0
    assert clean.missing.tolist() == list(range(1000, 1200))
    np.testing.assert_allclose(clean.iqu, 1e3 * expected, atol=1e-6)
    variance = read_variance(settings, tmp_path, Field(MAP, "E"), clean.missing, dtype=float)
    assert variance is None
    columns = open_map(settings, tmp_path, MAP)
    assert not columns.noise
    assert "maps taken to be in mK" in columns.assumptions


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("m.txt", np.savetxt),
        ("m.txt.gz", lambda path, iqu: np.savetxt(path, iqu.T)),
        (
            "m.csv",
            lambda p, iqu: np.savetxt(p, iqu[::-1].T, "%.9g", ",", header="U,Q,I", comments=""),
        ),
        ("m.npy", np.save),
    ],
)
def test_bare_arrays(tmp_path, name, save):
    save(tmp_path / name, hp.reorder(COLUMNS[:3], r2n=True))
    with pytest.raises(InputError, match=r"maps\.assume\.ordering"):
        read(tmp_path, name)
    clean, _ = read(tmp_path, name, assume={"unit": "muK", "ordering": "NESTED"})
    np.testing.assert_allclose(clean.iqu, COLUMNS[:3], atol=1e-6)


def test_six_columns_under_healpys_names_are_not_guessed(tmp_path):
    hp.write_map(tmp_path / "map.fits", COLUMNS, column_units=["uK"] * 3 + ["uK^2"] * 3)
    with pytest.raises(InputError, match=r"maps\.columns\.i"):
        read(tmp_path)
    with pytest.raises(InputError, match="column II"):
        read(tmp_path, columns={"i": 1, "q": 2, "u": 3})
    clean, _ = read(tmp_path, columns={"i": 1, "q": 2, "u": 3, "ii": 4, "qq": 5, "uu": 6})
    np.testing.assert_allclose(clean.iqu, COLUMNS[:3], atol=1e-6)


def table(name, cards, **columns):
    """Columns as name=(values, unit), in NESTED order."""
    made = [fits.Column(n, "D", u, array=hp.reorder(v, r2n=True)) for n, (v, u) in columns.items()]
    return fits.BinTableHDU.from_columns(made, fits.Header(cards), name=name)


def test_wmaps_layout(tmp_path):
    unit, hits = "mK, thermodynamic", np.round(900 / COLUMNS[3:])
    hits[:, 40] = 0
    names = ("TEMPERATURE", "Q_POLARISATION", "U_POLARISATION")
    stokes = {name: (row / 1e3, unit) for name, row in zip(names, COLUMNS, strict=False)}
    counts = dict(zip(("N_OBS", "QQ", "UU"), ((row, "counts") for row in hits), strict=True))
    primary = fits.PrimaryHDU(header=fits.Header({"ORDERING": "NESTED"}))
    first = table("Stokes Maps", {}, **stokes, N_OBS=counts["N_OBS"])
    fits.HDUList([primary, first, table("Weights", {}, **counts)]).writeto(tmp_path / "map.fits")

    def pattern(channel, **options):
        clean, settings = read(tmp_path, **options)
        np.testing.assert_allclose(clean.iqu[1:, 41:], COLUMNS[1:3, 41:])
        assert bool(open_map(settings, tmp_path, MAP).noise) == bool(options)
        values = read_variance(settings, tmp_path, Field(MAP, channel), clean.missing, dtype=float)
        if values is None:
            return None
        assert values[40] == 0
        return values[41:] / values[41]

    assert pattern("T") is None
    inverse = 1 / hits[:, 41:]
    for channel in "TE":
        np.testing.assert_allclose(
            pattern(channel, variance_kind="hits"), inverse[0] / inverse[0, 0]
        )
    own = pattern("E", variance_kind="hits", variance_table="Weights")
    np.testing.assert_allclose(own, inverse[1:].sum(axis=0) / inverse[1:, 0].sum())
    with pytest.raises(InputError, match=r"maps\.variance_kind to hits"):
        read(tmp_path, variance_table=2, assume={"unit": "mK"})


@pytest.mark.parametrize("unit", ["counts", None])
def test_the_manuals_recipe_inverts_wmaps_matrix_of_weights(tmp_path, unit):
    n_obs, qq, uu = 900 / COLUMNS[3:]
    qu = 0.6 * VECTORS[0] * np.sqrt(qq * uu)
    qu[0] = np.sqrt(qq[0] * uu[0])  # seen at one angle only
    names = ("TEMPERATURE", "Q_POLARISATION", "U_POLARISATION")
    stokes = {n: (row, "mK,thermodynamic") for n, row in zip(names, COLUMNS, strict=False)}
    cards, hits = {"ORDERING": "NESTED", "NSIDE": NSIDE}, (n_obs, "counts")
    tables = [
        table("Stokes Maps", cards, **stokes, N_OBS=hits),
        table("Weight Arrays", cards, N_OBS=hits, QQ=(qq, unit), QU=(qu, unit), UU=(uu, unit)),
    ]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(tmp_path / "map.fits")
    clean, settings = read(tmp_path, variance_kind="hits", variance_table=2)
    assert clean.missing.tolist() == [0]
    covariances = np.linalg.inv(np.array([[qq, qu], [qu, uu]]).T[1:])
    for channel, expected in (("T", 1 / n_obs[1:]), ("E", np.trace(covariances, 0, 1, 2))):
        values = read_variance(settings, tmp_path, Field(MAP, channel), clean.missing, dtype=float)
        np.testing.assert_allclose(values[1:] / values[1], expected / expected[0])


@pytest.mark.parametrize("hdu", [0, 1])
def test_weighted_maps_are_not_taken_for_the_sky(tmp_path, hdu):
    write(tmp_path / "map.fits")
    fits.setval(tmp_path / "map.fits", "WEIGHTED", value=False, ext=hdu)
    assert read(tmp_path)[0].missing.tolist() == sorted(BAD.values())
    fits.setval(tmp_path / "map.fits", "WEIGHTED", value=True, ext=hdu)
    with pytest.raises(InputError, match=r"map\.fits has WEIGHTED = T.* Remove the weights"):
        read(tmp_path)


def splits_in_one_file(work, columns):
    """Put both splits of each band into one table, and return a config that reads them there."""
    for freq in CONFIG["frequencies"]:
        maps = {}
        for split in CONFIG["splits"]:
            rows = hp.read_map(work / f"inputs/maps/sky_{freq}_{split}.fits", NAMES)
            maps |= {f"{name}_{split}": row for name, row in zip(NAMES, rows, strict=True)}
        path, values = work / f"inputs/both_{freq}.fits", list(maps.values())
        hp.write_map(path, values, column_names=list(maps), column_units="K", overwrite=True)
    maps = CONFIG["maps"] | {"file": "both_{freq}.fits", "columns": columns}
    return write_config(work / "config.yaml", simulation=None, maps=maps)


def test_splits_may_be_columns_of_one_file(work):
    def spectra(config, out):
        with datagen.open_run(config, work / out, inputs=work / "inputs") as run:
            return np.array(list(datagen.stages.spectra(run).values()))

    expected = spectra(work / "config.yaml", "out")
    roles = ("i", "q", "u", "ii", "qq", "uu")
    columns = {role: f"{name}_{{split}}" for role, name in zip(roles, NAMES, strict=True)}
    columns["q"] = {"143hm1": 2, "143hm2": 8, 217: "Q_STOKES_{split}"}
    np.testing.assert_allclose(spectra(splits_in_one_file(work, columns), "new"), expected)
    with pytest.raises(InputError, match="143hm1 and 143hm2 are the same in U_STOKES_hm1"):
        spectra(splits_in_one_file(work, columns | {"u": 3}), "new")
    with pytest.raises(InputError, match=r"maps\.columns\.u: '143hm3' is not one of"):
        spectra(splits_in_one_file(work, columns | {"u": {"143hm3": 3}}), "new")


def test_a_file_of_two_maps_needs_a_choice(tmp_path):
    cards = {"ORDERING": "NESTED"}
    tables = [table(name, cards, I=(COLUMNS[n], "uK")) for n, name in enumerate("AB")]
    beam = fits.BinTableHDU.from_columns([fits.Column("INT_BEAM", "E", array=np.ones(100))])
    fits.HDUList([fits.PrimaryHDU(), *tables, beam]).writeto(tmp_path / "map.fits.gz")
    with pytest.raises(InputError, match=r"1 \(A\), 2 \(B\)\. Choose one with maps\.table"):
        read(tmp_path, "map.fits.gz", polarization=False)
    clean, _ = read(tmp_path, "map.fits.gz", polarization=False, table="b")
    expected = COLUMNS[1:2]
    np.testing.assert_allclose(clean.iqu, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "unit"), [("HITS", ""), ("NOBS", ""), ("IVAR", ""), ("WEIGHT", ""), ("X", "1/uK^2")]
)
def test_weights_are_never_taken_for_variances(tmp_path, name, unit):
    hp.write_map(tmp_path / "map.fits", COLUMNS[:3], column_units="uK")
    hp.write_map(tmp_path / "w.fits", 1e12 / COLUMNS[3], column_names=[name], column_units=unit)
    with pytest.raises(InputError, match=r"set maps\.variance_kind"):
        read(tmp_path, variance_file="w.fits", assume={"unit": "muK"})
    clean, settings = read(tmp_path, variance_file="w.fits", variance_kind="inverse_variance")
    variance = read_variance(settings, tmp_path, Field(MAP, "T"), clean.missing, dtype="f4")
    np.testing.assert_allclose(variance / variance[0], COLUMNS[3] / COLUMNS[3, 0], rtol=1e-5)


def test_standard_deviations_are_not_taken_for_variances(tmp_path):
    hp.write_map(tmp_path / "map.fits", COLUMNS[:3])
    hp.write_map(tmp_path / "rms.fits", COLUMNS[3], column_names=["RMS"])
    with pytest.raises(InputError, match="standard deviations"):
        read(tmp_path, variance_file="rms.fits", assume={"unit": "muK"})


def test_a_header_that_overrides_the_config_is_reported(tmp_path):
    write(tmp_path / "map.fits", iau=True)
    assume = {"unit": "K", "ordering": "NESTED", "polarization_convention": "COSMO"}
    phrases = open_map(MapSettings(file="map.fits", assume=assume), tmp_path, MAP).assumptions
    assert [phrase.split()[-1] for phrase in phrases] == list(assume.values())


def test_calibration_and_wild_variances(tmp_path):
    columns = COLUMNS.copy()
    columns[3, 1], columns[5, 2] = -1, 1e7
    hp.write_map(tmp_path / "map.fits", columns, column_names=NAMES, column_units="muK")
    clean, settings = read(tmp_path, polarization_calibration={143: 0.9})
    assert clean.missing.tolist() == [1, 2]
    np.testing.assert_allclose(clean.iqu[1:, 3:], COLUMNS[1:3, 3:])
    variance = read_variance(settings, tmp_path, Field(MAP, "E"), clean.missing, dtype=float)
    np.testing.assert_allclose(variance[3:], 0.81 * COLUMNS[4:, 3:].mean(axis=0))


def test_the_header_of_a_real_map_is_understood(shared, tmp_path):
    path = shared / "planck/headers/HFI_SkyMap_143_2048_R3.01_halfmission-1.fits.hdu1.txt"
    header = fits.Header.fromtextfile(path)
    text = fits.PrimaryHDU().header.tostring() + header.tostring()
    (tmp_path / "map.fits").write_text(text)
    settings = MapSettings(file="map.fits")
    columns = open_map(settings, tmp_path, MAP)
    assert columns.is_noise_labelled
    assert not columns.are_weights
    assert not columns.assumptions
    sources = columns.stokes + columns.noise
    assert [source.column.name for source in sources] == NAMES
    assert [source.factor for source in sources] == [1e6] * 3 + [1e12] * 3
    assert (sources[0].file.nside, sources[0].file.ordering) == (2048, "NESTED")


def truncate(path):
    path.write_bytes(path.read_bytes()[:20000])


def set_card(key, value):
    def change(path):
        with fits.open(path, "update") as hdus:
            hdus[1].header.remove(key) if value is None else hdus[1].header.set(key, value)

    return change


def new_mask(function, nside=32):
    z = hp.pix2vec(nside, np.arange(12 * nside**2))[2]
    return lambda path: hp.write_map(path, function(z).astype(float), overwrite=True)


A_MAP, A_MASK = "maps/sky_217_hm2.fits", "masks/p_217_hm2.fits"


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        (A_MAP, lambda path: path.unlink(), "missing"),
        (A_MAP, truncate, "truncated"),
        (A_MAP, lambda path: path.write_text("<html>"), "not a FITS file"),
        (A_MAP, set_card("TTYPE2", "OTHER"), "no column Q_STOKES"),
        (A_MAP, set_card("ORDERING", None), "no ORDERING"),
        (A_MAP, set_card("TUNIT1", None), "no unit"),
        (A_MAP, set_card("TUNIT1", "MJy/sr"), "is in 'MJy/sr'"),
        (A_MAP, set_card("TUNIT1", "K_RJ"), "is in 'K_RJ'"),
        (A_MAP, set_card("COORDSYS", "ECLIPTIC"), "ecliptic coordinates"),
        (A_MAP, lambda p: p.write_bytes(p.with_name("sky_217_hm1.fits").read_bytes()), "the same"),
        (A_MAP, set_card("TUNIT1", "uK_RJ"), "cmb_equivalencies"),
        (A_MAP, set_card("TUNIT5", "K^-2"), "holds inverse variances"),
        (A_MASK, new_mask(lambda z: z), "not negative"),
        (A_MASK, new_mask(np.zeros_like), "is empty"),
        (A_MASK, new_mask(lambda z: abs(z) < 0.03), "no sky in common"),
        ("beams/Wl_143hm1x217hm2.fits", truncate, "not a whole FITS file"),
    ],
)
def test_bad_inputs_are_refused_before_any_map_is_transformed(work, name, damage, message):
    damage(work / "inputs" / name)
    with pytest.raises(InputError, match=message) as error:
        datagen.run(work / "config.yaml", work / "new", inputs=work / "inputs")
    assert "217hm2" in str(error.value).replace("217_hm2", "217hm2")
    assert not (work / "new/stages/maps").exists()


def test_a_short_beam_is_refused(work):
    np.savetxt(work / "inputs/beam.txt", np.ones(50))
    config = write_config(work / "config.yaml", simulation=None, beams={"file": "beam.txt"})
    with pytest.raises(InputError, match=r"beam\.txt: the beam is too short"):
        datagen.run(config, work / "new", inputs=work / "inputs")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"wieghts": "flat"}, "wieghts: unknown key. Did you mean weights"),
        ({"maps": CONFIG["maps"] | {"mask": "x"}}, "maps.mask: unknown key"),
        ({"splits": ["hm1"]}, "For one map, give its noise"),
        ({"beams": {"fwhm_arcmin": {"143hm3": 7}}}, "'143hm3' is not one of"),
        ({"beams": {}}, "exactly one of quickpol"),
        ({"ranges": {"TT_100x143": [16, 63]}}, "Plik's model has no others"),
        ({"ranges": {"TT_100x100": [16, 63]}}, "is not among the spectra"),
        ({"ranges": {"TT_143x143": [16, 200]}}, "but the bins at 63"),
        ({"fiducial": {"nuisance": {"Asz": 1}}}, "no parameter 'Asz'"),
        ({"point_sources": {"simulations": 3}}, "at least 8"),
        ({"templates": None, "model": "plik"}, "need `templates`"),
        ({"version": 2}, "Upgrade mflikeplik"),
    ],
)
def test_bad_configs_name_the_key(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        datagen.load_config(write_config(tmp_path / "config.yaml", **changes))
