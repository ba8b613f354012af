"""``datagen init``: a first config, from the maps themselves."""

from datagen.starter.findings import Request, requests_by_band
from datagen.starter.text import write_config

__all__ = ["Request", "requests_by_band", "write_config"]
