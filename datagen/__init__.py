"""From HEALPix or CAR maps to a dataset that mflikeplik reads.

The names here and the functions of `datagen.stages` are the public interface. The other modules
are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from datagen import stages
    from datagen.config import Config, load_config
    from datagen.fields import Field, MapId
    from datagen.job.run import Run
    from datagen.pipeline import compute_beams, fetch_inputs, open_run, run, simulate_inputs
    from datagen.workspace.public import Workspace

__all__ = [
    "Config",
    "Field",
    "MapId",
    "Run",
    "Workspace",
    "compute_beams",
    "fetch_inputs",
    "load_config",
    "open_run",
    "run",
    "simulate_inputs",
    "stages",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that ``datagen --help`` answers at once."""
    if name not in __all__:
        raise AttributeError(f"module 'datagen' has no attribute '{name}'")
    if name == "stages":
        return import_module("datagen.stages")
    modules = {"Field": "fields", "MapId": "fields", "Workspace": "workspace.public"}
    module = modules.get(name, "pipeline")
    return getattr(import_module(f"datagen.{module}"), name)
