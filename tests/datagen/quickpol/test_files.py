"""What `write_beam_matrices` reads, refuses and writes."""

import gzip
import shutil
import tracemalloc

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from pydantic import ValidationError

from datagen.fields import Field, MapId
from datagen.inputs.beams import BeamSettings, load_beams
from datagen.quickpol import compute, write_beam_matrices
from datagen.quickpol.moments import open_moments, read_moments, sample_pixels
from datagen.quickpol.settings import ScanSettings
from datagen.sphere.grids import Healpix
from mflikeplik.support.errors import InputError
from support import scanned_sky as sky

NSIDE, LMAX = 8, 64
MAPS = [sky.FIRST, sky.SECOND]
MOMENTS, HITS, BLM = "polmoments_100-1b.fits", "polmoments_100-1b_hits.fits", "blm_100-1b.fits"
ONE_HORN = {map_id: own[:2] for map_id, own in sky.DETECTORS.items()}
CAPS = sky.same_for_all(sky.ecliptic_caps)


class Inputs:
    def __init__(self, folder, settings):
        self.folder, self.settings = folder, settings

    def run(self, maps=MAPS, mask_at=CAPS, lmax=LMAX, template=sky.TEMPLATE, **changes):
        settings = ScanSettings(**(self.settings.model_dump() | changes))
        return write_beam_matrices(settings, self.folder, maps, template, mask_at, lmax)

    def matrix(self, **options):
        """The windows of the first map with the second, in one array."""
        return np.array(list(sky.read_all_windows(self.run(**options)[1]).values()))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scan")
    return Inputs(folder, sky.Mission(NSIDE, LMAX, detectors=ONE_HORN).write(folder))


@pytest.fixture(scope="module")
def expected(original):
    return original.matrix(template="expected/{map1}x{map2}.fits")


@pytest.fixture
def inputs(original, tmp_path):
    return Inputs(shutil.copytree(original.folder, tmp_path / "inputs"), original.settings)


def rewrite_map(change=lambda values: values, **options):
    return lambda path: sky.write_healpix(path, change(hp.read_map(path, None)), **options)


def rewrite_blm(change):
    def rewrite(path):
        sky.write_blm(path, change(hp.read_alm(path, hdu=(1, 2, 3))), LMAX)

    return rewrite


def rewrite_column(column, change):
    def rewrite(path):
        with fits.open(path, mode="update") as hdus:
            values = hdus[1].data.field(column)
            values[:] = change(values)

    return rewrite


def set_card(key, value):
    return lambda path: fits.setval(path, key, value=value, ext=1)


def compress(path):
    path.write_bytes(gzip.compress(path.read_bytes()))


def divide_by_hits(path):
    rewrite_map(lambda values: values / hp.read_map(path.with_name(HITS)))(path)


def truncate(path):
    path.write_bytes(path.read_bytes()[:-4000])


def test_round_beams_give_healpys_gaussian_and_no_leakage(tmp_path):
    detectors = sky.changed_detectors(fwhm=1.9, ratio=1, offset=(0, 0))
    inputs = Inputs(tmp_path, sky.Mission(NSIDE, LMAX, sky.ring_scan, detectors).write(tmp_path))
    matrix = sky.read_all_windows(inputs.run()[1])
    t, e = hp.gauss_beam(np.radians(1.9), LMAX, pol=True).T[:2]
    diagonal = {"TT": t * t, "EE": e * e, "BB": e * e, "TE": t * e}
    for (source, target), window in matrix.items():
        if sorted(source) == sorted(target):
            np.testing.assert_allclose(window[2:], diagonal[source][2:], rtol=5e-4)
        else:
            assert np.abs(window).max() < 1e-6


def test_the_layout_is_plancks(inputs, shared):
    planck = sky.read_all_windows(shared / "planck/beams/Wl_R3.01_plikmask_100hm1x143hm2.fits")
    assert list(sky.read_all_windows(inputs.run()[1])) == list(planck)


def test_a_run_reads_the_same_beams_for_either_order_of_the_maps(inputs):
    pair = Field(sky.FIRST, "T"), Field(sky.SECOND, "E")
    leakages = []
    for maps in (MAPS, MAPS[::-1]):
        paths = inputs.run(maps)
        assert set(paths) == set((inputs.folder / "matrices").iterdir())
        settings = BeamSettings(quickpol=sky.TEMPLATE, pixel_window=False)
        grids = {name.freq: Healpix(32) for name in MAPS}
        beams = load_beams(
            dict.fromkeys(grids, settings),
            inputs.folder,
            MAPS,
            grids=grids,
            lmax=LMAX,
            lmax_data=LMAX,
        )
        leakages.append(beams.leakage(pair)["TT"])
    np.testing.assert_allclose(*leakages, atol=1e-12)


def test_named_bands_and_splits_with_their_own_moments(inputs, expected):
    for path in list(inputs.folder.glob("polmoments_*")):
        path.rename(path.with_name(("A_" if "100" in path.name else "B_") + path.name))
    weights = inputs.settings.detectors
    found = inputs.matrix(
        maps=[MapId("W", "A"), MapId(143, "B")],
        detectors={"WA": weights["100A"], 143: weights["143B"]},
        moments="{split}_polmoments_{det}.fits",
        hits="{split}_polmoments_{det}_hits.fits",
    )
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        (MOMENTS, rewrite_map(lambda values: hp.reorder(values, r2n=True), nest=True)),
        (MOMENTS, rewrite_map(lambda values: np.vstack([values, values[:4]]), dtype=np.float64)),
        (MOMENTS, compress),
        (HITS, rewrite_map(partial=True)),
        ("rimo.fits", lambda p: sky.write_rimo(p, sum(sky.DETECTORS.values(), ()), unit="rad")),
        (BLM, rewrite_blm(lambda alm: -1e-9 * alm)),
    ],
    ids=["nested", "higher moments", "gzip", "partial", "radians", "scale"],
)
def test_another_form_of_a_file_gives_the_same_matrix(inputs, expected, name, change):
    change(inputs.folder / name)
    np.testing.assert_allclose(inputs.matrix(), expected, atol=1e-6)


def test_a_file_of_t_alone_is_taken_as_copolar(inputs, expected):
    rewrite_blm(lambda alm: alm[:1])(inputs.folder / BLM)
    np.testing.assert_allclose(inputs.matrix()[:, 2:], expected[:, 2:], atol=1e-3)


def test_unobserved_pixels_count_as_masked(inputs, caplog):
    def south(field, angles):
        return 1.0 * (angles[:, 0] > 1)

    masked = inputs.matrix(mask_at=south)
    is_seen = south(None, sky.pixel_centres(NSIDE)) > 0
    for path in inputs.folder.glob("polmoments_143*"):
        rewrite_map(lambda values: np.where(is_seen, values, hp.UNSEEN))(path)
    found = inputs.matrix(mask_at=sky.same_for_all(sky.full_sky))
    np.testing.assert_allclose(found, masked, atol=1e-12)
    assert "too few hits" in caplog.text


@pytest.mark.parametrize("nest", [False, True])
def test_a_large_file_is_sampled_and_never_held(tmp_path, nest):
    nside = 256
    hits = 1.0 + np.arange(hp.nside2npix(nside), dtype=np.float32)
    stored = hp.reorder(hits, r2n=True) if nest else hits
    sky.write_healpix(tmp_path / HITS, stored, nest=nest)
    sky.write_healpix(tmp_path / MOMENTS, [stored, 0 * stored] * 6, nest=nest)
    pixels = sample_pixels(nside, 16)
    assert list(hp.ring2nest(nside, pixels) // 256) == list(hp.ring2nest(16, np.arange(3072)))
    tracemalloc.start()
    moments = read_moments(open_moments(tmp_path / MOMENTS, tmp_path / HITS), pixels)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.all(moments == hits[pixels])
    assert peak < (tmp_path / MOMENTS).stat().st_size / 4


ELL, ORDER = hp.Alm.getlm(LMAX, np.arange(hp.Alm.getsize(LMAX, sky.MMAX)))
BAD_FILES = [
    (MOMENTS, lambda path: path.unlink(), "does not exist.*scan.moments"),
    (MOMENTS, truncate, "truncated"),
    (MOMENTS, rewrite_map(lambda values: values[:8]), "8 columns"),
    (MOMENTS, rewrite_map(coord="E"), "ecliptic"),
    (MOMENTS, set_card("ORDERING", ""), "no ORDERING"),
    (MOMENTS, set_card("POLCCONV", "IAU"), "IAU"),
    (MOMENTS, divide_by_hits, "means"),
    (MOMENTS, rewrite_map(lambda values: values * np.nan), "missing"),
    (MOMENTS, rewrite_map(lambda values: values.reshape(6, 2, -1)[::-1].reshape(12, -1)), "No set"),
    (HITS, rewrite_map(lambda values: values / 2), "larger than the hits"),
    (HITS, rewrite_map(lambda values: -values), "negative"),
    (HITS, rewrite_map(lambda values: hp.ud_grade(values, 4)), "nside"),
    (BLM, lambda path: path.write_text("0 0 1"), "not a whole FITS"),
    (BLM, rewrite_column(0, lambda index: index - 1), "not a table of b_lm"),
    (BLM, rewrite_blm(lambda alm: alm * np.nan), "not finite"),
    (BLM, rewrite_blm(lambda alm: alm[:2]), "2 tables"),
    (BLM, rewrite_blm(lambda alm: alm[::-1]), "b_00 is zero"),
    (BLM, rewrite_blm(lambda alm: alm / np.sqrt(2 * ELL + 1)), "should be near 1"),
    (BLM, rewrite_blm(lambda alm: alm * np.exp(0.3j * ORDER)), "polariser -17.19"),
    (BLM, rewrite_blm(lambda alm: alm / [[1], [0.8], [0.8]]), "efficiency of 1.108"),
    ("rimo.fits", rewrite_column("EPSILON", lambda values: 100 * values), "EPSILON = 3"),
    ("rimo.fits", set_card("TUNIT2", "arcmin"), "arcmin"),
    ("rimo.fits", set_card("TTYPE3", "PSI"), "no column PSI_POL"),
    ("rimo.fits", lambda path: sky.write_rimo(path, sky.DETECTORS[sky.FIRST]), "no detector '143"),
]


@pytest.mark.parametrize(("name", "damage", "message"), BAD_FILES, ids=[b[2] for b in BAD_FILES])
def test_a_bad_file_is_named_before_the_long_work(inputs, monkeypatch, name, damage, message):
    monkeypatch.setattr(compute, "_read_scan", None)
    damage(inputs.folder / name)
    with pytest.raises(InputError, match=message) as caught:
        inputs.run()
    assert name in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask_at": lambda field, angles: 0 * angles[:, 0]}, "none of the same"),
        ({"mask_at": lambda field, angles: np.cos(angles[:, 0])}, "negative"),
        ({"detectors": {"100A": {"100-1a": 1}}}, "scan.detectors.*no entry for 143B"),
        ({"template": "rimo.fits/{map1}x{map2}.fits"}, "Cannot write"),
        ({"template": "{map1}.fits"}, "must hold"),
    ],
)
def test_a_request_that_cannot_be_met_writes_nothing(inputs, options, message):
    with pytest.raises(InputError, match=message):
        inputs.run(**options)
    assert not (inputs.folder / "matrices").exists()


def test_a_map_with_no_polarisers_is_refused(inputs):
    rewrite_column("EPSILON", lambda values: 0.9)(inputs.folder / "rimo.fits")
    with pytest.raises(InputError, match="all the polarized detectors"):
        inputs.run(polarized_blm=False)


def test_a_lack_of_memory_is_foreseen(inputs, monkeypatch):
    monkeypatch.setattr(compute, "available_memory", lambda: 1000)
    with pytest.raises(InputError, match=r"Lower scan\.nside"):
        inputs.run()


@pytest.mark.parametrize("name", ["Wl_143Bx143B.fits", "Wl_143Bx100A.fits"])
def test_a_file_from_elsewhere_is_neither_replaced_nor_hidden(inputs, name):
    foreign = inputs.folder / "matrices" / name
    foreign.parent.mkdir()
    fits.PrimaryHDU().writeto(foreign)
    content = foreign.read_bytes()
    with pytest.raises(InputError, match=f"{name} exists"):
        inputs.run()
    assert list(foreign.parent.iterdir()) == [foreign]
    assert foreign.read_bytes() == content


def test_ordinary_inputs_give_no_warning(inputs, caplog):
    inputs.run()
    assert not caplog.records


def test_short_beams_give_short_matrices(inputs, expected, caplog):
    np.testing.assert_array_equal(inputs.matrix(lmax=2 * LMAX), expected)
    assert f"ends at ell = {LMAX}" in caplog.text


def test_doubtful_inputs_give_warnings(inputs, caplog):
    elongated = sky.changed_detectors(ratio=12)[sky.FIRST][1]
    sky.write_blm(inputs.folder / BLM, sky.beam_alm(elongated, LMAX)[:1], LMAX)
    set_card("COORDSYS", "")(inputs.folder / MOMENTS)
    weights = inputs.settings.detectors["100A"]
    inputs.run(
        [MapId(100, "hm1"), MapId(100, "hm2")], detectors={100: weights, "100h1": weights}, nside=4
    )
    for text in ("very elliptical", "no COORDSYS", "100h1", "the same moments", "Raise scan.nside"):
        assert text in caplog.text


@pytest.mark.parametrize(
    "changes",
    [
        {"blm": "blm.fits"},
        {"blm": "{det}_{detector}.fits"},
        {"moments": "{det}_{split}.fits"},
        {"detectors": {"100A": {}}},
        {"detectors": {"100A": {"100-1a": -1}}},
        {"detectors": {"100A": {"100-1a": True}}},
    ],
    ids=str,
)
def test_bad_settings_are_refused(original, changes):
    with pytest.raises(ValidationError):
        ScanSettings(**(original.settings.model_dump() | changes))
