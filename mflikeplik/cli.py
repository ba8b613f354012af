"""The ``mflikeplik`` command line. The work is in ``mflikeplik.commands``, imported on demand."""

import argparse
import logging
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from mflikeplik.support.console import run_command

_DATASET = "'bundled', 'pr3', or the path of a dataset, a SACC file, a clik or a 2021 text folder"
_CHAIN = "an output root such as chains/lcdm"
_FIT = (
    "take the model from a best fit or from a chain's best sample "
    "(default: the dataset's reference point)"
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return the exit code."""
    options = vars(_parser().parse_args(argv))
    module = f"mflikeplik.commands.{options.pop('command')}"
    # GetDist warns, with no more words than these, of any one sample with a large weight.
    logging.getLogger().addFilter(lambda record: "outlier fraction" not in str(record.msg))
    return run_command("mflikeplik", lambda: import_module(module).run(**options))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mflikeplik", description="Look at Planck high-ell datasets and at chains."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('mflikeplik')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add_options, summary in [
        ("init", _init, "write the run files into ./yaml"),
        ("compare", _compare, "a table and figures of chains, side by side"),
        ("reweight", _reweight, "check a surrogate's chain with the true Boltzmann code"),
        ("bestfit", _bestfit, "the maximum, its goodness of fit, and Delta chi2 between chains"),
        ("profile", _profile, "a parameter's profile likelihood and frequentist intervals"),
        ("evidence", _evidence, "ln Z, and Bayes factors between chains"),
        ("tension", _tension, "the probability of the difference between two chains"),
        ("robustness", _robustness, "the parameters from parts of the data, against chance"),
        ("mock", _mock, "write a model's bandpowers as a dataset, with a Fisher forecast"),
        ("info", _info, "a dataset's provenance, spectra, model, parameters and self-check"),
        ("plot", _plot, "a dataset's spectra with a model, its foregrounds and the residuals"),
        ("diff", _diff, "two datasets' bandpowers, errors and correlations"),
        ("export", _export, "write a dataset as SACC, plik_lite, the 2021 text or our own format"),
    ]:
        add_options(
            commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        )
    return parser


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _init(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", type=_path, default=Path(), help="where to put yaml/ (default: here)"
    )


def _compare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "chains",
        nargs="+",
        metavar="CHAIN",
        help="an output root such as chains/lcdm, or 'planck2018' for the published values; "
        "the reference for shifts is planck2018 if it is named, else the last chain",
    )
    _burn_in_option(parser)
    parser.add_argument("--labels", nargs="+", metavar="TEXT", help="a legend entry for each chain")
    parser.add_argument(
        "--params", nargs="+", metavar="NAME", help="those of the triangle and of table.tex"
    )
    parser.add_argument("--latex", action="store_true", help="also write a table, to DIR/table.tex")
    _figure_options(parser)


def _reweight(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("chain", metavar="CHAIN", help=_CHAIN)
    parser.add_argument(
        "--samples",
        type=int,
        default=100,
        metavar="N",
        help="how many to compute again, at one call each (default: %(default)s)",
    )
    _model_options(parser)
    parser.add_argument("-f", "--force", action="store_true", help="replace an earlier result")


def _bestfit(parser: argparse.ArgumentParser) -> None:
    _evidence(parser)
    parser.add_argument("-f", "--force", action="store_true", help="replace a minimizer's .minimum")


def _evidence(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "chains", nargs="+", metavar="CHAIN", help=f"{_CHAIN}; each is compared with the last"
    )
    parser.add_argument("--seed", type=_seed, default=0, metavar="N", help="of the random draws")
    _model_options(parser)


def _profile(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("chain", metavar="CHAIN", help=_CHAIN)
    parser.add_argument("parameter", metavar="PARAM", help="a sampled or a derived one")
    parser.add_argument(
        "--values", nargs="+", type=float, metavar="X", help="default: out to Delta chi2 = 9"
    )
    parser.add_argument(
        "--all-priors", action="store_true", help="keep those on cosmological parameters too"
    )
    _model_options(parser)
    _figure_options(parser)


def _tension(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("first", metavar="A", help=_CHAIN)
    parser.add_argument("second", metavar="B", help="the same")
    parser.add_argument(
        "--params", nargs="+", metavar="NAME", help="default: the cosmological ones that both vary"
    )
    parser.add_argument(
        "--assume",
        choices=["independent", "nested"],
        help="how the data are related (default: as the two runs' likelihoods show)",
    )
    _model_options(parser)
    _figure_options(parser)


def _robustness(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("chain", metavar="CHAIN", help=_CHAIN)
    parser.add_argument(
        "--split", type=int, default=800, metavar="ELL", help="of low from high (default: 800)"
    )
    _model_options(parser)
    _figure_options(parser)


def _mock(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("dataset", metavar="DATASET", help=f"{_DATASET}: all but the bandpowers")
    parser.add_argument("target", type=_path, metavar="TARGET", help="the new folder")
    parser.add_argument("--fit", metavar="ROOT", help=_FIT)
    _declared_model_option(parser)
    parser.add_argument(
        "--set",
        dest="values",
        nargs="+",
        action="extend",
        type=_assignment,
        default=[],
        metavar="NAME=VALUE",
        help="the true value of a nuisance parameter",
    )
    _spectra_option(parser)
    parser.add_argument("--noise", action="store_true", help="add a draw from the covariance")
    parser.add_argument("--seed", type=_seed, metavar="N", help="of that draw; implies --noise")
    _packages_option(parser)


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE with no spaces, not {text}") from None


def _declared_model_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model",
        metavar="MODEL",
        help="of the foregrounds: plik, mflike, galactic, a YAML file, or a run file that has one "
        "(default: the fit's, or else the dataset's own)",
    )


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"a seed is a whole number from 0, not {text}")
    return int(text)


def _model_options(parser: argparse.ArgumentParser) -> None:
    _burn_in_option(parser)
    _packages_option(parser)


def _packages_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-p", "--packages-path", type=_path, metavar="DIR", help="Cobaya's (default: the run's)"
    )


def _spectra_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--spectra",
        type=_path,
        metavar="FILE",
        help="take the CMB from a table, as CAMB, CosmoMC, CLASS or healpy writes it",
    )


def _burn_in_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--burn-in",
        type=float,
        default=0.3,
        metavar="FRACTION",
        help="rows to drop from each file, unless that was done before (default: %(default)s)",
    )


def _info(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("dataset", metavar="DATASET", help=_DATASET)
    _declared_model_option(parser)


def _plot(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("dataset", nargs="?", metavar="DATASET", help=_DATASET)
    parser.add_argument(
        "--fit",
        nargs="+",
        action="extend",
        metavar="ROOT",
        help=f"{_FIT}; further ones are drawn against the first",
    )
    _declared_model_option(parser)
    _spectra_option(parser)
    shown = parser.add_mutually_exclusive_group()
    shown.add_argument(
        "--only", nargs="+", metavar="SPECTRUM", help="one figure of these, such as TT_143x217"
    )
    shown.add_argument(
        "--coadded",
        action="store_true",
        help="one figure of TT, TE and EE, less the foregrounds and averaged over frequencies",
    )
    _figure_options(parser)


def _diff(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("first", metavar="A", help=_DATASET)
    parser.add_argument("second", metavar="B", help="the same; its errors are the unit")
    _figure_options(parser)


def _export(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("dataset", metavar="DATASET", help=_DATASET)
    parser.add_argument("target", type=_path, metavar="TARGET", help="the new file or folder")
    _declared_model_option(parser)
    parser.add_argument(
        "--format",
        dest="file_format",
        choices=["sacc", "mflike", "text2021", "plik_lite", "native"],
        help="sacc holds C_ell; mflike is SACC with D_ell, as MFLike reads it; plik_lite "
        "is the CMB alone, as Cobaya's TTTEEE_lite_native reads it; native is our own. "
        "Default: sacc if TARGET ends in .fits or .sacc, else text2021",
    )


def _figure_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=_path,
        default=Path("plots"),
        metavar="DIR",
        help="the folder for figures (default: %(default)s)",
    )
    parser.add_argument(
        "--format",
        dest="file_format",
        choices=["png", "pdf", "svg"],
        default="png",
        help="of the figures (default: %(default)s)",
    )
    parser.add_argument("--no-plots", dest="plots", action="store_false", help="only print")
