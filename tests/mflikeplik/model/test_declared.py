"""Declared models: their formulas against ones written out here, and the fast form against them."""

import logging
import pickle
from dataclasses import replace

import numpy as np
import pytest
from cobaya import get_model
from cobaya.log import LoggedError
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import h, k

import mflikeplik
from mflikeplik.datasets.fingerprint import fingerprint, first_difference
from mflikeplik.datasets.reference import plain_chi2, typical_values
from mflikeplik.model import linear
from mflikeplik.model.passband import Passband, cmb_radiance
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.planck.parameters import FIDUCIAL
from mflikeplik.support.arrays import cl_from_dl
from support.datasets import REACH, one_sky, sky_dls
from support.instruments import BANDS, three_bands

ELL = np.maximum(np.arange(REACH + 1), 1)
POWER_LAW = {"ell_0": 100, "alpha": -0.4}
DUST = {"law": "ModifiedBlackBody", "nu_0": 150, "beta": "beta", "temp": 19.6}


@pytest.fixture(scope="module")
def data():
    return three_bands()


def likelihood(data, **model):
    return mflikeplik.MultiFrequency({"dataset": data, "model": {"extends": "none", **model}})


def binned(like, spectrum, dl):
    return like.data.bins[spectrum].apply(cl_from_dl(dl))


def in_cmb_units(band, radiance, shift=0.0):
    """The textbook ratio of two integrals over a passband."""
    nu = band.nu + shift
    x = h * nu * 1e9 / k / 2.72548
    cmb = nu**4 * np.exp(x) / np.expm1(x) ** 2
    return np.trapezoid(band.response * radiance(nu), nu) / np.trapezoid(band.response * cmb, nu)


def dust(nu):
    return nu**4.5 / np.expm1(h * nu * 1e9 / k / 19.6)


def test_the_galactic_model_is_that_of_planck_2018_xi(data):
    like = mflikeplik.MultiFrequency({"dataset": data, "model": "galactic"})
    values = typical_values(like.data) | {"beta_dust": 1.5, "rho_dust_sync": 0.3}
    spectrum, parts = Spectrum("EE", "low_f090", 220), like.components(sky_dls(), **values)
    d, s = (
        [
            in_cmb_units(data.passbands[band], radiance)
            / in_cmb_units(Passband(np.array([nu, nu + 1e-9]), np.ones(2)), radiance)
            for band in spectrum.bands
        ]
        for radiance, nu in ((dust, 353), (lambda nu: nu**-1.1, 30))
    )
    expected = {
        "galactic_dust": 200 * d[0] * d[1] * (ELL / 80) ** -0.42,
        "synchrotron": 8 * s[0] * s[1] * (ELL / 80) ** -0.8,
        "dust_x_synchrotron": 0.3 * 40 * (d[0] * s[1] + s[0] * d[1]) * (ELL / 80) ** -0.61,
    }
    for name, dl in expected.items():
        assert parts[name][like.data.slices[spectrum]] == pytest.approx(binned(like, spectrum, dl))


def test_a_response_to_a_rayleigh_jeans_source_is_divided_by_the_frequency_squared(data, tmp_path):
    own, component = data.passbands[220], {"spectra": "TT", "amplitude": 1, "shape": POWER_LAW}
    vectors = []
    for convention, response in {"radiance": 1, "rayleigh_jeans": own.nu**2}.items():
        np.savetxt(tmp_path / "band.txt", np.c_[own.nu, own.response * response][::-1])
        band = {"passband": {"file": tmp_path / "band.txt", "convention": convention}}
        model = {"seds": {"d": DUST}, "components": {"d": component | {"sed": "d"}}}
        like = likelihood(data, bands={220: band}, **model)
        vectors.append(like.components(sky_dls(), beta=1.5)["d"])
    assert vectors[0] == pytest.approx(vectors[1], rel=1e-12)
    assert vectors[0] == pytest.approx(
        likelihood(data, **model).components(sky_dls(), beta=1.5)["d"]
    )


@pytest.mark.parametrize("name", ["HFI_BANDPASS_F100", "HFI_BANDPASS_F353", "LFI_BANDPASS_F030"])
def test_few_frequencies_stand_for_a_passband_that_runs_from_0_to_18_thz(shared, name):
    band = Passband(*np.loadtxt(shared / f"instruments/planck/{name}_reformat.txt").T)
    short = band.short_quadrature(None)
    assert len(short[0]) < 100
    for radiance in (dust, lambda nu: nu**-1.1, cmb_radiance):
        nu, weights = band.quadrature(None)
        assert radiance(short[0] - 1) @ short[1] == pytest.approx(radiance(nu - 1) @ weights, 1e-9)


SHAPES = st.one_of(
    st.fixed_dictionaries(
        {"ell_0": st.sampled_from([80, 3000]), "alpha": st.sampled_from(["t", "t_{kind}", -0.4])},
        optional={
            "template": st.sampled_from(["tsz_150_bat", "cib_Choi2020"]),
            "of": st.just("ell(ell+1)"),
            "alpha_offset": st.just(-1),
        },
    ),
    st.just({"as": "cl", "ell_0": 200, "alpha": {"sum": [[-0.5, "t"], "beta", -2]}}),
)
COMPONENTS = st.fixed_dictionaries(
    {
        "spectra": st.sampled_from(["TT", ["TE", "EE"], "*", ["EE_220x220", "TE_220xlow_f090"]]),
        "amplitude": st.sampled_from(["A", "A_{pair}", [-1, "g", {"A": 0.5, "B_{kind}": 0.5}], 2]),
        "shape": SHAPES,
    },
    optional={"sed": st.sampled_from(["dust", "sz", ["radio", "dust"], ["sz", "sz"]])},
)
MODELS = st.fixed_dictionaries(
    {"components": st.dictionaries(st.sampled_from("xyz"), COMPONENTS, max_size=3)},
    optional={
        "gains": st.sampled_from(
            [{"T": {"g": -1, "c_{band}": -0.5}, "E": ["g", 1.01]}, {"E": {"sum": [1, "d_{band}"]}}]
        ),
        "angle": st.sampled_from(["psi_{band}", 0.5]),
        "bands": st.sampled_from([{"*": {"shift": "dnu_{band}"}}, {220: {"nu": 219}}]),
        "cmb": st.sampled_from([{"aberration": 0.001}, {"super_sample_lensing": [0.01, "g"]}]),
    },
)
SEDS = {
    "dust": DUST | {"temp": [15, "T"]},
    "sz": {"law": "ThermalSZ", "nu_0": 143},
    "radio": {"law": "PowerLaw", "nu_0": 90, "beta": [-2, "beta"]},
}


@pytest.fixture(scope="module")
def datasets():
    return [three_bands(te_apart=apart, chromatic=not apart) for apart in (True, False)]


@settings(max_examples=25)
@given(model=MODELS, which=st.integers(0, 1), seed=st.integers(0, 99))
def test_fast_equals_plain_for_any_declaration(datasets, model, which, seed):
    rng, model = np.random.default_rng(seed), {"extends": "none", "seds": SEDS, **model}
    names = datasets[which].bound(model).parameters.names
    start = {name: rng.uniform(0.8, 1.2) for name in names}
    fixed = {name: value for name, value in start.items() if rng.random() < 0.5}
    like = likelihood(datasets[which], **model, params=fixed)
    for share, step in ((0, 0), (0.3, 0.1), (1, 0.3), (0, 0)):
        point = {
            n: x + (rng.random() < share) * step * rng.uniform(-1, 1) for n, x in start.items()
        }
        dls = {kind: np.r_[dl, dl[-1]] * (1 + 0.1 * step) for kind, dl in sky_dls().items()}
        expected = plain_chi2(like.data, dls, point)
        assert -2 * like.loglike(dls, **point) == pytest.approx(
            expected, rel=1e-6 if which else 1e-9
        )
    assert all(like._chi2.forms._forms.values())  # No call fell back on the plain model.


@pytest.mark.parametrize("tilt", [0.99, -1.9, 3.9, -4.1, 30])
def test_two_tilts_in_one_spectrum_hold_however_far_they_go(data, tilt):
    like = mflikeplik.MultiFrequency({"dataset": data})
    point = typical_values(data)
    point |= {"alpha_tSZ": point["alpha_tSZ"] + tilt, "alpha_dT": -0.6 - tilt / 3}
    expected = plain_chi2(data, sky_dls(), point)
    assert -2 * like.loglike(sky_dls(), **point) == pytest.approx(expected, rel=1e-8)


def test_a_fast_form_that_is_wrong_is_found_at_set_up_and_not_used(data, monkeypatch, caplog):
    right = linear.LinearBasis._coefficient
    monkeypatch.setattr(linear.LinearBasis, "_coefficient", lambda *given: 1.5 * right(*given))
    with caplog.at_level(logging.WARNING):
        like = mflikeplik.MultiFrequency({"dataset": data})
    assert "take the plain model" in caplog.text
    point = typical_values(data) | {"a_gee": 0.3}
    assert -2 * like.loglike(sky_dls(), **point) == pytest.approx(
        plain_chi2(data, sky_dls(), point)
    )


CODE = """
import numpy as np

WIDTH = 30

def bump(ell, spectrum, centre):
    return np.exp(-((ell - centre) / WIDTH) ** 2) * (2 if spectrum.bands == (220, 220) else 1)

def line(nu, width):
    return np.exp(-((nu - 150) / width) ** 2)
"""


def test_python_code_gives_a_shape_and_an_sed(data, tmp_path):
    (tmp_path / "mine.py").write_text(CODE)
    shape = {"function": f"{tmp_path}/mine.py:bump", "arguments": {"centre": "centre"}}
    like = likelihood(
        data,
        bands={name: {"nu": nu} for name, nu in BANDS.items()},
        seds={"line": {"law": f"{tmp_path}/mine.py:line", "width": "width"}},
        components={"bump": {"spectra": "EE", "amplitude": "A", "sed": "line", "shape": shape}},
        params={"centre": 100, "width": 80, "A": {"prior": [0, 2]}},
    )
    spectrum = Spectrum("EE", 220, 220)
    expected = 3 * 2 * np.exp(-(((ELL - 120) / 30) ** 2) - 2 * (72 / 80) ** 2)
    part = like.components(sky_dls(), A=3, centre=120)["bump"][like.data.slices[spectrum]]
    assert part == pytest.approx(binned(like, spectrum, expected))
    for point in ({"A": 1.5}, {"A": 1.5, "centre": 120}, {"A": 1, "width": 60}):
        copy = pickle.loads(pickle.dumps(like))  # noqa: S301
        assert -2 * copy.loglike(sky_dls(), **point) == pytest.approx(
            plain_chi2(like.data, sky_dls(), point)
        )
    before = fingerprint(like.data)
    (tmp_path / "mine.py").write_text(CODE.replace("WIDTH = 30", "WIDTH = 31"))
    assert first_difference(before, fingerprint(like.data)) == "model"


def test_a_few_lines_add_to_pliks_model_and_reach_cobaya():
    sources = {"spectra": "EE", "amplitude": "ps_EE_{pair}", "shape": POWER_LAW}
    changes = {
        "components": {
            "mine": sources,
            "ksz": "remove",
            "dust": {"shape": {"ell_0": 200, "alpha": "n"}},
        },
        "params": {"ps_EE_{pair}": {"prior": [0, 5], "latex": "P_{{pair}}"}, "A_sz": 5},
    }
    info = {
        "likelihood": {"mflikeplik.TTTEEE": {"dataset": one_sky(), "model": changes}},
        "theory": {"support.linear_runs.LinearSky": None},
        "params": {"amplitude": 0, "tilt": 0, "phase": 0, "n": {"prior": [-1, 1]}},
    }
    model = get_model(info)
    sampled, like = model.parameterization.sampled_params(), model.likelihood["mflikeplik.TTTEEE"]
    assert {"n", "ps_EE_100_143", "A_cib_217"} <= sampled.keys()
    assert not {"ksz_norm", "A_sz"} & sampled.keys()
    assert model.parameterization.labels()["ps_EE_100_143"] == r"P_{100\_143}"
    assert not model.prior.external  # The SZ prior has gone with the kSZ.
    point = {name: FIDUCIAL.get(name, 0.3) for name in sampled}
    assert -2 * model.loglike(point)[0] == pytest.approx(plain_chi2(like.data, sky_dls(), point))
    plik = mflikeplik.TTTEEE({"dataset": one_sky()}).components(sky_dls(), **FIDUCIAL | {"A_sz": 5})
    parts = like.components(sky_dls(), **point | {"n": 0})
    assert all(parts[name] == pytest.approx(plik[name]) for name in plik.keys() - {"ksz"})
    del info["params"]["n"]
    with pytest.raises(LoggedError, match="No value for n"):
        get_model(info)


def test_a_gain_that_is_added_multiplies_those_of_every_band():
    plik = mflikeplik.TT({"dataset": one_sky()})
    like = mflikeplik.TT({"dataset": one_sky(), "model": {"gains": {"T": "extra"}}})
    expected = 1.1**2 * plik.model_vector(sky_dls(), **FIDUCIAL)
    assert like.model_vector(sky_dls(), **FIDUCIAL, extra=1.1) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            {"components": {"dust": {"shape": {"as": "cl", "ell_0": 200, "alpha": -2}}}},
            "template: remove",
        ),
        (
            {"priors": {"sz": {"sum": {"A_sz": 1, "ksz_norm": 1}, "mean": 9, "sigma": 1}}},
            "prior SZ is",
        ),
    ],
)
def test_a_change_that_would_add_to_pliks_part_in_place_of_replacing_it_is_refused(model, message):
    with pytest.raises(LoggedError, match=message):
        mflikeplik.TT({"dataset": one_sky(), "model": model})


def test_a_parameter_may_be_a_lambda_of_another(data):
    params = {"a_c": "lambda log_a: 10**log_a", "log_a": {"prior": [-1, 1], "drop": True}}
    options = {"dataset": data, "model": {"params": params}, "commands": "only TT"}
    model = get_model(
        {
            "likelihood": {"mflikeplik.MultiFrequency": options},
            "theory": {"support.linear_runs.LinearSky": None},
            "params": {"amplitude": 0, "tilt": 0, "phase": 0},
        }
    )
    typical, like = typical_values(data), model.likelihood["mflikeplik.MultiFrequency"]
    point = {name: typical.get(name, 0.5) for name in model.parameterization.sampled_params()}
    assert "a_gee" not in point
    expected = plain_chi2(like.data, sky_dls(), typical | {"a_c": 10**0.5})
    assert -2 * model.loglike(point)[0] == pytest.approx(expected)


def with_shape(**shape):
    return {"components": {"x": {"spectra": "TT", "amplitude": "a_c", "shape": shape}}}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("mflik", "no model 'mflik'.* galactic, mflike, plik"),
        ("plik", "TT_low_f090xlow_f090 needs a finite 'ksz' template"),
        ({"component": {}}, "no key 'component'. Did you mean 'components'"),
        ({"components": {"dust": {"amplitud": 1}}}, "components.dust: .* Did you mean 'amplitude'"),
        ({"components": {"dsut": "remove"}}, "no component dsut to remove. Did you mean 'dust'"),
        ({"components": {"new": {"spectra": "TT"}}}, "components.new: .* `amplitude`"),
        ({"components": {"dust": {"spectra": "BB"}}}, "`spectra` lists"),
        ({"components": {"dust": {"spectra": "TT_220x353"}}}, "TT_220x353 is not between"),
        ({"components": {"dust": {"amplitude": "2 * a_gtt"}}}, "not a parameter's name"),
        ({"components": {"dust": {"amplitude": {"TT": 1}}}}, "no value for EE"),
        ({"components": {"dust": {"amplitude": "A_{band}"}}}, "{band} .* has no meaning here"),
        ({"components": {"dust": {"sed": "dst"}}}, "Did you mean 'dust'"),
        ({"seds": {"dust": {"law": "ModifiedBlackbody"}}}, "Did you mean 'ModifiedBlackBody'"),
        ({"seds": {"dust": {"law": "FreeFree"}}}, "not a law that can be used"),
        ({"seds": {"dust": {"temperature": 20}}}, "takes the arguments nu_0, beta, temp"),
        ({"seds": {"dust": {"law": "nowhere.py:f"}}}, "cannot be loaded"),
        ({"params": {"a_tsz": 3}}, "Did you mean 'a_tSZ'"),
        ({"params": {"cal_221": 1}}, "Did you mean 'cal_220'"),
        ({"params": {"a_c": [0, 1]}}, "For a range, write"),
        ({"params": {"a_c": {"prio": [0, 1]}}}, "Did you mean 'prior'"),
        ({"bands": {150: {"nu": 150}}}, "no band 150"),
        ({"bands": {220: {"passband": "gap.txt"}}}, "needs its convention"),
        ({"bands": {220: {"chromatic": True}}}, "no chromatic beam"),
        ({"components": {"dust": None}}, "components.dust is empty"),
        ({"components": {"dust": {"amplitude": [1, 2]}}}, "is not a value"),
        ({"components": {"ksz": {"shape": {"as": "cl"}}}}, "ksz_bat holds D_ell"),
        ({"seds": {"dust": {"nu_0": 1.5e11}}}, "in GHz"),
        ({"gains": {"T": 2}}, "only powers of parameters can be merged"),
        (
            {"bands": {220: {"passband": {"file": "band.txt", "convention": "radiance"}}}},
            "at 7 GHz",
        ),
        ({"te": "mean"}, "symmetrize"),
        ({"version": 2}, "version 1, not 2"),
        (with_shape(alpha=1), "`ell_0`"),
        (with_shape(template="ksz"), "no template 'ksz'.* ksz_bat"),
        (with_shape(template="gap.txt"), "`as: dl` for D_ell"),
        (with_shape(template="gap.txt", **{"as": "dl"}), "gap.txt: .* goes from 99 to 101"),
        (with_shape(template="cell.csv", **{"as": "dl"}), "cell.csv: the row 'n/a,1' is not"),
        (with_shape(template="short.txt", **{"as": "dl"}), "short.txt: It covers ell = 2 to 249"),
    ],
)
def test_a_bad_model_is_refused_by_name(data, tmp_path, monkeypatch, model, message):
    monkeypatch.chdir(tmp_path)
    table = np.c_[np.arange(2, 400), np.ones(398)]
    np.savetxt("gap.txt", np.delete(table, 98, axis=0))
    np.savetxt("short.txt", table[:248, ::-1], header="D_ell ell")
    np.savetxt("band.txt", [[6, 0], [7, 1], [8, 0]])
    np.savetxt("cell.csv", table[1:], delimiter=",", header="ell,dl\nn/a,1", comments="")
    with pytest.raises(LoggedError, match=message):
        mflikeplik.MultiFrequency({"dataset": data, "model": model})


def test_a_band_without_a_passband_is_at_its_nominal_frequency_or_is_refused(data, caplog):
    bare = replace(data, passbands={}, model=None, reference=None, fiducial=None)
    with pytest.raises(LoggedError, match="low_f090 has no frequency"):
        mflikeplik.MultiFrequency({"dataset": bare, "model": "mflike"})
    with caplog.at_level(logging.WARNING):
        mflikeplik.MultiFrequency({"dataset": bare, "model": "mflike", "commands": "only 220"})
    assert "The bands 220 have no passbands" in caplog.text


@pytest.mark.parametrize(
    ("commands", "left"),
    [
        (["no 220", "no LOW_F090"], ["TT", "EE", "TE"]),
        ("only TE 220xmid_f150", ["TE_220xmid_f150"]),
        ("only ET 220xmid_f150", ["TE_mid_f150x220"]),
        ("only TT 220xmid_f150", ["TT_mid_f150x220"]),
    ],
)
def test_cuts_take_the_names_of_the_bands(data, commands, left):
    like = mflikeplik.MultiFrequency({"dataset": data, "commands": commands})
    assert [str(s).removesuffix("_mid_f150xmid_f150") for s in like.data.bins] == left
