"""How a config's noise is measured and fitted, where it leaves that open."""

from datagen.config import Config
from datagen.covariance.noise import NoiseSettings
from mflikeplik.support.errors import InputError


def has_differences(config: Config) -> bool:
    """Whether the noise comes from differences of splits."""
    if config.raw_spectra and config.noise.method == "differences":
        raise InputError(
            "noise.method: differences needs maps. With `raw_spectra`, use auto_minus_cross."
        )
    return bool(config.maps) and config.noise.method != "auto_minus_cross"


def noise_settings(config: Config) -> NoiseSettings:
    """Unless it is given, the fit to differences starts no later than the bins do."""
    if "lmin" in config.noise.model_fields_set or not has_differences(config):
        return config.noise
    first = int(config.layout().grid.lmin[0])
    return config.noise.model_copy(update={"lmin": min(first, config.noise.lmin)})
