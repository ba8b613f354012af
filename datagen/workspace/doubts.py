"""Where the probes could not settle the errors, and what would."""

from collections.abc import Iterator, Sequence

import numpy as np

from datagen.covariance.probes.correction import Probed
from datagen.covariance.probes.gradients import LOW_EDGES
from datagen.spectra.bandpowers import Layout
from datagen.spectra.cleaning import margin
from datagen.workspace.geometry import Geometry
from mflikeplik.model.spectrum import Band, Spectrum, bands_of

# Beyond these changes of an error, a smooth correction from a few skies is not to be trusted.
_MOST_CHANGE, _MOST_DOUBT = 0.25, 0.015
# A difference of bands whose error changes by this much more than theirs is a sign that narrower
# ones are far off. At 0.2, some had several times their stated variance.
_MOST_BETWEEN = 0.1
# The most that an error may be uncertain through the noise of the lowest modes, at one sigma.
_MOST_LOW_DOUBT = 0.03
_MOST_PASSED = 0.01  # the share of the power that a deep band's beam may pass at the last multipole
_USUAL_CUT = 20  # It takes nine tenths of the variance of noise that falls as ell^-3.


def probe_warnings(
    geometry: Geometry,
    red: Sequence[str],
    findings: Probed | None,
    section: str = "maps.",
) -> Iterator[str]:
    """``section`` is where the user sets ``remove_below``."""
    layout = geometry.layout
    if findings is None:
        if red:
            yield (
                "The masks carry red noise from the lowest multipoles into the bins, and the "
                "analytic errors may then be several times too small. Turn the probes on"
                + (", with `point_sources: {probes: true}`." if section else ".")
            )
        return
    doubts = _low_noise_doubts(geometry, findings) if red else {}
    if unsettled := [name for name, doubt in doubts.items() if doubt > _MOST_LOW_DOUBT]:
        yield (
            f"The errors of {', '.join(map(str, unsettled))} are uncertain by up to "
            f"{max(doubts.values()):.0%}: they hang on a few of the lowest modes of the noise, "
            f"which the masks carry into all bins. "
            + " ".join(dict.fromkeys(_cure(geometry, band, section) for band in _noisy(unsettled)))
        )
    key = "`point_sources: {probes: every_bin}`" if section else '`probes="every_bin"`'
    for spectrum, at in layout.slices.items():
        change, doubt = np.abs(findings.bins[at] - 1), findings.doubt[at]
        is_large = (change > _MOST_CHANGE) & (not findings.every_bin)
        bad, bins = is_large | (doubt > _MOST_DOUBT), layout.bins[spectrum]
        if not bad.any() or spectrum in unsettled:
            continue
        finding = (
            f"the probes change them by up to {change[bad].max():.0%}, and a smooth correction may "
            "not follow that"
            if is_large.any()
            else f"the probes' last skies still changed them by {doubt.max():.1%}"
        )
        cure = "Taper" if findings.every_bin else f"Set {key}, which is slower. Or taper"
        yield (
            f"The errors of {spectrum} from ell = {bins.lmin[bad][0]} to {bins.lmax[bad][-1]} "
            f"may be wrong: {finding}. The masks carry power there from other multipoles. {cure} "
            f"the masks{' with maps.apodize' if section else ''}, or leave that part out under "
            "`ranges`."
        )
    if not findings.every_bin:
        yield from _between_bands(layout, findings, key)
    if np.any(findings.between > 1 + _MOST_BETWEEN):
        yield from _beyond_lmax(geometry)


def _beyond_lmax(geometry: Geometry) -> Iterator[str]:
    """Deep bands feel what the masks leak from above the decoupling's last multipole."""
    lmax, limit = geometry.accuracy.lmax, max(g.lmax for g in geometry.masks.grids.values())
    first = geometry.layout.grid.lmin[0]
    passed = max(beam[lmax] / beam[first:].max() for beam in map(geometry.beam, geometry.fields))
    if lmax < limit and passed > _MOST_PASSED:
        yield (
            f"A beam still passes {passed:.0%} of the power at ell = {lmax}, where the analysis "
            "ends. The masks leak the sky beyond it into the bins, which in maps this deep may "
            f"bias the differences between bands. Set `lmax` under `accuracy` to {limit}."
        )


def _between_bands(layout: Layout, findings: Probed, key: str) -> Iterator[str]:
    """The probes mend only smooth sums, and what they leave grows with what they find."""
    bad = findings.between > 1 + _MOST_BETWEEN
    for kind in dict.fromkeys(name.kind for name in layout.bins):
        edges, worst = [], 1.0
        for name in (name for name in layout.bins if name.kind == kind):
            weights, bins = findings.triangles[layout.slices[name]][:, bad], layout.bins[name]
            inside = weights.any(axis=1)
            edges += [*bins.lmin[inside], *bins.lmax[inside]]
            worst = findings.between[bad][weights.any(axis=0)].max(initial=worst)
        if edges:
            yield (
                f"The correlations between the bands' {kind} from ell = {min(edges)} to "
                f"{max(edges)} may be wrong, and with them a joint chi2: the probes change the "
                f"error of a difference of bands by {worst - 1:.0%}. Each spectrum's own errors "
                "suffer much less. The noise there is too low to hide what the masks leak through "
                f"unlike beams or masks. Set {key}, which is slower. Or keep only one spectrum "
                "of each kind in that range, under `ranges`."
            )


def _noisy(spectra: Sequence[Spectrum]) -> list[Band]:
    """The bands whose own spectra are among these, or else all their bands."""
    return bands_of([name for name in spectra if name.freq1 == name.freq2] or spectra)


def _sky_fraction(geometry: Geometry, *bands: Band) -> float:
    windows, fields = geometry.windows, [f for f in geometry.fields if f.map.freq in bands]
    return min(windows.sky_fraction(windows.signal_index(f, f)) for f in fields)


def _low_noise_doubts(geometry: Geometry, findings: Probed) -> dict[Spectrum, float]:
    """For each spectrum, the most that the error of a mean over bins is uncertain.

    The power in a range is measured from its modes in the differences of the splits. It may have
    come out low by chance, so the shares are raised by one error for each of a term's two legs.
    """
    layout, doubts = geometry.layout, {}
    for index, (spectrum, at) in enumerate(layout.slices.items()):
        splits = min(sum(name.freq == band for name in geometry.maps) for band in spectrum.bands)
        modes = np.diff(LOW_EDGES**2) * _sky_fraction(geometry, *spectrum.bands)
        errors = np.sqrt(2 / (modes * max(1, splits - 1)))[:, None]
        each = np.linalg.norm(findings.low_noise * errors * (1 + errors) ** 2, axis=0)
        weights, bins = findings.triangles[at], layout.bins[spectrum]
        # A sum that holds these multipoles has their noise as its own, and not through the mask.
        is_above = weights.any(axis=0) & ~weights[bins.lmin < LOW_EDGES[-1]].any(axis=0)
        sums, whole = np.split(each, [len(is_above)])
        doubts[spectrum] = float(max(sums[is_above].max(initial=0), whole[index]))
    return doubts


def _cure(geometry: Geometry, band: Band, section: str) -> str:
    """It names the band if the bands start at different multipoles, or lie on different sky."""
    layout = geometry.layout

    def start(own: Band) -> tuple[int, int]:
        return margin(_sky_fraction(geometry, own)), layout.span(own)[0]

    (room, first), key = start(band), f"{section}remove_below"
    key += f" of the band {band}" if len(set(map(start, geometry.lowest))) > 1 else ""
    least = max(_USUAL_CUT // 2, 3 * geometry.lowest[band] // 2)
    if (cut := min(first - room, max(least, int(LOW_EDGES[-1])))) >= least:
        return f"Set {key} to {cut}."
    cut = max(least, _USUAL_CUT)
    return f"Set {key} to {cut}, and start its bins at ell = {cut + room} or above."
