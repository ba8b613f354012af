"""The text of a first config, and of a run file for its dataset."""

import shlex
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

import yaml

from datagen.config import VERSION
from datagen.runtime.progress import log
from datagen.starter.findings import Findings, Request, examine
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file
from mflikeplik.support.resources import RUN_FILES

_MEANINGS = {
    "variance_kind": "What gives the pattern of the noise; with none it is uniform.",
    "polarization": "The maps have no Q and U.",
    "apodize": "In arcmin.",
}


def write_config(requests: Sequence[Request], path: Path) -> None:
    """Write a commented config and a run file, whose paths are relative to the current folder."""
    if path.exists():
        raise InputError(f"{path} exists. Remove it, or name another file with --out.")
    if len({request.band for request in requests}) < len(requests):
        raise InputError("A band is given twice. Tell two of one frequency apart as NAME=GHZ.")
    bands = [examine(request, is_alone=len(requests) == 1) for request in requests]
    if not all(found.is_polarized for found in bands):
        for found in bands:
            found.is_polarized = False
            found.maps = {k: x for k, x in found.maps.items() if not k.startswith("mask_p")}
            found.maps["polarization"] = False
    has_templates = bands[0].is_planck or requests[0].band is None
    command = f"datagen run {shlex.quote(str(path))} --out out"
    _write(path, _config(requests, bands, command, has_templates=has_templates))
    for found in bands:
        for key, guess in found.guesses.items():
            log.warning("Check maps.%s%s. %s", key, f" of {found.freq}" if bands[1:] else "", guess)
    if any(request.fwhm is None for request in requests):
        log.warning("With no --fwhm there is no beam, which is right only for unsmoothed maps.")
    if requests[0].pixel_window:
        log.info(
            "The pixel window will be divided out. If the maps have none, as healpy.synfast makes "
            "them by default, set beams.pixel_window to false."
        )
    log.info("The config is in %s. Next: %s", path, command)
    run_file = path.with_name(f"{path.stem}_cobaya.yaml")
    if run_file.exists():
        log.warning("%s exists, and is left as it is.", run_file)
        return
    lite = "TTTEEE_lite" if bands[0].is_polarized else "TT_lite"
    _write(run_file, _run_file(lite if has_templates else "MultiFrequency", path.stem))
    log.info("Then: cobaya-run %s", shlex.quote(str(run_file)))


def _write(path: Path, lines: Iterator[str]) -> None:
    text = "\n".join(lines) + "\n"
    with atomic_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _flow(value: object) -> str:
    text = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=10**6)
    return text.strip()[1:-1]


def _config(
    requests: Sequence[Request], bands: Sequence[Findings], command: str, *, has_templates: bool
) -> Iterator[str]:
    start = min(found.bins[0] for found in bands)
    width, last = (max(found.bins[place] for found in bands) for place in (1, 2))
    last -= (last + 1 - start) % width
    yield "# From `datagen init`. Paths are relative to the folder in which that ran. There, run:"
    yield f"#   {command}"
    yield f"version: {VERSION}"
    if len(bands) == 1 and not requests[0].frequency:
        unknown = "  # The maps give none. `datagen init --band` names it."
        yield f"frequencies: [{bands[0].freq}]{'' if requests[0].band else unknown}"
        yield from _band(requests[0], bands[0])
    else:
        yield "bands:"
        for request, found in zip(requests, bands, strict=True):
            yield f"  {_flow(found.freq)}:"
            if request.frequency:
                yield f"    frequency: {request.frequency:g}  # GHz"
            yield "    # passband: {file: band.txt, convention: radiance}"
            first = start if found.bins[0] < start + width // 2 else found.bins[0]
            yield f"    range: [{first}, {min(found.bins[2], last)}]"
            yield from (f"    {line}" for line in _band(request, found) if line)
    yield ""
    yield "# No narrower than the mask can tell apart, and as far as the pixels and the beam reach."
    yield "binning:"
    yield f"  start: {start}"
    yield f"  widths: [[{width}, {last}]]  # [width, last ell]"
    if has_templates and bands[0].freq == 217 and bands[0].is_polarized:
        yield "ranges:  # By default, polarization at 217 GHz starts at ell = 505, as in Plik."
        yield from (f"  {kind}_217x217: [{start}, {last}]" for kind in ("TT", "EE", "TE"))
    if start < 30:
        yield f"noise: {{lmin: {start}}}  # where the fit to the noise starts"
    yield ""
    yield "# The CMB behind the errors and the plots is Planck's best fit, from CAMB."
    yield "fiducial:"
    if has_templates:
        yield "  # true: calibrated maps of the CMB alone; false: Planck's foregrounds and gains"
    yield f"  cmb_alone: {_flow(not bands[0].is_planck)}" if has_templates else "  nuisance: {}"
    yield "  # cmb: spectra.txt  # your own, as CAMB, CLASS or healpy writes them"
    if has_templates:
        yield "templates: fgspectra  # the foreground shapes that the dataset carries"
    else:
        yield "model: cmb  # the CMB alone; or galactic, mflike, or a file of your own"


def _band(request: Request, found: Findings) -> Iterator[str]:
    yield f"splits: {_flow(found.splits)}  # the same sky, with independent noise"
    yield ""
    yield f"maps:  # {found.grid}, on {found.sky_fraction:.1%} of the sky"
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


def _run_file(likelihood: str, name: str) -> Iterator[str]:
    """LCDM as in the shipped run files, with their fragments written out."""

    def fragments(indent: int, *names: str) -> str:
        texts = [(RUN_FILES / f"fragments/{own}.yaml").read_text("utf-8") for own in names]
        return textwrap.indent("".join(texts).rstrip(), " " * indent)

    yield "# From `datagen init`: LCDM on the dataset that its config gives."
    yield "likelihood:"
    yield f"  mflikeplik.{likelihood}: {{dataset: out/dataset}}"
    yield "prior:  # Planck's values, for what these multipoles may not measure"
    yield '  known_tau: "lambda tau: -0.5 * ((tau - 0.0543) / 0.0076) ** 2"'
    yield '  known_ombh2: "lambda ombh2: -0.5 * ((ombh2 - 0.0224) / 0.0005) ** 2"'
    yield f"output: {_flow(f'chains/{name}')}"
    yield "params:"
    yield fragments(2, "lcdm", "neutrinos", "derived")
    yield "theory:\n  mflikeplik.Surrogate:\n    extra_args:"
    yield fragments(6, "camb")
    yield "sampler:\n  mcmc:"
    yield fragments(4, "mcmc")
