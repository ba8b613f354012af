"""One sky, as each program writes it."""

import healpy as hp
import numpy as np
import pytest
from astropy.io.fits import setval

from mflikeplik import InputError
from mflikeplik.datasets.formats.theory_spectra import interpret, read

ELL = np.arange(401)
TT, EE = (900 + 10.0 * ELL) * (ELL > 1), (0.1 + ELL / 30) * (ELL > 1)
DLS = {"tt": TT, "ee": EE, "bb": EE / 50, "te": 0.4 * np.sqrt(TT * EE) * np.sin(ELL / 20)}
CLASS = "dimensionless total lensed [l(l+1)/2pi] C_l's\n\n1:l 2:TT 3:EE 4:TE 5:BB 6:phiphi"


def rows(order, factor=1.0, *, cl=False):
    factor = factor * (2 * np.pi / np.maximum(ELL * (ELL + 1), 1) if cl else 1)
    others = {"l": ELL, "x": np.full(len(ELL), np.nan)}
    return np.array([others[k] if k in others else DLS[k] * factor for k in order.split()])


def text(values, header="", **options):
    return lambda path: np.savetxt(path, values, header=header, **options)


def from_r(order, header):
    """As write.table saves a data frame: with row names from 1, which the header leaves out."""
    values = np.vstack([ELL + 1, rows(order)]).T
    return text(values, header, comments="", fmt=['"%d"'] + ["%.17g"] * len(order.split()))


def fits(values, unit=None):
    def write(path):
        hp.write_cl(path, values)
        for column in range(len(values) if unit else 0):
            setval(path, f"TUNIT{column + 1}", value=unit, ext=1)

    return write


@pytest.mark.parametrize(
    ("write", "unsaid"),
    [
        (text(rows("l tt ee te bb x", 2.7255e6**-2).T[2:], CLASS), 0),
        (text(rows("l tt ee bb te").T[2:], "1:l 2:TT 3:EE 4:BB 5:TE"), 0),
        (
            text(
                rows("l tt ee te bb", 2.7255e6**-2).T, "l,TT,EE,TE,BB", delimiter=",", comments=""
            ),
            1,
        ),
        (text(rows("te x bb l ee tt").T, "Dl_TE PP Dl_BB ell Dl_EE Dl_TT"), 0),
        (text(rows("l tt te ee bb", 1e-12, cl=True).T, "C_ell in K^2\nell TT TE EE BB"), 0),
        (text(rows("l tt te ee bb", cl=True).T, "ell Cl_TT Cl_TE Cl_EE Cl_BB"), 1),
        (fits(rows("tt ee bb te", cl=True)), 1),
        (fits(rows("tt ee bb te", 1e-12, cl=True)), 1),
        (fits(rows("tt ee bb te", 1e-6, cl=True), unit="mK^2"), 1),
        (fits(rows("l tt ee bb te")), 1),
        (text(rows("tt ee bb te te te", cl=True)), 2),
        (text(rows("tt te ee bb", 1e-12, cl=True).T), 2),
        (from_r("l bb ee te tt", '"ell" "BB" "EE" "TE" "TT"'), 0),
        (from_r("l tt te ee bb", '"V1" "V2" "V3" "V4" "V5"'), 1),
        (text(rows("l bb ee te tt").T, "l BxB ExE TxE TxT"), 0),
        (text(rows("l bb ee te tt").T, "ell  Dl BB  Dl EE  Dl TE  Dl TT"), 0),
        (text(rows("l bb ee te tt").T, "ell,Dl (BB),Dl (EE),Dl (TE),Dl (TT)", delimiter=","), 0),
    ],
)
def test_every_usual_form_gives_the_same_spectra(tmp_path, write, unsaid):
    write(tmp_path / "cmb")
    dls, assumptions = interpret(tmp_path / "cmb", 400)
    assert len(assumptions) == unsaid
    for kind, dl in DLS.items():
        np.testing.assert_allclose(dls[kind], dl)


def test_a_setting_says_what_the_file_does_not(tmp_path):
    np.savetxt(tmp_path / "cmb", rows("l tt te ee", 1e-12, cl=True).T, header="L TT TE EE")
    for holds in ("", "C_ell in muK^2", "D_ell in K^2"):
        with pytest.raises(InputError, match="the_key"):
            interpret(tmp_path / "cmb", 400, holds=holds, key="the_key")
    np.testing.assert_allclose(interpret(tmp_path / "cmb", 400, holds="C_ell in K^2").dls["ee"], EE)


def test_what_is_assumed_is_logged(tmp_path, caplog):
    hp.write_cl(tmp_path / "cl.fits", rows("tt ee bb te", 1e-12, cl=True))
    np.testing.assert_allclose(read(tmp_path / "cl.fits", 400)["te"], DLS["te"])
    assert "cl.fits taken as C_ell in K^2" in caplog.text


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (fits(rows("tt te ee bb", cl=True)), "GRADIENT is often negative"),
        (fits(rows("tt ee bb te", cl=True), unit="K^2"), "say rightly"),
        (fits(rows("tt", cl=True)[0]), "no TE or EE"),
        (text(rows("ee tt bb te").T), "names every column"),
        (text(rows("tt ee bb te", 1.001).T[2:]), "does not start at ell = 0"),
        (text(rows("l tt te x").T, "L TT TE EE"), "line 2: 'nan'"),
        (text(rows("l tt te bb").T, "L TT TE EE"), "Column 4 may be BB"),
        (text(rows("l tt bb te").T, fmt="%d\t%g\t\t%g\t%g"), "Column 3 may be BB"),
        (text(rows("l tt te bb").T, "L TT TE EE BB"), "fill or remove any empty one"),
        (text(rows("l tt te bb bb").T, "L TT TE EE BB PP"), "fill or remove any empty one"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, write, message):
    write(tmp_path / "cmb")
    with pytest.raises(InputError, match=message):
        read(tmp_path / "cmb", 300)
