import camb
import numpy as np

from datagen.inputs.fiducial import FiducialSettings, cmb_spectra


def test_a_camb_without_a_choice_of_recfast_fits_gives_plancks_spectra(
    planck_dls, monkeypatch, tmp_path
):
    """CAMB 2 is made to act as CAMB 1 does. CAMB 1 itself needs no such help."""
    set_params = camb.set_params

    def as_in_camb_1(**arguments):
        if "recfast_approx_model" in arguments:
            raise camb.CAMBUnknownArgumentError("Unrecognized parameter: recfast_approx_model")
        return set_params(recfast_approx_model="planck", **arguments)

    if hasattr(camb.recombination, "recfast_planck"):
        monkeypatch.delattr(camb.recombination, "recfast_planck")
        monkeypatch.setattr(camb, "set_params", as_in_camb_1)
    dls = cmb_spectra(FiducialSettings(), tmp_path, 2000)
    for kind in ("tt", "ee"):
        np.testing.assert_allclose(dls[kind][30:], planck_dls[kind][30:2001], rtol=3e-3)
