"""The stage ``diagnosis``: what the maps are like, and whether the result can be trusted."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2 as chi2_law

from datagen.covariance.consistency import Check, null_checks, spectrum_checks
from datagen.covariance.probes.correction import Probed
from datagen.fields import Field, MapId
from datagen.job.run import Run, stage
from datagen.runtime.ledger import Ledger
from datagen.runtime.progress import log
from datagen.stages.dataset import dataset, publish
from datagen.stages.maps import maps
from datagen.stages.noise import gains, noise
from datagen.stages.probes import probes
from datagen.stages.spectra import is_patch
from datagen.stages.windows import windows
from mflikeplik.datasets.reference import model_of
from mflikeplik.support.console import format_table, rounded

DIAGNOSIS = "diagnosis.txt"

_ARCMIN = 180 * 60 / np.pi
# A difference of gain warns if it is this large, and this many times its error.
_GAIN, _GAIN_SIGMAS = {"T": 0.003, "E": 0.02}, 5
# Beyond these changes of an error, a smooth correction from a few skies is not to be trusted.
_MOST_CHANGE, _MOST_DOUBT = 0.25, 0.015
# A fiducial model is not a best fit, and may be off by a few sigma. Wrong inputs are off by more.
_GROSS_CHI2 = 1.5


class Diagnosis(NamedTuple):
    """Tables to read, and what is wrong."""

    report: str
    warnings: list[str]


@stage
def diagnosis(run: Run) -> Diagnosis:
    """Write ``diagnosis.txt``."""
    data, findings = dataset(run), probes(run)
    assert data.reference
    model = model_of(data).vector(data.reference.dls, data.reference.nuisance)
    spectra, nulls = list(spectrum_checks(data, model)), list(null_checks(data, model))
    chi2, size = data.reference.chi2, len(model)
    name = "true" if run.config.simulation else "fiducial"
    tables = [_map_table(run), _spectrum_table(run, spectra, findings)]
    if nulls:
        rows = [[check.name, *_verdict(check)] for check in nulls]
        tables.append(format_table([["null test", "bins", "chi2", "probability"], *rows]))
    tables.append(
        f"chi2 at the {name} model: {chi2:.1f} for {size} bins "
        f"(probability {chi2_law.sf(chi2, size):.2g})"
    )

    warnings = list(_gain_warnings(run))
    if findings:
        warnings += _probe_warnings(run, findings)
    for check in (c for c in spectra + nulls if c.fails(len(spectra + nulls))):
        against = f"the {name} model" if check in spectra else "zero"
        warnings.append(
            f"{check.name} disagrees with {against}: chi2 is {check.chi2:.1f} for "
            f"{len(check.ell)} bins. It looks like {check.cause()}."
        )
    if run.config.beams.pixel_window and any("were too wide" in line for line in warnings):
        warnings.append(
            "A pixel window that the maps do not have looks the same. If they are from "
            "healpy.synfast or alm2map without pixwin=True, set beams.pixel_window to false."
        )
    if chi2 / size > _GROSS_CHI2 + 5 * (2 / size) ** 0.5:
        warnings.append(
            f"The {name} model does not describe these bandpowers. Look at the plots, and check "
            "the units, the polarization convention, the beams, and the cosmology and foregrounds "
            "under `fiducial`: the errors are right only for a model that fits."
        )
    result = Diagnosis("\n\n".join(tables), warnings)

    def write(folder: Path) -> None:
        folder.mkdir()
        text = "\n\n".join([result.report, *(f"Warning: {line}" for line in warnings)])
        (folder / DIAGNOSIS).write_text(text + "\n", encoding="utf-8")

    publish(run, diagnosis_ledger(run), write)
    return result


def diagnosis_ledger(run: Run) -> Ledger:
    return Ledger(run.out, run.store.folder / "diagnosis.json")


def summarize(run: Run) -> None:
    """Print the diagnosis, and say where the dataset is."""
    result = diagnosis(run)
    log.info("\n%s\n", result.report)
    log.info("The dataset is in %s. %s", run.out / "dataset", dataset(run).approximation)
    for line in result.warnings:
        log.warning("%s", line)


def _verdict(check: Check) -> list[str]:
    return [str(len(check.ell)), f"{check.chi2:.1f}", f"{check.probability:.2g}"]


def _map_table(run: Run) -> str:
    known, fits, measured = windows(run), noise(run), gains(run)
    title = f"gain over {run.config.splits[0]}"
    rows = [["map", "sky fraction", "missing pixels", "dipole/muK", "noise/muK'", title]]
    for field in run.fields:
        missing = dipole = gain = "-"
        if run.config.maps:
            stored = maps(run)[field.map].load("missing", "dipole")
            missing = str(len(stored["missing"]))
            dipole = f"{np.linalg.norm(stored['dipole'][1:]):.1f}" if field.channel == "T" else "-"
        first = Field(MapId(field.map.freq, run.config.splits[0]), field.channel)
        if (first, field) in measured:
            gain = " +- ".join(rounded(*measured[first, field], digits=1))
        white = np.sqrt(fits[field].white) * _ARCMIN
        fraction = known.overlap(field, field)
        rows.append([_label(field), f"{fraction:.3f}", missing, dipole, f"{white:.1f}", gain])
    note = "\nOn a patch, the CMB's own gradient gives a dipole of 100 muK or more."
    return format_table(rows) + note * is_patch(run)


def _label(field: Field) -> str:
    return f"{field.map} {'T' if field.channel == 'T' else 'P'}"


def _spectrum_table(run: Run, checks: list[Check], findings: Probed | None) -> str:
    rows = [["spectrum", "bins", "chi2", "probability"]]
    rows += [[check.name, *_verdict(check)] for check in checks]
    if findings is None:
        return format_table(rows)
    rows[0] += ["probes: bins", "broad means"]
    for row, at in zip(rows[1:], run.layout.slices.values(), strict=True):
        for ratios in (findings.bins[at], findings.broad[findings.triangles[at].any(axis=0)]):
            row.append(f"{ratios[np.argmax(np.abs(ratios - 1))] - 1:+.1%}")
    note = (
        "The last two columns check the analytic errors against exact ones: they are the largest\n"
        "corrections that were made to the error of one bin, and to that of a mean over many."
    )
    return f"{format_table(rows)}\n{note}"


def _gain_warnings(run: Run) -> Iterator[str]:
    for (a, b), (gain, error) in gains(run).items():
        if abs(gain - 1) > max(_GAIN[a.channel], _GAIN_SIGMAS * error):
            yield (
                f"The gain of {_label(b)} is {' +- '.join(rounded(gain, error, digits=1))} times "
                f"that of {_label(a)}. The noise allows for it, but the spectra are those of the "
                "maps as they are: calibrate the splits alike, or check their beams."
            )


def _probe_warnings(run: Run, findings: Probed) -> Iterator[str]:
    for spectrum, at in run.layout.slices.items():
        change, ell = findings.bins[at] - 1, run.layout.bins[spectrum].ell
        bad = (np.abs(change) > _MOST_CHANGE) | (findings.doubt[at] > _MOST_DOUBT)
        if bad.any():
            yield (
                f"The errors of {spectrum} from ell = {ell[bad][0]:.0f} to {ell[bad][-1]:.0f} may "
                f"be wrong: the probes change them by up to {np.abs(change[bad]).max():.0%}, and "
                "a smooth correction cannot follow that. The masks carry power there from other "
                "multipoles. Taper them with maps.apodize, or leave that part out under `ranges`."
            )
