from types import SimpleNamespace

import pytest

from mflikeplik import InputError
from mflikeplik.support.camb_versions import settings_for

CAMB_1 = SimpleNamespace(__version__="1.6.6", __file__="mine", recombination=SimpleNamespace())
CAMB_2 = SimpleNamespace(recombination=SimpleNamespace(recfast_planck="planck"))


def test_camb_1_is_spared_the_name_of_its_only_fit_and_refuses_others():
    assert settings_for(CAMB_1, {"recfast_approx_model": "planck", "nnu": 3}) == {"nnu": 3}
    with pytest.raises(InputError, match=r"CAMB 1\.6\.6 \(mine\).*hyrec.*use CAMB 2\.0"):
        settings_for(CAMB_1, {"recfast_approx_model": "hyrec"})


@pytest.mark.parametrize("fit", ["planck", "hyrec"])
def test_camb_2_gets_every_setting(fit):
    assert settings_for(CAMB_2, {"recfast_approx_model": fit}) == {"recfast_approx_model": fit}
