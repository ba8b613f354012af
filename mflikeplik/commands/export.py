"""``mflikeplik export``: a dataset in a format that other codes read."""

from pathlib import Path

from mflikeplik.datasets.formats import sacc, text2021
from mflikeplik.datasets.sources import load_dataset
from mflikeplik.support.errors import InputError


def run(*, dataset: str, target: Path, file_format: str | None) -> None:
    """Write ``target``, which must be new: nothing of the user's is replaced."""
    if file_format is None:
        file_format = "sacc" if target.suffix.lower() in (".fits", ".sacc") else "text2021"
    empty_folder = file_format == "text2021" and target.is_dir() and not any(target.iterdir())
    if target.exists() and not empty_folder:
        raise InputError(f"{target} exists already. Choose another name, or delete it first.")
    data = load_dataset(dataset)
    if file_format == "sacc":
        sacc.write(data, target)
        contents = "a SACC file of C_ell in muK^2, with windows and covariance but no templates"
    else:
        text2021.write(data, target)
        contents = "a 2021 text folder"
    print(f"Wrote {len(data.bandpowers)} bandpowers to {target}, {contents}.")
    if data.approximation:
        print(data.approximation)
