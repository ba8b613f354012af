"""A Planck-like sky: model masks and scan, and maps in the layout of the real files."""

from datagen.simulate.sky import SimulationSettings, simulate_sky
from datagen.simulate.survey import Survey, SurveySettings

__all__ = ["SimulationSettings", "Survey", "SurveySettings", "simulate_sky"]
