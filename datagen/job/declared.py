"""The model and the passbands of a config whose model is not Plik's."""

from dataclasses import replace
from pathlib import Path

from datagen.bands import frequency_in
from datagen.config import Config
from mflikeplik.model.binding import Binding
from mflikeplik.model.declaration import FROM_DATASET
from mflikeplik.model.passband import Passband
from mflikeplik.model.reading import as_data, read_model
from mflikeplik.model.spectrum import KINDS, Band
from mflikeplik.support.errors import InputError, blame

_LEAKAGE = {
    "spectra": list(KINDS),
    "amplitude": 1,
    "shape": {"template": f"{FROM_DATASET}leakage", "optional": True},
}


def declared_model(config: Config, inputs: Path) -> Binding:
    """The config's ``model`` for its bands. By default that is the CMB alone."""
    with blame("model"):
        declaration = read_model(config.model or "cmb", folder=inputs)
        as_data(declaration, {})  # It refuses what no dataset could store.
        for name, component in declaration.section("components").items():
            if str(component["shape"].get("template")).startswith(FROM_DATASET):
                raise InputError(
                    f"The component {name} reads a dataset's template, as Plik's do. For Plik's "
                    "model leave `model` out, and change it in the run file."
                )
        if declaration.content.get("te") == "mean":
            raise InputError("datagen keeps TE and ET apart. Remove `te: mean`.")
        passbands = {band: _passband(config, band, inputs) for band in config.band_names}
        binding = Binding(declaration, tuple(passbands), passbands=passbands, te_apart=True)
        binding.check_names()
    return binding


def with_leakage(binding: Binding) -> Binding:
    """The model with one more component, for the dataset's template of the beams' leakage."""
    declaration = read_model({"components": {"leakage": _LEAKAGE}}, binding.declaration)
    return replace(binding, declaration=declaration)


def _passband(config: Config, band: Band, inputs: Path) -> Passband:
    """It is read as a model's own would be, and must lie near any frequency that the band has."""
    own = config.band(band)
    frequency = own.frequency or frequency_in(band)
    nominal = {band: Passband.at(frequency)} if frequency else {}
    if own.passband is None:
        return nominal[band]
    content = {"extends": "none", "bands": {str(band): {"passband": own.passband.model_dump()}}}
    return Binding(read_model(content, folder=inputs), (band,), passbands=nominal).passband(band)
