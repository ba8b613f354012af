"""``datagen init``: a first config, from the maps themselves."""

from datagen.starter.findings import Request
from datagen.starter.text import write_config

__all__ = ["Request", "write_config"]
