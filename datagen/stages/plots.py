"""The stage ``plots``: the diagnostic figures."""

from pathlib import Path

from datagen.job.run import Run, stage
from datagen.runtime.ledger import ledger_of
from datagen.stages.checks import checks, coarse_mask
from datagen.stages.dataset import dataset, publish
from datagen.stages.noise import measured_noise, noise, noise_variances
from datagen.stages.point_sources import point_sources
from datagen.stages.probes import probes
from mflikeplik.model.spectrum import KINDS

PLOT_FILES = [
    f"{name}.png" for name in ("masks", "noise", "point_sources", "probes", "correlation")
] + [f"spectra_{kind}.png" for kind in KINDS]


@stage
def plots(run: Run) -> list[Path]:
    """Write ``plots/``: masks, spectra, noise fits, the correction and the correlation matrix."""
    data = dataset(run)

    def write(folder: Path) -> None:
        from datagen import figures as draw
        from mflikeplik.results.plots.style import paper_style, save

        masks = checks(run) or {field: coarse_mask(run.masks[field]) for field in run.fields}
        with paper_style():
            save(draw.masks(masks), folder / "masks.png")
            for kind in {spectrum.kind for spectrum in data.bins}:
                save(draw.spectra(data, kind), folder / f"spectra_{kind}.png")
            save(
                draw.noise(measured_noise(run), noise(run), noise_variances(run)),
                folder / "noise.png",
            )
            save(draw.correlation(data), folder / "correlation.png")
            if correction := point_sources(run):
                save(draw.correction(correction, run.layout), folder / "point_sources.png")
            if findings := probes(run):
                save(draw.probes(findings, run.layout), folder / "probes.png")

    publish(run, ledger_of(run.store, "plots"), write)
    return [run.out / "plots" / name for name in ledger_of(run.store, "plots").names]
