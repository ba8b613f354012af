"""``mflikeplik export``: a dataset in another format."""

from pathlib import Path

import yaml

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats import native, plik_lite, sacc, text2021
from mflikeplik.datasets.reference import with_reference, without_b_modes
from mflikeplik.datasets.sources import load_dataset
from mflikeplik.support.errors import InputError

_FOLDERS = ("native", "text2021", "plik_lite")


def run(*, dataset: str, target: Path, file_format: str | None, model: str | None) -> None:
    """Write ``target``, which must be new: nothing of the user's is replaced."""
    if file_format is None:
        file_format = "sacc" if target.suffix.lower() in (".fits", ".sacc") else "text2021"
    empty_folder = file_format in _FOLDERS and target.is_dir() and not any(target.iterdir())
    if target.exists() and not empty_folder:
        raise InputError(f"{target} exists already. Choose another name, or delete it first.")
    data = load_dataset(dataset)
    data = data.with_model(model) if model else data
    data = data if file_format == "native" else without_b_modes(data)
    count, notes = len(data.bandpowers), [data.approximation]
    if file_format == "sacc":
        sacc.write(data, target, "C_ell")
        contents = "a SACC file of C_ell in muK^2, with windows and covariance but no templates"
        notes.append("MFLike would misread this file. For MFLike, export with --format mflike.")
    elif file_format == "mflike":
        sacc.write(data, target, "D_ell")
        contents = "a SACC file of D_ell in muK^2, with windows and covariance but no templates"
        if data.systematics:
            notes.append(
                f"The bandpowers still hold these systematics: {', '.join(data.systematics)}. "
                "MFLike has no model of them, and ignoring Planck's moves its parameters by up to "
                "1.6 sigma."
            )
        options = yaml.safe_dump(
            sacc.mflike_options(data), default_flow_style=None, sort_keys=False
        )
        notes.append(f"MFLike reads it with these options:\n{options.rstrip()}")
    elif file_format == "plik_lite":
        from mflikeplik.likelihoods.marginalizing import marginalize  # which imports Cobaya

        plik_lite.refuse(data.windowed)
        if data.binding.overall != plik_lite.CALIBRATION:
            raise InputError(
                f"The layout of plik_lite has the calibration {plik_lite.CALIBRATION}, and this "
                "model has not. Give the dataset itself to mflikeplik.MultiFrequency_lite."
            )
        cmb = marginalize(data)
        plik_lite.write(cmb, target)
        count, contents = len(cmb.bandpowers), "the CMB alone in the layout of plik_lite"
        notes = [cmb.approximation]
        notes.append(
            "Cobaya's planck_2018_highl_plik.TTTEEE_lite_native reads it with the option\n"
            f"dataset_file: {target.resolve() / plik_lite.SETTINGS}"
        )
    elif file_format == "native":
        native.write(data if data.reference else _with_some_reference(data), target)
        contents = "a dataset in mflikeplik's own format"
    else:
        text2021.write(data, target)
        contents = "a 2021 text folder"
    print(f"Wrote {count} bandpowers to {target}, {contents}.")
    for note in filter(None, notes):
        print(note)


def _with_some_reference(data: Dataset) -> Dataset:
    """Our format holds a point at which each load checks chi2."""
    from mflikeplik.results.sky_model import sky_model  # which imports Cobaya

    point = sky_model(data, data, None, None)
    return with_reference(data, point.dls, point.nuisance)
