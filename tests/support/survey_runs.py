"""Runs of datagen on the small surveys, and what they give."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import datagen
from mflikeplik import Dataset
from support.many_skies import Scatter
from support.surveys import Survey

SMALL = Survey(nside=32, first=12, width=9, white=(30, 30))


def small(**changes):
    return replace(SMALL, **changes)


@dataclass
class Analysis:
    dataset: Dataset
    workspace: datagen.Workspace
    report: str
    warnings: list[str]
    levels: dict[str, float]  # of the white noise, in muK arcmin
    b_modes: list

    def scatter(self, sky, skies):
        return Scatter.of(self.workspace, sky.draw, skies, self.dataset.covariance)

    def shifts_from(self, other):
        """The largest of any bin, in its errors."""
        difference = self.dataset.bandpowers - other.dataset.bandpowers
        return np.abs(difference / other.dataset.errors).max()


def analyse(content: dict, folder: Path, out: str = "out", **sections) -> Analysis:
    """Each keyword adds keys to a section of the config."""
    content = content | {key: content.get(key, {}) | own for key, own in sections.items()}
    with datagen.open_run(datagen.Config(**content), folder / out, inputs=folder) as run:
        diagnosis, fits = datagen.stages.diagnosis(run), datagen.stages.noise(run)
        levels = {str(field): 60 * np.degrees(fit.white**0.5) for field, fit in fits.items()}
        return Analysis(
            datagen.stages.dataset(run),
            datagen.Workspace.of(run),
            *diagnosis,
            levels,
            datagen.stages.b_modes(run),
        )
