"""Which files belong to a run, and which sampler's layout they have."""

import re
from pathlib import Path

from mflikeplik.results.chains.cobaya_files import companion
from mflikeplik.results.chains.compressed import is_stored, plain_path
from mflikeplik.results.chains.sample_files import read_samples
from mflikeplik.support.errors import InputError

_ENDING = re.compile(r"([._]\d+)?\.txt$|\.(updated\.yaml|input\.yaml|paramnames|ranges)$|\.$")
_MONTEPYTHON_MARKOV = r"__\d+\.txt"
_MONTEPYTHON_NESTED = r"chain_(NS|PC)__accepted\.txt"
# What PolyChord and MultiNest write after the root, beside ROOT.txt.
_NESTED_ENDINGS = (
    ".stats",
    "_dead-birth.txt",
    "_equal_weights.txt",
    "stats.dat",
    "post_equal_weights.dat",
)
_OTHER_FORMATS = {
    (".h5", ".hdf5", ".hdf"): "an HDF5 file, such as emcee's or nautilus's",
    (".npy", ".npz"): "a NumPy file",
    (".pkl", ".pickle", ".save"): "a pickle",
    (".fits",): "a FITS file",
}


def find_root(name: str | Path) -> Path:
    """The path that the names of a run's files start with, or the folder that is the run."""
    path = Path(name).expanduser()
    if path.name in ("", ".."):
        path = path.resolve()
    plain = str(plain_path(path))
    if path.is_file() and Path(plain).name == "log.param":
        path = path.parent.resolve() if path.parent == Path() else path.parent
    stems = (plain.removesuffix(".txt"), _ENDING.sub("", plain), plain.removesuffix("-.txt"))
    for root in (path, *map(Path, stems)):
        if _has_names(root) or montepython_files(root):
            return root
    folder = path if path.is_dir() else path.parent
    roots = sorted(
        {
            folder / _ENDING.sub("", file)
            for file in (plain_path(file).name for file in _files_in(folder))
            if file.endswith((".updated.yaml", ".paramnames"))
            and not file.endswith(".minimize.updated.yaml")
        }
    )
    if path.is_dir() and len(roots) == 1:
        return roots[0]
    _refuse_other_samplers(path)
    if roots:
        raise InputError(f"'{name}' is not one chain. Name one of: {', '.join(map(str, roots))}.")
    raise InputError(
        f"There is no chain at '{name}'. Give a run's output root, such as chains/lcdm: it needs "
        "ROOT.updated.yaml (Cobaya), ROOT.paramnames (CosmoMC, PolyChord, MultiNest) or "
        "log.param (MontePython) beside its samples."
    )


def is_cobaya(root: Path) -> bool:
    """Whether Cobaya's settings lie beside the samples."""
    return companion(root, "updated.yaml").is_file()


def is_nested_output(root: Path) -> bool:
    """Whether the run's files are those that PolyChord or MultiNest write themselves."""
    return any(
        is_stored(Path(f"{root}{separator}{ending}"))
        for separator in ("", "-")
        for ending in _NESTED_ENDINGS
    )


def log_param(root: Path) -> Path | None:
    """MontePython's settings for a run, if any. Nested samplers write one folder below them."""
    folder = root if root.is_dir() else root.parent
    folders = (
        [folder, folder.resolve().parent] if folder.resolve().name in ("NS", "PC") else [folder]
    )
    return next((f / "log.param" for f in folders if is_stored(f / "log.param")), None)


def montepython_files(root: Path) -> list[Path]:
    """The sample files that MontePython named itself: of a whole folder, or of one DATE_STEPS_."""
    if log_param(root) is None:
        return []
    if root.is_dir():
        markov = _matching(root, ".*" + _MONTEPYTHON_MARKOV)
        return markov or _matching(root, _MONTEPYTHON_NESTED)
    if re.fullmatch(_MONTEPYTHON_NESTED, f"{root.name}.txt"):
        return _matching(root.parent, re.escape(f"{root.name}.txt"))
    return _matching(root.parent, re.escape(root.name.rstrip("_")) + _MONTEPYTHON_MARKOV)


def sample_files(root: Path) -> list[Path]:
    """The files of a run that hold samples."""
    name = re.escape(root.name)
    if is_stored(root / "updated.yaml"):
        files = _matching(root, r"\d+\.txt")
    elif is_cobaya(root):  # ROOT_1.txt would belong to another run.
        files = _matching(root.parent, name + r"\.\d+\.txt")
    else:
        files = montepython_files(root) or [
            path
            for path in _matching(root.parent, name + r"[._]\d+\.txt")
            if not _has_names(plain_path(path).with_suffix(""))  # ROOT_2018 may be a run itself.
        ]
    files = files or _matching(root.parent, name + r"-?\.txt")
    if files := [path for path in files if path.stat().st_size]:
        return files
    raise InputError(f"{root} has no samples yet. Let it run, or copy its numbered .txt files too.")


def _has_names(root: Path) -> bool:
    return is_cobaya(root) or is_stored(Path(f"{root}.paramnames"))


def _files_in(folder: Path) -> list[Path]:
    """The files of a folder, but for hidden ones such as the ._NAME that macOS adds to copies."""
    paths = folder.iterdir() if folder.is_dir() else ()
    return sorted(path for path in paths if path.is_file() and not path.name.startswith("."))


def _matching(folder: Path, pattern: str) -> list[Path]:
    """The files whose names match, plain or compressed. Another compression is refused."""
    files = _files_in(folder)
    found = [path for path in files if re.fullmatch(pattern, plain_path(path).name)]
    for path in files:
        packed = path.suffix in (".zip", ".zst", ".7z", ".Z", ".lz4")
        if packed and re.fullmatch(pattern, path.stem) and not is_stored(path.with_suffix("")):
            raise InputError(f"{path} is not compressed with gzip, bzip2 or xz. Unpack it.")
    return found


def _refuse_other_samplers(path: Path) -> None:
    """Name what a file is, if it holds samples in a form that cannot be read."""
    if not path.is_file():
        return
    plain = plain_path(path)
    for suffixes, kind in _OTHER_FORMATS.items():
        if plain.suffix in suffixes:
            raise InputError(
                f"{path} is {kind}, which is not read as a chain. Save the samples as text, with "
                "GetDist's MCSamples.saveAsText."
            )
    if plain.suffix in (".tar", ".tgz", ".zip"):
        raise InputError(f"{path} is an archive. Unpack it, and give the root of a chain in it.")
    if re.search(_MONTEPYTHON_MARKOV, plain.name):
        raise InputError(
            f"{path} is named as MontePython's chains are, and only its log.param has the names "
            "and scales of the columns. Put that file beside it."
        )
    if plain.suffix == ".txt" and "minuslogpost" in read_samples(path)[0].header:
        raise InputError(
            f"{path} is a chain of Cobaya's, without its settings. Put "
            f"{_ENDING.sub('', plain.name)}.updated.yaml beside it."
        )
