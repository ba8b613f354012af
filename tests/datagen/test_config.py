"""The bins that a config gives, and its limits."""

import pytest

import datagen
from mflikeplik import InputError
from support.tiny_run import CONFIG, write_config


def load(folder, **changes):
    return datagen.load_config(write_config(folder / "config.yaml", **changes))


def spans(config):
    return {str(name): (bins.lmin[0], bins.last) for name, bins in config.layout().bins.items()}


def test_default_ranges_follow_the_bins(tmp_path):
    config = load(tmp_path, binning={"start": 2, "widths": [[12, 409]]}, ranges=None)
    kept = ["TT_143x143", "TT_143x217", "TT_217x217", "EE_143x143", "TE_143x143"]
    assert spans(config) == dict.fromkeys(kept, (2, 409))
    (omission,) = config.bin_choice().omissions
    assert omission.startswith("EE_143x217, EE_217x217, TE_143x217, TE_217x217 left out")
    assert not config.bin_choice().remarks


def test_pliks_ranges_are_reported_where_they_cut_the_bins(tmp_path):
    config = load(tmp_path, binning={"start": 30, "widths": [[100, 2229]]}, ranges=None)
    assert spans(config)["EE_217x217"] == (530, 1929)
    assert any("TE_217x217: ell = 530 to 1929" in line for line in config.bin_choice().remarks)


def test_no_setting_is_overridden_in_silence(tmp_path):
    binning = {"start": 16, "widths": [[8, 40], [8, 30], [10, 63]]}
    config = load(tmp_path, binning=binning, ranges={"TT_143x143": [2, 63]})
    assert spans(config) == {"TT_143x143": (16, 59)}
    unused, short, cut = config.bin_choice().remarks
    assert "[8, 30]" in unused
    assert "ends at ell = 59, not 63" in short
    assert "ell = 16 to 59" in cut


def test_only_tt_does_without_a_polarization_mask(tmp_path):
    changes = {"simulation": None, "maps": {"file": "{freq}{split}", "mask_t": "m"}}
    with pytest.raises(InputError, match=r"Give maps\.mask_p"):
        load(tmp_path, **changes)
    config = load(tmp_path, ranges=None, **changes)
    assert list(spans(config)) == ["TT_143x143", "TT_143x217", "TT_217x217"]
    assert {field.channel for field in config.fields} == {"T"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"binning": {"start": 2, "widths": [[1, 10**9]]}}, r"binning\.widths: .* limit of 100000"),
        ({"ranges": {"TT_143x143": [2, 10**30]}}, "ranges: .* limit of 100000"),
        ({"splits": [f"s{n}" for n in range(300)]}, "splits: 300 .* limit of 64"),
        ({"simulation": {"nside": 512, "lmax": 10**6}}, r"simulation\.lmax: .* limit of 25000"),
        ({"simulation": {"nside": 512, "lmax": 20000}}, "simulation: lmax .* limit .* 5000"),
        ({"accuracy": {"mask_lmax": 10**7}}, r"accuracy\.mask_lmax: .* limit"),
        ({"accuracy": {"band": 10**7}}, r"accuracy\.band: .* limit"),
        ({"maps": CONFIG["maps"] | {"apodize": {143: 1e5}}}, r"maps\.apodize: .* limit of 1800"),
        ({"fiducial": {"cosmology": {"AccuracyBoost": 100}}}, "AccuracyBoost .* limit is 10"),
        ({"frequencies": [95000]}, "frequencies: 95000 is no frequency in GHz"),
    ],
)
def test_limits_are_refused_by_name(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, **changes)


TYPED = """
version: 1
frequencies: {frequencies}
splits: {splits}
maps: {{file: "m_{{split}}.fits", apodize: {apodize}}}
beams:
  fwhm_arcmin: {fwhm}
binning:
  start: {start}
  widths: [[{width}, 0100]]
templates: bundled
"""


def typed(folder, **changes):
    values = {"frequencies": [143], "splits": "[a, b]", "apodize": 0, "fwhm": 7, "start": 30}
    (folder / "config.yaml").write_text(TYPED.format(**values | {"width": 10} | changes))
    return datagen.load_config(folder / "config.yaml")


def test_leading_zeros_do_not_change_a_number(tmp_path):
    config = typed(tmp_path, start="030", width="010", fwhm="012", apodize="{143: 060}")
    assert (config.binning.start, config.binning.widths) == (30, [(10, 100)])
    assert (config.beams.fwhm_arcmin, config.maps.apodize) == (12, {143: 60})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": "1:15"}, r"binning\.start: .* is '1:15'"),
        ({"fwhm": "30:15"}, r"beams\.fwhm_arcmin: .* is '30:15'"),
        ({"fwhm": "7:18.5"}, r"beams\.fwhm_arcmin: .* is '7:18\.5'"),
        ({"apodize": "yes"}, r"maps\.apodize: this takes a number"),
        ({"fwhm": "{143: true}"}, r"beams\.fwhm_arcmin: this takes a number"),
    ],
)
def test_what_is_no_number_is_not_taken_for_one(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        typed(tmp_path, **changes)


def test_camb_takes_switches(tmp_path):
    config = load(tmp_path, fiducial={"cosmology": {"Want_CMB_lensing": True}})
    assert config.fiducial.cosmology == {"Want_CMB_lensing": 1}


@pytest.mark.parametrize(
    ("text", "expected"),
    [("143", [143]), ("143 GHz", [143]), ('["143"]', [143]), ("100, 143", [100, 143])],
)
def test_frequencies_as_people_type_them(tmp_path, text, expected):
    assert typed(tmp_path, frequencies=text).frequencies == expected


@pytest.mark.parametrize("text", ["[1, 2]", "[01, 02]", "hm1, hm2", "[half_1, half-2]"])
def test_splits_keep_the_spelling_that_their_files_have(tmp_path, text):
    config = typed(tmp_path, splits=text)
    expected = [f"m_{split}.fits" for split in text.strip("[]").split(", ")]
    assert [config.maps.map_name(map_id) for map_id in config.map_ids] == expected
