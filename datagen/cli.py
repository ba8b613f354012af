"""The ``datagen`` command."""

import argparse
import logging
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import datagen
from mflikeplik.support.console import run_command

_CONFIG_HELP = "a YAML config, such as yaml/datagen/demo.yaml"


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand, and return the exit code."""
    args = _parser().parse_args(argv)
    log, handler = logging.getLogger("datagen"), logging.StreamHandler()
    handler.setFormatter(_Formatter())
    level, propagate = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.WARNING if args.quiet else logging.INFO)
    log.propagate = False
    try:
        return run_command("datagen", lambda: args.action(args))
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"datagen: {record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return prefix + super().format(record)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="datagen", description="From HEALPix or CAR maps to a dataset that mflikeplik reads."
    )
    parser.add_argument("--version", action="version", version=version("mflikeplik"))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, action: object, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if action is not _init:
            sub.add_argument("config", type=Path, metavar="CONFIG", help=_CONFIG_HELP)
        sub.add_argument(
            "-q", "--quiet", action="store_true", help="print only warnings and errors"
        )
        sub.set_defaults(action=action)
        return sub

    def folder(sub: argparse.ArgumentParser, flag: str, text: str, **options: Any) -> None:
        sub.add_argument(flag, type=Path, metavar="DIR", help=text, **options)

    _init_arguments(command("init", _init, "Write a config for some maps, and a run file."))
    run = command("run", _run, "Make a dataset, doing only what the output folder lacks.")
    folder(run, "--out", "the folder for dataset/, plots/ and stages/", required=True)
    folder(
        run,
        "--inputs",
        "what the config's paths are relative to (default: the current folder, or OUT/inputs if "
        "the config simulates them)",
    )
    run.add_argument(
        "--stage",
        metavar="NAME",
        help="run only this stage and what it needs, by its name in the log: maps, spectra, noise, "
        "covariance, dataset, diagnosis and so on",
    )
    run.add_argument(
        "--memory",
        type=float,
        metavar="GB",
        help="the memory that each process may use (default: what the system reports)",
    )
    run.add_argument(
        "--fit",
        type=Path,
        metavar="CHAIN",
        help="take the fiducial model from a chain's best point",
    )
    run.add_argument(
        "--against",
        type=Path,
        nargs=2,
        metavar=("CONFIG", "OUT"),
        help="a run on the same maps under other masks: `mflikeplik diff` then gives a probability",
    )
    simulate = command("simulate", _simulate, "Write a simulated sky as a config's inputs.")
    folder(simulate, "--inputs", "the folder to write to", required=True)
    fetch = command("fetch", _fetch, "Download a config's inputs.")
    folder(fetch, "--inputs", "the folder to write to (default: the current one)", default=Path())
    beams = command("beams", _beams, "Compute the QuickPol beam matrices for a config's masks.")
    folder(beams, "--inputs", "what the config's paths are relative to", default=Path())
    return parser


def _init_arguments(init: argparse.ArgumentParser) -> None:
    add = init.add_argument
    add("maps", type=Path, nargs="*", metavar="MAP", help="two or more, with independent noise")
    add(
        "--band",
        nargs="+",
        action="append",
        default=[],
        metavar=("GHZ", "MAP"),
        help="a frequency, or NAME=GHZ, and that band's maps; once for each band",
    )
    each = "one for all bands, or one for each in turn"
    add("--mask", type=Path, action="append", metavar="FILE", help=f"{each} (default: all data)")
    add("--mask-table", metavar="NAME", help="or its number, if the mask's file has several")
    add("--mask-column", metavar="NAME", help="or its number, if the mask's table has several")
    add("--fwhm", type=float, action="append", metavar="ARCMIN", help=f"a Gaussian beam: {each}")
    add(
        "--no-pixel-window",
        action="store_true",
        help="for maps that have none, as healpy.synfast makes them by default",
    )
    add(
        "--out",
        type=Path,
        default=Path("config.yaml"),
        metavar="FILE",
        help="the config to write (default: config.yaml)",
    )


def _init(args: argparse.Namespace) -> None:
    from datagen.starter import Request, requests_by_band, write_config

    common = Request(
        args.maps,
        mask_table=args.mask_table,
        mask_column=args.mask_column,
        pixel_window=not args.no_pixel_window,
    )
    write_config(requests_by_band(common, args.band, args.mask or [], args.fwhm or []), args.out)


def _run(args: argparse.Namespace) -> None:
    datagen.run(
        args.config,
        args.out,
        inputs=args.inputs,
        stage=args.stage,
        memory=args.memory,
        fit=args.fit,
        against=args.against and tuple(args.against),
    )


def _simulate(args: argparse.Namespace) -> None:
    datagen.simulate_inputs(args.config, args.inputs)
    logging.getLogger("datagen").info("The sky is in %s, and its model in truth.yaml.", args.inputs)


def _beams(args: argparse.Namespace) -> None:
    paths = datagen.compute_beams(args.config, args.inputs)
    logging.getLogger("datagen").info("Wrote %d matrices, such as %s.", len(paths), paths[0])


def _fetch(args: argparse.Namespace) -> None:
    datagen.fetch_inputs(args.config, args.inputs)
