"""The best point of a run, and the CMB spectra there."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mflikeplik.datasets.formats import theory_spectra
from mflikeplik.results.chains import cobaya_files
from mflikeplik.results.chains.load import find_root, load_chain
from mflikeplik.results.chains.names import standard_name, with_camb_inputs, with_equivalents
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.support.text import read_text
from mflikeplik.surrogate.boltzmann import KINDS, CambFailure, NoHubbleConstant, run_camb

_BEST_FIT_ENDINGS = (".minimum", ".bestfit")
# A parameter's number, value and name, in the format that Cobaya, CosmoMC and GetDist share.
_PARAMETER_LINE = re.compile(r"^\s*\d+\s+([-+]?[\d.]+(?:e[-+]?\d+)?)\s+(\S+)", re.I | re.M)


@dataclass(frozen=True)
class BestFit:
    """A run's best point, by standard parameter names, and the files that go with it."""

    values: dict[str, float]
    description: str
    cobaya_settings: Path  # need not exist
    cosmomc_spectra: Path | None = None  # need not exist


def load_best_fit(name: str | Path) -> BestFit:
    """A minimizer's result if ``name`` is one or has one, else the chain's best sample."""
    stem = str(Path(name).expanduser()).removesuffix(".txt")
    candidates = [stem] if stem.endswith(_BEST_FIT_ENDINGS) else []
    candidates += [f"{name}{ending}" for ending in _BEST_FIT_ENDINGS]
    for path in map(Path, candidates):
        if path.is_file():
            return _read_minimum(path)
    chain = load_chain(name)
    settings = cobaya_files.companion(find_root(name), "updated.yaml")
    return BestFit(chain.best_sample, f"the best sample of {Path(chain.name).name}", settings)


def best_fit_spectra(fit: BestFit, lmax: int) -> dict[str, Array]:
    """D_ell in muK^2 from ell = 0: as CosmoMC stored them, or from CAMB with the run's settings."""
    if fit.cosmomc_spectra and fit.cosmomc_spectra.is_file():
        return theory_spectra.read(fit.cosmomc_spectra, lmax)
    try:
        prediction = run_camb(_camb_arguments(fit, lmax))
    except (CambFailure, NoHubbleConstant) as error:
        raise _no_spectra(fit, f"CAMB fails ({error})") from None
    return dict(zip(KINDS, prediction.dls, strict=True))


def _read_minimum(path: Path) -> BestFit:
    lines = _PARAMETER_LINE.findall(read_text(path))
    if not lines:
        raise InputError(f"{path} lists no parameters. It should be a minimizer's own output.")
    return BestFit(
        with_equivalents({standard_name(name): float(value) for value, name in lines}),
        f"the best fit {path.name}",
        cobaya_settings=path.with_suffix(".minimize.updated.yaml"),
        cosmomc_spectra=Path(f"{path}.theory_cl"),
    )


def _camb_arguments(fit: BestFit, lmax: int) -> dict[str, Any]:
    info = cobaya_files.read_info(fit.cobaya_settings) if fit.cobaya_settings.is_file() else {}
    theories = info.get("theory") or {}
    if len(theories) != 1 or not re.search("camb|Surrogate", next(iter(theories))):
        raise _no_spectra(fit, "it is not from a Cobaya run with CAMB or the surrogate alone")
    (options,) = theories.values()
    arguments = dict(options.get("extra_args") or {})
    arguments["lmax"] = max(lmax, arguments.get("lmax", 0))
    if not options.get("input_params"):
        raise _no_spectra(fit, f"{fit.cobaya_settings} does not list CAMB's parameters")
    values = with_camb_inputs(fit.values)
    for name in options["input_params"]:
        if (value := values.get(name, values.get(standard_name(name)))) is None:
            raise _no_spectra(fit, f"the run did not save {name}")
        arguments[name] = value
    return arguments


def _no_spectra(fit: BestFit, cause: str) -> InputError:
    return InputError(
        f"Cannot compute the CMB at {fit.description}: {cause}. Give it with --spectra FILE."
    )
