"""``mflikeplik reweight``: a surrogate's chain, checked with the true code."""

import shlex
from pathlib import Path

import numpy as np
from cobaya import mpi

from mflikeplik.results.chains.chain import Chain
from mflikeplik.results.chains.load import load_chain
from mflikeplik.results.reweighting import SUFFIX, Reweighted, reweight
from mflikeplik.support.console import format_table, rounded
from mflikeplik.support.errors import InputError

_LARGE_ERROR = 0.5  # in chi2: it may move a parameter by a quarter of its error


def run(
    *, chain: str, samples: int, burn_in: float, packages_path: Path | None, force: bool
) -> None:
    """Print how far the true code moves each parameter, and write the reweighted samples."""
    if samples < 2:
        raise InputError(f"--samples must be at least 2, not {samples}.")
    loaded = load_chain(chain, burn_in=burn_in)
    root = Path(f"{loaded.name}.post.{SUFFIX}")
    if Path(f"{root}.updated.yaml").exists() and not force:
        raise InputError(f"{root} exists already. Give --force to replace it.")
    result = reweight(loaded, samples, packages_path)
    if not mpi.is_main_process():
        return
    result.write(root)
    print(f"{loaded.name}: {len(result.rows)} samples computed again by {result.code}")
    print("The means are those of these samples, and the errors those of the whole chain.\n")
    print(_table(loaded, result), _verdict(result), sep="\n\n")
    print(
        f"Wrote {shlex.quote(str(root))}. Its means carry a sampling error of "
        f"{len(result.rows) ** -0.5:.2f} sigma, most of which cancels in the shifts above."
    )
    if coverage := loaded.setup.coverage:
        print(f"\nThese samples show nothing of regions that the chain lacks.\n{coverage}")


def _table(chain: Chain, result: Reweighted) -> str:
    """The means of the same samples under the two weightings."""
    rows = [["parameter", "surrogate", result.code, "error", "shift/sigma", "+-"]]
    for name in result.columns:
        estimate = chain.estimate(name)
        if estimate and not name.startswith(("chi2", "minuslogprior")):
            before, after, error = result.shift(name, chain.varied[name])
            cells = [rounded(mean, estimate.error, digits=3) for mean in (before, after)]
            shift = f"{(after - before) / estimate.error:+z.3f}"
            rows.append([name, cells[0][0], *cells[1], shift, f"{error / estimate.error:.3f}"])
    return format_table(rows)


def _verdict(result: Reweighted) -> str:
    errors = result.chi2_errors[np.isfinite(result.chi2_errors)]
    words = [
        f"chi2 of the surrogate minus that of {result.code}: "
        f"rms {np.sqrt(np.mean(errors**2)):.3f}, "
        f"mean {errors.mean():+.3f}, largest {np.abs(errors).max():.3f}."
    ]
    if rejected := len(result.rows) - len(errors):
        words.append(f"WARNING: {result.code} rejects {rejected} of the samples.")
    if errors.std() > _LARGE_ERROR:
        words.append(
            "WARNING: that is too much to trust the chain. If the code and the data are those of "
            "the run, run it again with a lower `tolerance`."
        )
    return "\n".join(words)
