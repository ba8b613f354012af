"""The best point of a run."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

from mflikeplik.results.chains import cobaya_files
from mflikeplik.results.chains.layout import find_root
from mflikeplik.results.chains.load import load_chain
from mflikeplik.results.chains.names import standard_name, with_equivalents
from mflikeplik.support.errors import InputError
from mflikeplik.support.text import read_text, read_yaml
from mflikeplik.surrogate.stale_results import bestfit_file, is_from_bestfit

_BEST_FIT_ENDINGS = (".minimum", ".bestfit")
# A parameter's number, value and name, in the format that Cobaya, CosmoMC and GetDist share.
_PARAMETER_LINE = re.compile(r"^\s*\d+\s+([-+]?[\d.]+(?:e[-+]?\d+)?)\s+(\S+)", re.I | re.M)


@dataclass(frozen=True)
class BestFit:
    """A run's best point, by standard parameter names, and the files that go with it."""

    values: dict[str, float]
    description: str
    root: Path  # of the run's chain, which need not exist
    cobaya_settings: Path  # need not exist
    cosmomc_spectra: Path | None = None  # need not exist


def load_best_fit(name: str | Path) -> BestFit:
    """A minimizer's result if ``name`` is one or has one, else the chain's best sample."""
    stem = str(Path(name).expanduser()).removesuffix(".txt")
    candidates = [stem] if stem.endswith(_BEST_FIT_ENDINGS) else []
    candidates += [f"{name}{ending}" for ending in _BEST_FIT_ENDINGS] + [f"{name}/minimum"]
    for path in map(Path, candidates):
        if path.is_file():
            return _read_minimum(path)
    chain = load_chain(name)
    settings = cobaya_files.companion(find_root(name), "updated.yaml")
    return BestFit(
        chain.best_sample, f"the best sample of {Path(chain.name).name}", Path(chain.name), settings
    )


def chain_start(root: Path) -> str | None:
    """A checksum of a Cobaya chain's first sample, which a resumed chain keeps and a new one lacks.

    There is none if the chain's first file is absent or compressed, or has no sample.
    """
    path = cobaya_files.companion(root, "1.txt")
    if path.suffix != ".txt" or not path.is_file():
        return None
    with path.open("rb") as lines:
        first = next((line for line in lines if not line.startswith(b"#")), b"")
    return hashlib.sha256(b" ".join(first.split())).hexdigest()[:16] if first else None


def _refuse_if_outdated(minimum: Path, root: Path) -> None:
    if minimum.name.endswith("minimum") and is_from_bestfit(minimum):
        then, now = read_yaml(bestfit_file(minimum)).get("chain_start"), chain_start(root)
        if then and now and then != now:
            raise InputError(
                f"{minimum} is the best fit of an earlier chain of that name. Run `mflikeplik "
                f"bestfit {root}` again."
            )


def _read_minimum(path: Path) -> BestFit:
    lines = _PARAMETER_LINE.findall(read_text(path))
    if not lines:
        raise InputError(f"{path} lists no parameters. It should be a minimizer's own output.")
    root = path.parent if path.name == "minimum" else path.with_suffix("")
    _refuse_if_outdated(path, root)
    settings = Path(f"{root}.minimize.updated.yaml")  # `mflikeplik bestfit` leaves none
    return BestFit(
        with_equivalents({standard_name(name): float(value) for value, name in lines}),
        f"the best fit {path.name}",
        root,
        settings if settings.exists() else cobaya_files.companion(root, "updated.yaml"),
        cosmomc_spectra=Path(f"{path}.theory_cl"),
    )
