"""The diagnosis: tables of what the maps are like, and a warning for each thing that is wrong."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from datagen.config import Config
from datagen.covariance.model_sky import Sky
from datagen.covariance.probes.correction import Probed
from datagen.diagnosis.b_modes import BModes
from datagen.diagnosis.consistency import Check, band_checks, spectrum_checks
from datagen.diagnosis.nulls import Nulls
from datagen.fields import Field, MapId, label
from datagen.noise.result import Noise
from datagen.settings import per_map
from datagen.workspace.doubts import probe_warnings
from datagen.workspace.geometry import Geometry
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import model_of
from mflikeplik.model.spectrum import Band
from mflikeplik.support.arrays import Array
from mflikeplik.support.console import format_table, rounded

DIAGNOSIS = "diagnosis.txt"

_ARCMIN = 180 * 60 / np.pi
# A difference of gain warns if it is this large, and this many times its error.
_GAIN, _GAIN_SIGMAS = {"T": 0.003, "E": 0.02}, 5
# A fiducial model is not a best fit, and may be off by a few sigma. Wrong inputs are off by more.
_GROSS_CHI2 = 1.5


class Diagnosis(NamedTuple):
    """Tables to read, and what is wrong."""

    report: str
    warnings: list[str]

    def write(self, folder: Path) -> None:
        folder.mkdir()
        text = "\n\n".join([self.report, *(f"Warning: {line}" for line in self.warnings)])
        (folder / DIAGNOSIS).write_text(text + "\n", encoding="utf-8")


def diagnose(
    config: Config,
    data: Dataset,
    geometry: Geometry,
    sky: Sky,
    facts: Mapping[str, Any],
    noise: Noise,
    noise_groups: Sequence[Sequence[Band]],
    findings: Probed | None,
    nulls: Sequence[Nulls],
    b_modes: Sequence[BModes],
    subtracted: Callable[[], Array],
    remarks: Sequence[str],
    has_real_pixels: bool,
) -> Diagnosis:
    """``facts`` are from `map_facts`. ``subtracted`` gives the bias that was removed."""
    assert data.reference
    model = model_of(data).vector(data.reference.dls, data.reference.nuisance)
    chi2 = data.reference.chi2
    if with_foregrounds := [name for name in data.bins if name.kind == "BB"]:
        for spectrum in with_foregrounds:  # The dataset's own model of BB is the CMB alone.
            model[data.slices[spectrum]] = data.bins[spectrum].apply(sky[spectrum])
        chi2 = Check("", data.ell, data.bandpowers - model, model, data.cholesky).chi2
    stated = subtracted() if any(map(geometry.is_lone, geometry.fields)) else None
    spectra = list(spectrum_checks(data, model, facts["sky_fraction"].min(), stated))
    differences = list(band_checks(data, model))
    size, name = len(model), "true" if config.simulation else "fiducial"
    tables = [
        _map_table(config, facts, noise, bool(data.windowed)),
        _spectrum_table(data, spectra, findings),
    ]
    if differences:
        rows = [[check.name, *_verdict(check)] for check in differences]
        tables.append(format_table([["null test", "bins", "chi2", "probability"], *rows]))
    if nulls:
        tables.append(_null_table(nulls))
    if b_modes:
        tables.append(_b_mode_table(b_modes))
    tables.append(
        f"chi2 at the {name} model: {chi2:.1f} for {size} bins (probability "
        f"{chdtrc(size, chi2):.2g})"
    )
    tables += [*remarks, _unchecked(config, noise, noise_groups, findings is not None)]

    warnings = [*_mask_warnings(config, facts), *filter(None, (own.warning() for own in b_modes))]
    warnings += [each.fault for each in nulls if each.fault]
    warnings += _gain_warnings(noise, nulls)
    warnings += probe_warnings(geometry, noise.red, findings)
    turned = {own.band for own in b_modes if own.is_turned}
    explained = {str(own) for own in data.bins if "B" in own.kind and turned & set(own.bands)}
    for check in (*spectra, *differences):
        if check.fails(len(spectra) + len(differences)):
            against, cause = f"the {name} model", check.cause()
            if check in differences:
                against, cause = (
                    "zero",
                    cause.replace("It looks", "Were the first at fault, it looks"),
                )
            elif check.name in explained:
                cause = "The turned polarization would do that."
            warnings.append(
                f"{check.name} disagrees with {against}: chi2 is {check.chi2:.1f} for "
                f"{len(check.ell)} bins. {cause}"
            )
    has_window = any(own.pixel_window for own in config.beam_settings.values())
    if has_window and any("were too wide" in line for line in warnings):
        warnings.append(
            "A pixel window that the maps do not have looks the same. If they are from "
            "healpy.synfast or alm2map without pixwin=True, set beams.pixel_window to false."
        )
    if has_real_pixels and any("were too narrow" in line for line in warnings):
        warnings.append(
            "The pixel window is that of the pixels under the masks. If the maps are from "
            "healpy.synfast or alm2map with pixwin=True, set beams.pixel_window to full_sky."
        )
    if not explained and chi2 / size > _GROSS_CHI2 + 5 * (2 / size) ** 0.5:
        warnings.append(
            f"The {name} model does not describe these bandpowers. Look at the plots, and check "
            "the units, the polarization convention, the beams, and the cosmology and foregrounds "
            "under `fiducial`: the errors are right only for a model that fits."
        )
    return Diagnosis("\n\n".join(tables), warnings)


def _verdict(check: Check) -> list[str]:
    return [str(len(check.ell)), f"{check.chi2:.1f}", f"{check.probability:.2g}"]


def _map_table(config: Config, facts: Mapping[str, Any], noise: Noise, is_patch: bool) -> str:
    firsts = {band: config.band(band).splits[0] for band in config.band_names}
    title = f"gain over {' or '.join(dict.fromkeys(firsts.values()))}"
    rows = [["map", "sky fraction", "missing pixels", "dipole/muK", "noise/muK'", title]]
    for index, field in enumerate(config.fields):
        missing = dipole = gain = "-"
        if config.has_maps:
            missing = str(facts["missing"][index])
            dipole = f"{facts['dipole'][index]:.1f}" if field.channel == "T" else "-"
        first = Field(MapId(field.map.freq, firsts[field.map.freq]), field.channel)
        if (first, field) in noise.gains:
            gain = " +- ".join(rounded(*noise.gains[first, field][:2], digits=1))
        white = np.sqrt(noise.fits[field].white) * _ARCMIN
        rows.append(
            [
                label(field),
                f"{facts['sky_fraction'][index]:.3f}",
                missing,
                dipole,
                f"{white:.1f}",
                gain,
            ]
        )
    lines = [format_table(rows)]
    if is_patch:
        lines.append("On a patch, the CMB's own gradient can give a dipole of 100 muK or more.")
    used = slice(int(config.layout().grid.lmin[0]), config.layout().lmax + 1)
    for (a, b), cl in noise.shared.items():
        if a.map.split == firsts[a.map.freq]:
            autos = np.prod([noise.fits[field].cl(len(cl) - 1) for field in (a, b)], axis=0)
            correlation = cl[used] / np.sqrt(autos[used])
            lines.append(
                f"In each split, {a.map.freq} and {b.map.freq} share noise in {label(a)[-1]}: "
                f"its correlation is {correlation.min():.2f} to {correlation.max():.2f} over the "
                "bins."
            )
    return "\n".join(lines)


def _spectrum_table(data: Dataset, checks: list[Check], findings: Probed | None) -> str:
    rows = [["spectrum", "bins", "chi2", "probability"]]
    rows += [[check.name, *_verdict(check)] for check in checks]
    if findings is None:
        return format_table(rows)
    rows[0] += ["probes: bins", "broad means"]
    for row, at in zip(rows[1:], data.slices.values(), strict=True):
        for ratios in (findings.bins[at], findings.broad[findings.triangles[at].any(axis=0)]):
            row.append(f"{ratios[np.argmax(np.abs(ratios - 1))] - 1:+.1%}")
    note = (
        "The last two columns are the probes' largest corrections to the analytic error of one\n"
        "bin, and to that of a mean over many bins."
    )
    return f"{format_table(rows)}\n{note}"


def _null_table(nulls: Sequence[Nulls]) -> str:
    rows = [["null tests between splits", "tests", "the worst", "bins", "chi2", "probability"]]
    for each in nulls:
        figures = (
            len(each.chi2),
            each.names[each.worst],
            len(each.ell),
            f"{each.chi2[each.worst]:.1f}",
        )
        rows.append([str(each.spectrum), *map(str, figures), f"{each.probability:.2g}"])
    note = (
        "Each test is one pair of splits minus the mean of the others. The probability allows for\n"
        "the number of tests. With red noise their errors are cautious, and chi2 may be low."
    )
    return f"{format_table(rows)}\n{note}"


def _b_mode_table(found: Sequence[BModes]) -> str:
    rows = [["B modes", "bins", "chi2 of BB", "of EB", "of TB", "polarization angle/degrees"]]
    for each in found:
        chi2 = np.sum(((each.values - each.model) / each.errors) ** 2, axis=1)
        angle = " +- ".join(rounded(each.angle, each.angle_error, digits=2))
        rows.append([str(each.band), str(len(each.ell)), *(f"{x:.1f}" for x in chi2), angle])
    note = (
        "These have analytic errors, which under holes or on a patch may be off by a factor of\n"
        "two. Spectra that `ranges` names get checked errors, in the table of spectra."
    )
    return f"{format_table(rows)}\n{note}"


def _unchecked(
    config: Config, noise: Noise, groups: Sequence[Sequence[Band]], has_probes: bool
) -> str:
    """What the errors rest on that nothing has tested."""
    red = " and ".join("T" if channel == "T" else "polarization" for channel in noise.red)
    if not has_probes:
        lines = ["No probes have checked the analytic errors."]
    else:
        every_bin = config.point_sources.every_bin
        between = "" if every_bin else "the covariance between the kinds of spectrum, "
        lines = [
            "The probes checked the errors from the signal"
            + (f", and from the red noise in {red}." if red else "."),
            f"They did not check those from {'the white' if red else 'the'} noise, {between}or the "
            "null tests.",
        ]
    if any(own.removes_modes for own in config.transfer.values()):
        lines.append("The modes that a filter removes are counted by their share alone.")
    bands = [config.band(name) for name in config.band_names]
    for one, other in combinations(groups, 2):
        for a, b in product(one, other):
            if set(config.band(a).splits) & set(config.band(b).splits):
                lines.append(
                    f"Noise that {a} and {b} share is not measured, as they differ in their "
                    "splits, pixels, `noise` or maps.remove_below."
                )
    if len(bands) > 1 and any(band.noise.is_known for band in bands):
        lines.append("Noise that is stated is taken to be independent between the bands.")
    if not all(band.noise.is_known or band.has_differences for band in bands):
        lines.append(
            "Auto minus cross does not measure red noise below its fit, or noise that bands share."
        )
    if any(len(band.splits) > 1 for band in bands):
        lines.append("Whatever all the splits share is taken for sky.")
    return "\n".join(lines)


def _mask_warnings(config: Config, facts: Mapping[str, Any]) -> Iterator[str]:
    if not config.has_maps:
        return
    stated = {
        f: bool(per_map(config.maps_of(f.map).premasked or False, f.map)) for f in config.fields
    }
    seen = dict(zip(config.fields, facts["holds_mask"], strict=True))
    if held := [label(field) for field in stated if seen[field] == 1 and not stated[field]]:
        yield (
            f"{', '.join(held)} fade to zero as the mask does, so they seem to hold it already. "
            "Masked twice, their spectra are too low. Set maps.premasked to true."
        )
    if plain := [label(field) for field in stated if seen[field] == 0 and stated[field]]:
        yield (
            f"{', '.join(plain)} do not fade to zero as the mask does, so they seem not to hold "
            "it. Their spectra are then too high. Remove maps.premasked."
        )


def _gain_warnings(noise: Noise, nulls: Sequence[Nulls]) -> Iterator[str]:
    """A gain is named only where it is all that sets the splits apart."""
    unexplained = [each.spectrum for each in nulls if not each.gains_fit]
    for (a, b), (gain, error, fits) in noise.gains.items():
        is_off = abs(gain - 1) > max(_GAIN[a.channel], _GAIN_SIGMAS * error)
        if not is_off or (2 * a.channel, a.map.freq, a.map.freq) in unexplained:
            continue
        if fits:
            yield (
                f"The gain of {label(b)} is {' +- '.join(rounded(gain, error, digits=1))} times "
                f"that of {label(a)}. The noise allows for it, but the spectra are those of the "
                "maps as they are: calibrate the splits alike, or check their beams."
            )
        else:
            yield (
                f"{label(b)} has {'more' if gain > 1 else 'less'} power than {label(a)}, in a way "
                "that neither a gain nor a level of noise fits. Check their beams, and look for "
                "something that only one of them holds: the noise that the errors take may be "
                "wrong."
            )
