from types import SimpleNamespace

import camb
import pytest
from cobaya import get_model
from cobaya.yaml import yaml_load_file

from mflikeplik import InputError
from mflikeplik.support.camb_versions import settings_for
from mflikeplik.support.resources import RUN_FILES

CAMB_1 = SimpleNamespace(__version__="1.6.6", __file__="mine", recombination=SimpleNamespace())
CAMB_2 = SimpleNamespace(recombination=SimpleNamespace(recfast_planck="planck"))


def test_camb_1_is_spared_the_name_of_its_only_fit_and_refuses_others():
    assert settings_for(CAMB_1, {"recfast_approx_model": "planck", "nnu": 3}) == {"nnu": 3}
    with pytest.raises(InputError, match=r"CAMB 1\.6\.6 \(mine\).*hyrec.*use CAMB 2\.0"):
        settings_for(CAMB_1, {"recfast_approx_model": "hyrec"})


@pytest.mark.parametrize("fit", ["planck", "hyrec"])
def test_camb_2_gets_every_setting(fit):
    assert settings_for(CAMB_2, {"recfast_approx_model": fit}) == {"recfast_approx_model": fit}


def test_a_run_with_cobayas_own_camb_is_spared_it_too(monkeypatch):
    monkeypatch.delattr(camb.recombination, "recfast_planck", raising=False)
    info = yaml_load_file(str(RUN_FILES / "lcdm_camb.yaml"))
    assert "recfast_approx_model" in info["theory"]["camb"]["extra_args"]
    assert "recfast_approx_model" not in get_model(info).theory["camb"].extra_args
