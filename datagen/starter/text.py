"""The text of a first config."""

import shlex
from collections.abc import Iterator
from pathlib import Path

import yaml

from datagen.config import VERSION
from datagen.runtime.progress import log
from datagen.starter.findings import Findings, Request, examine
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file

_MEANINGS = {
    "variance_kind": "What gives the pattern of the noise; with none it is uniform.",
    "polarization": "The maps have no Q and U.",
    "apodize": "In arcmin.",
}


def write_config(request: Request, path: Path) -> None:
    """Write a commented config, whose paths are relative to the current folder."""
    if path.exists():
        raise InputError(f"{path} exists. Remove it, or name another file with --out.")
    found = examine(request)
    command = f"datagen run {shlex.quote(str(path))} --out out"
    text = "\n".join(_lines(request, found, command)) + "\n"
    with atomic_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
    for key, guess in found.guesses.items():
        log.warning("Check maps.%s. %s", key, guess)
    if request.fwhm is None:
        log.warning("With no --fwhm there is no beam, which is right only for unsmoothed maps.")
    if request.pixel_window:
        log.info(
            "The pixel window will be divided out. If the maps have none, as healpy.synfast makes "
            "them by default, set beams.pixel_window to false."
        )
    log.info("The config is in %s. Next: %s", path, command)


def _flow(value: object) -> str:
    text = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=10**6)
    return text.strip()[1:-1]


def _lines(request: Request, found: Findings, command: str) -> Iterator[str]:
    start, width, last = found.bins
    yield "# From `datagen init`. Paths are relative to the folder in which that ran. There, run:"
    yield f"#   {command}"
    yield f"version: {VERSION}"
    if not found.is_planck:
        yield "# The likelihood has names for 100, 143 and 217 GHz alone. Others go as 143."
    yield f"frequencies: [{found.freq}]"
    yield f"splits: {_flow(found.splits)}  # the same sky, with independent noise"
    yield ""
    yield f"maps:  # nside {found.nside}, on {found.sky_fraction:.1%} of the sky"
    yield "  file:"
    yield from (f"    {name}: {_flow(file)}" for name, file in found.maps["file"].items())
    for key, value in list(found.maps.items())[1:]:
        if comment := f"{found.guesses.get(key, '')} {_MEANINGS.get(key, '')}".strip():
            yield f"  # {comment}"
        yield f"  {key}: {_flow(value)}"
    if request.mask is None:
        yield "  # With no mask_t and mask_p, all pixels with data are used, the Galaxy too."
    if "apodize" not in found.maps:
        yield "  # apodize: 60  # a taper from the zeros of the masks, in arcmin"
    yield ""
    yield "beams:"
    yield f"  fwhm_arcmin: {request.fwhm or 0:g}  # a Gaussian; or `file:`, a table of B_ell"
    yield "  # false if the beam includes it, or the maps have none, as from healpy.synfast"
    yield f"  pixel_window: {_flow(request.pixel_window)}"
    yield ""
    yield "# No narrower than the mask can tell apart, and as far as the pixels and the beam reach."
    yield "binning:"
    yield f"  start: {start}"
    yield f"  widths: [[{width}, {last}]]  # [width, last ell]"
    if found.freq == 217 and found.is_polarized:
        yield "ranges:  # By default, polarization at 217 GHz starts at ell = 505, as in Plik."
        yield from (f"  {kind}_217x217: [{start}, {last}]" for kind in ("TT", "EE", "TE"))
    if start < 30:
        yield f"noise: {{lmin: {start}}}  # where the fit to the noise starts"
    yield ""
    yield "# The model behind the errors and the plots is Planck's best fit, from CAMB."
    yield "fiducial:"
    yield "  # true: calibrated maps of the CMB alone; false: Planck's foregrounds and calibrations"
    yield f"  cmb_alone: {_flow(not found.is_planck)}"
    yield "  # cmb: spectra.txt  # your own, as CAMB, CLASS or healpy writes them"
    yield "templates: bundled  # the foreground shapes that the dataset carries for the likelihood"
