"""The folder of diagnostic figures."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from datagen.covariance.analytic import Correction
from datagen.covariance.probes.correction import Probed
from datagen.diagnosis.b_modes import BModes
from datagen.diagnosis.nulls import Nulls
from datagen.fields import Field
from datagen.noise.result import Noise
from datagen.sphere.harmonics import Map
from datagen.workspace.geometry import Geometry
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.model.spectrum import ALL_KINDS

PLOT_FILES = [
    *(
        f"{name}.png"
        for name in ("masks", "noise", "nulls", "b_modes", "point_sources", "probes", "correlation")
    ),
    *(f"spectra_{kind}.png" for kind in ALL_KINDS),
]


def plotter(
    data: Dataset,
    geometry: Geometry,
    coarse: Mapping[Field, Map],
    noise: Noise,
    nulls: Sequence[Nulls],
    b_modes: Sequence[BModes],
    correction: Correction | None,
    findings: Probed | None,
) -> Callable[[Path], None]:
    """A function that draws all the figures into a folder."""

    def write(folder: Path) -> None:
        from datagen.outputs import figures as draw
        from mflikeplik.results.plots.style import paper_style, save

        with paper_style():
            save(draw.masks(coarse), folder / "masks.png")
            for kind in {spectrum.kind for spectrum in data.bins}:
                save(draw.spectra(data, kind), folder / f"spectra_{kind}.png")
            save(draw.noise(noise, geometry.accuracy.lmax), folder / "noise.png")
            save(draw.correlation(data), folder / "correlation.png")
            if nulls:
                save(draw.nulls(nulls), folder / "nulls.png")
            if b_modes:
                save(draw.b_modes(b_modes), folder / "b_modes.png")
            if correction:
                save(draw.correction(correction, geometry.layout), folder / "point_sources.png")
            if findings:
                save(draw.probes(findings, geometry.layout), folder / "probes.png")

    return write
