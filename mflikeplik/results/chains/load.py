"""From a chain's name to its samples, with the burn-in removed once."""

import re
from pathlib import Path

import numpy as np

from mflikeplik.results.chains import cobaya_files, cosmomc_files
from mflikeplik.results.chains.chain import Chain, Setup
from mflikeplik.results.chains.names import with_equivalents
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.support.text import read_text

DEFAULT_BURN_IN = 0.3

_ENDING = re.compile(r"([._]\d+)?\.txt$|\.(updated\.yaml|input\.yaml|paramnames|ranges)$|\.$")


def load_chain(name: str | Path, *, burn_in: float = DEFAULT_BURN_IN) -> Chain:
    """Read a Cobaya or CosmoMC run, given its root, one of its files, or a folder with only it.

    ``burn_in`` is the fraction of rows to drop from each file, unless that has been done.
    """
    if not 0 <= burn_in < 1:
        raise InputError(f"The burn-in is a fraction, from 0 to below 1, not {burn_in:g}.")
    root = find_root(name)
    files = _sample_files(root)
    if _is_cobaya(root):
        setup = cobaya_files.read_setup(root, _common_header(files))
    else:
        setup = cosmomc_files.read_setup(root)
    tables = [_read_rows(path, 2 + len(setup.columns)) for path in files]
    if not setup.markov:
        note = "no burn-in (not a Markov chain)"
    elif setup.trimmed:
        note = "burn-in was removed before"
    else:
        note = f"first {100 * burn_in:g}% removed as burn-in"
        tables = [table[round(burn_in * len(table)) :] for table in tables]
    return _assemble(root, setup, [table for table in tables if len(table)], note)


def find_root(name: str | Path) -> Path:
    """The path that the names of a run's files start with."""
    path = Path(name).expanduser()
    if path.name in ("", ".."):
        path = path.resolve()
    for root in (path, Path(_ENDING.sub("", str(path))), Path(str(path).removesuffix(".txt"))):
        if _is_cobaya(root) or Path(f"{root}.paramnames").is_file():
            return root
    folder = path if path.is_dir() else path.parent
    roots = sorted(
        Path(_ENDING.sub("", str(file)))
        for pattern in ("*.updated.yaml", "*.paramnames")
        for file in folder.glob(pattern)
        if not file.name.endswith(".minimize.updated.yaml")
    )
    if path.is_dir() and len(roots) == 1:
        return roots[0]
    if roots:
        raise InputError(f"'{name}' is not one chain. Name one of: {', '.join(map(str, roots))}.")
    raise InputError(
        f"There is no chain at '{name}'. Give a run's output root, such as chains/lcdm: it needs "
        "ROOT.updated.yaml (Cobaya) or ROOT.paramnames (CosmoMC) beside its samples."
    )


def _is_cobaya(root: Path) -> bool:
    return cobaya_files.companion(root, "updated.yaml").is_file()


def _sample_files(root: Path) -> list[Path]:
    if (root / "updated.yaml").is_file():
        folder, pattern = root, r"\d+\.txt"
    else:
        # Beside a Cobaya run, ROOT_1.txt would belong to another run.
        separator = r"\." if _is_cobaya(root) else "[._]"
        folder, pattern = root.parent, re.escape(root.name) + rf"{separator}\d+\.txt"
    files = sorted(path for path in folder.iterdir() if re.fullmatch(pattern, path.name))
    files = files or [path for path in [Path(f"{root}.txt")] if path.is_file()]
    if files := [path for path in files if path.stat().st_size]:
        return files
    raise InputError(f"{root} has no samples yet. Let it run, or copy its numbered .txt files too.")


def _common_header(files: list[Path]) -> list[str]:
    headers = [read_text(path).partition("\n")[0].lstrip("# ").split() for path in files]
    for path, header in zip(files, headers, strict=True):
        if header != headers[0]:
            raise InputError(f"{path} and {files[0]} have different columns: they are two runs.")
    return headers[0]


def _read_rows(path: Path, columns: int) -> Array:
    """A file's rows. A last line that a running or killed sampler has not finished is left out."""
    *lines, _unfinished = read_text(path).split("\n")
    lines = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
    if not lines:
        return np.empty((0, columns))
    try:
        table = np.loadtxt(lines, ndmin=2)
    except ValueError as error:
        raise InputError(f"{path} is damaged: {str(error).partition(';')[0]}.") from None
    if table.shape[1] != columns:
        raise InputError(
            f"{path} has {table.shape[1]} columns, but its parameter names call for {columns}. "
            "Put the files of one run together."
        )
    if not np.isfinite(table[:, :2]).all() or (table[:, 0] < 0).any():
        raise InputError(f"{path} is damaged: a weight or posterior is negative or not finite.")
    return table[table[:, 0] > 0]


def _assemble(root: Path, setup: Setup, tables: list[Array], burn_in: str) -> Chain:
    if sum(map(len, tables)) < 2:
        raise InputError(f"{root} has fewer than two samples ({burn_in}). Let it run longer.")
    weights, minuslogpost, *values = np.concatenate(tables).T
    # At temperature T the files hold -log(posterior) / T.
    weights = weights * np.exp((1 - setup.temperature) * (minuslogpost - minuslogpost.min()))
    varied, fixed = {}, dict(setup.fixed)
    for name, column in with_equivalents(dict(zip(setup.columns, values, strict=True))).items():
        if not np.isfinite(column).all():
            if name in setup.sampled:
                raise InputError(f"{root} is damaged: {name} is not finite in every sample.")
        elif np.ptp(column) <= 1e-11 * abs(column[0]):
            fixed[name] = float(column[0])
        else:
            varied[name] = column
    if not varied:
        raise InputError(f"All samples of {root} are the same point. Let it run longer.")
    lengths = tuple(map(len, tables))
    return Chain(str(root), setup, weights, minuslogpost, varied, fixed, lengths, burn_in)
