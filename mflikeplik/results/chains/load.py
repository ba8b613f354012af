"""From a chain's name to its samples, with the burn-in removed once."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mflikeplik.results.chains import cobaya_files, cosmomc_files, layout
from mflikeplik.results.chains.chain import Chain, Setup
from mflikeplik.results.chains.compressed import is_stored, plain_path
from mflikeplik.results.chains.montepython_files import LogParam
from mflikeplik.results.chains.names import with_equivalents
from mflikeplik.results.chains.sample_files import SampleTable, read_samples
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

DEFAULT_BURN_IN = 0.3

# No Markov chain goes one way in likelihood for as many steps as this.
_SORTED_ROWS = 100
# A MontePython folder keeps its trial runs: files with less than this share of the longest's rows.
_TRIAL_SHARE = 0.01


def load_chain(name: str | Path, *, burn_in: float = DEFAULT_BURN_IN) -> Chain:
    """Read a run of Cobaya, CosmoMC, MontePython, PolyChord or MultiNest.

    ``name`` is its root, one of its files, or a folder with only it. ``burn_in`` is the fraction
    of rows to drop from each file, unless that has been done.
    """
    if not 0 <= burn_in < 1:
        raise InputError(f"The burn-in is a fraction, from 0 to below 1, not {burn_in:g}.")
    root = layout.find_root(name)
    files = [table for path in layout.sample_files(root) for table in read_samples(path)]
    notes = [f"Left out the unfinished last line of {f.path.name}" for f in files if f.cut_short]
    if not (files := [file for file in files if len(file.rows)]):
        raise InputError(f"{root} has no samples yet. Let it run.")
    setup, files = _read_columns(root, files)
    for file in files:
        _check_rows(file, 2 + len(setup.columns))
    files, left_out = _independent(files, drop_trials=bool(layout.montepython_files(root)))
    tables = [file.rows[file.rows[:, 0] > 0] for file in files]
    if not setup.markov:
        treatment = "no burn-in (not a Markov chain)"
    elif all(map(_is_sorted, tables)):
        setup = replace(setup, markov=False)
        treatment = "no burn-in (the rows are sorted by likelihood, as nested samples are)"
    elif setup.trimmed:
        treatment = "burn-in was removed before"
    else:
        treatment = f"first {100 * burn_in:g}% removed as burn-in"
        tables = [table[round(burn_in * len(table)) :] for table in tables]
    tables = [table for table in tables if len(table)]
    return _assemble(root, setup, tables, treatment, (*notes, *left_out))


def _read_columns(root: Path, files: list[SampleTable]) -> tuple[Setup, list[SampleTable]]:
    """The run's set-up, and its files with their columns in the order that the set-up has."""
    if layout.is_cobaya(root):
        header = _common_header(files)
        return cobaya_files.read_setup(root, header), [_reordered(file, header) for file in files]
    log_path = layout.log_param(root)
    log = LogParam(log_path) if log_path else None
    if log and layout.montepython_files(root):
        return _montepython_setup(log, files), files
    names = cosmomc_files.column_names(root)
    nested = layout.is_nested_output(root)
    if log and log.defines(names):
        setup = log.setup(names, markov=not nested)
    else:
        setup = cosmomc_files.read_setup(root)
    if nested:  # PolyChord and MultiNest write -2 log(likelihood).
        setup = replace(setup, markov=False, scales=setup.scales | {"minuslogpost": 0.5})
    return setup, [_in_order_of(names, file) for file in files]


def _montepython_setup(log: LogParam, files: list[SampleTable]) -> Setup:
    if "__accepted" in files[0].path.name:
        return log.setup(log.nested_columns(), markov=False)
    for file in files:
        paramnames = file.path.with_name(f"{file.path.name.rpartition('_')[0]}.paramnames")
        if is_stored(paramnames):
            log.check_order(cosmomc_files.column_names(paramnames.with_suffix("")), paramnames)
    return log.setup(log.markov_columns(), markov=True)


def _common_header(files: list[SampleTable]) -> list[str]:
    """The columns of Cobaya's files. Each process may have written them in its own order."""
    first = files[0]
    for file in files:
        if different := set(file.header) ^ set(first.header):
            raise InputError(
                f"Only one of {file.path} and {first.path} has a column {min(different)!r} in "
                "its header line. Keep together only the files of one run, as it wrote them."
            )
    leading = [name for name in ("weight", "minuslogpost") if name in first.header]
    # A column without a name is the row number that pandas adds.
    return leading + [name for name in first.header if name and name not in leading]


def _reordered(file: SampleTable, columns: list[str]) -> SampleTable:
    """The file with those columns that its header names, in the order given."""
    if file.rows.shape[1] != len(file.header):
        raise InputError(
            f"{file.path} has {file.rows.shape[1]} columns, but its header line names "
            f"{len(file.header)}. Restore the file."
        )
    if repeated := [name for name in columns if file.header.count(name) > 1]:
        raise InputError(f"{file.path} has two columns named {repeated[0]}. Restore the file.")
    return replace(file, rows=file.rows[:, [file.header.index(name) for name in columns]])


def _in_order_of(names: list[str], file: SampleTable) -> SampleTable:
    """Follow the file's own header line, if it has one that names the parameters."""
    file = replace(file, header=tuple(name.rstrip("*") for name in file.header))
    if set(names) == set(file.header[2:]):
        leading = sorted(file.header[:2], key=lambda name: "weight" not in name.lower())
        return _reordered(file, [*leading, *names])
    for column, name in enumerate(names, start=2):
        if name in file.header and file.header.index(name) != column:
            raise InputError(
                f"The header line of {file.path} has {name} in column "
                f"{file.header.index(name) + 1}, and its .paramnames in column {column + 1}. Save "
                "it with the weight and -log(posterior) first, and then those parameters."
            )
    return file


def _check_rows(file: SampleTable, columns: int) -> None:
    if file.rows.shape[1] != columns:
        raise InputError(
            f"{file.path} has {file.rows.shape[1]} columns, but the weight, the posterior and its "
            f"parameter names call for {columns}. Put the files of one run together."
        )
    weights, minuslogpost = file.rows[:, :2].T
    sound = np.isfinite(weights) & (weights >= 0) & (np.isfinite(minuslogpost) | (weights == 0))
    if not sound.all():
        raise InputError(
            f"{file.path} is damaged: in sample {np.argmin(sound) + 1} the weight is negative, or "
            "it or the posterior is not finite. Remove that row, or restore the file."
        )


def _independent(
    files: list[SampleTable], *, drop_trials: bool
) -> tuple[list[SampleTable], list[str]]:
    """The files that count, and a note on each of the others.

    A file that another one begins with does not count: MontePython copies a chain to restart it,
    and a compressed file may lie beside its original.
    """
    kept: list[SampleTable] = []
    notes = []
    for file in sorted(files, key=lambda file: -len(file.rows)):
        rows, name = file.rows, file.path.name
        holders = [k for k in kept if np.array_equal(k.rows[: len(rows)], rows, equal_nan=True)]
        twins = [
            k for k in kept if k.path != file.path and plain_path(k.path) == plain_path(file.path)
        ]
        if holders:
            notes.append(f"Left out {name}, whose samples are all in {holders[0].path.name}")
        elif twins:
            raise InputError(f"{file.path} and {twins[0].path} hold different samples. Keep one.")
        elif drop_trials and kept and len(rows) < _TRIAL_SHARE * len(kept[0].rows):
            notes.append(f"Left out {name}, a trial of {len(rows)} sample(s)")
        else:
            kept.append(file)
    return [file for file in files if file in kept], notes


def _is_sorted(table: Array) -> bool:
    steps = np.diff(table[:, 1])
    one_way = (steps <= 0).all() or (steps >= 0).all()
    return bool(one_way and np.count_nonzero(steps) >= _SORTED_ROWS)


def _assemble(
    root: Path, setup: Setup, tables: list[Array], burn_in: str, notes: tuple[str, ...]
) -> Chain:
    if sum(map(len, tables)) < 2:
        raise InputError(f"{root} has fewer than two samples ({burn_in}). Let it run longer.")
    scales = [setup.scales.get(name, 1.0) for name in ("weight", "minuslogpost", *setup.columns)]
    weights, minuslogpost, *values = (np.concatenate(tables) * scales).T
    # At temperature T the files hold -log(posterior) / T.
    weights = weights * np.exp((1 - setup.temperature) * (minuslogpost - minuslogpost.min()))
    varied, fixed = {}, dict(setup.fixed)
    for name, column in with_equivalents(dict(zip(setup.columns, values, strict=True))).items():
        if not np.isfinite(column).all():
            if name in setup.sampled:
                raise InputError(
                    f"{root} is damaged: {name} is not finite in every sample. Remove those rows, "
                    "or restore the files."
                )
        elif np.ptp(column) <= 1e-11 * abs(column[0]):
            fixed[name] = float(column[0])
        else:
            varied[name] = column
    if not varied:
        raise InputError(f"All samples of {root} are the same point. Let it run longer.")
    lengths = tuple(map(len, tables))
    return Chain(str(root), setup, weights, minuslogpost, varied, fixed, lengths, burn_in, notes)
