"""What a chain recorded of its data, and which options Cobaya may let change when it resumes.

A likelihood's ``version``, which Cobaya keeps in updated.yaml, ends in the fingerprint of its data.
Only the fingerprint is compared, so a chain resumes under any later release. `upgrade` has what is
kept for the chains of earlier ones.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from cobaya.likelihood import Likelihood
from cobaya.log import LoggedError
from cobaya.output import Output
from cobaya.yaml import yaml_dump

from mflikeplik.datasets.cuts import Data
from mflikeplik.datasets.fingerprint import FIELDS, PATTERN, fingerprint, first_difference
from mflikeplik.datasets.sources import PARTS, Source
from mflikeplik.likelihoods.shim import calling_run
from mflikeplik.support.descriptions import first_paragraph
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file
from mflikeplik.upgrade.chains import (
    bundled_folders,
    predates_fingerprints,
    warn_of_earlier_bundled,
)


def _earlier_options(output: Output) -> Mapping[str, Any]:
    """The options of each likelihood, as updated.yaml had them before this run."""
    return (output.get_updated_info(use_cache=True) or {}).get("likelihood") or {}


def chains_options(like: Likelihood) -> Mapping[str, Any] | None:
    """The likelihood's options in the chain that is resumed or post-processed, if it has them."""
    output = calling_run().output
    if output and (output.is_resuming() or calling_run().is_post):
        return _earlier_options(output).get(like.get_name())
    return None


class HeldToItsChain(Likelihood):
    """A likelihood that refuses to resume a chain of other data through ``get_sampler``.

    Its model was then built before the chain was known, so it could not take the chain's data.
    """

    _is_abstract = True
    _get_desc: Any = classmethod(first_paragraph)
    _first_version: str | None = None  # that of a chain which has recorded none

    def set_cache_size(self, n: int) -> None:
        """A sampler calls this last when it sets itself up."""
        super().set_cache_size(n)
        run = calling_run()
        if run.builds_the_model or not (run.sampler and run.output and run.output.is_resuming()):
            return
        options = _earlier_options(run.output).get(self.get_name())
        if options is None or not (recorded := options.get("version") or self._first_version):
            return
        then, now = (str(version).rpartition("+")[2] for version in (recorded, self.get_version()))
        if self._first_version is None and predates_fingerprints(recorded):
            self.mpi_warning("This chain has no fingerprint of its data, so they are not checked.")
        elif then != now:
            raise LoggedError(
                self.log,
                f"These are not the data that the chain began with. Name its dataset, with the "
                f"option `version: {recorded}`. For a new chain, give another output.",
            )


class OptionsThatMayChange:
    """The class attribute `_at_resume_prefer_new`, which Cobaya reads to compare two runs.

    A dataset may be named anew if the chain has a fingerprint to hold it to. For a chain without
    one the name is all there is, and Cobaya must compare it, before it overwrites the old one.
    """

    def __get__(self, instance: object, owner: type | None = None) -> list[str]:
        always = [*Likelihood._at_resume_prefer_new, "path"]
        output = calling_run().output
        for options in _earlier_options(output).values() if output else ():
            ours = isinstance(options, Mapping) and options.keys() >= set(PARTS)
            if ours and predates_fingerprints(options.get("version")):
                return always
        return [*always, "dataset", *PARTS, "clik_file", "model", "cov_Bbl_file"]


def _fingerprint_in(version: str) -> str:
    """Empty for a chain that was begun before there were fingerprints."""
    local = version.partition("+")[2]
    if local and not PATTERN.fullmatch(local):
        raise InputError(
            f"The option `version: {version}` does not end in a fingerprint that this release "
            "knows. Upgrade mflikeplik, or restore the line."
        )
    return local


def _recorded(like: Likelihood, output: Output | None) -> str:
    """The version of the chain that is resumed, or else the one in the options. Empty if none."""
    if output and (like.version or output.is_resuming()):
        earlier = (_earlier_options(output).get(like.get_name()) or {}).get("version")
        if output.is_resuming():
            return str(earlier or like.version or "")
        if like.version == earlier:  # Cobaya hands it on even from a run that took no sample.
            return ""
    return str(like.version or "")


def _for_post(
    like: Likelihood, chains_own: Mapping[str, Any], assemble: Callable[[Path], Data]
) -> tuple[Data, Path]:
    """Cobaya's `post` may add any data. If they are the chain's own, they keep its `bundled`."""
    on_bundled = "bundled" in map(chains_own.get, ("dataset", *PARTS))
    if on_bundled and chains_own.get("version"):
        expected = _fingerprint_in(str(chains_own["version"]))
        for folder in bundled_folders(chains_own["version"]):
            data = assemble(folder)
            if not (expected and first_difference(expected, fingerprint(data))):
                warn_of_earlier_bundled(like, folder)
                return data, folder
    newest = bundled_folders(None)[0]
    return assemble(newest), newest


def recorded_data(
    like: Likelihood, sources: Mapping[str, Source], assemble: Callable[[Path], Data]
) -> tuple[Data, Path]:
    """The likelihood's data, which must have the numbers that are recorded for it, if any are.

    ``assemble`` builds them from the ``sources`` of the parts, given the folder that is `bundled`.
    That folder is returned too.
    """
    output = calling_run().output
    version = _recorded(like, output)
    resumed = output if output and output.is_resuming() else None
    names = list(dict.fromkeys(map(str, sources.values())))
    if not version and output and "bundled" in names and calling_run().is_post:
        return _for_post(like, chains_options(like) or {}, assemble)
    folders = bundled_folders(version if "bundled" in names else None)
    if not (expected := _fingerprint_in(version)):
        if resumed and not (version and names == ["bundled"]):
            like.mpi_warning(
                "This chain has no fingerprint of its data, so there is no check that %s holds the "
                "numbers that it began with. It has one from now on.",
                " with ".join(names),
            )
        warn_of_earlier_bundled(like, folders[0])
        return assemble(folders[0]), folders[0]

    parts = []
    for folder in folders[: None if "bundled" in names else 1]:
        data = assemble(folder)
        if not (part := first_difference(expected, fingerprint(data))):
            warn_of_earlier_bundled(like, folder)
            return data, folder
        parts.append(part)
    part = max(parts, key=FIELDS.index)  # That of the chain's own `bundled`, in which most agrees.
    source = sources.get(str(part), sources["bandpowers"])
    fault = f"{source} does not hold the numbers that the chain began with: other {part}."
    if not like.version:  # Cobaya hands the version on, unless the user allows changes.
        like.mpi_warning("%s Going on, as changes are allowed.", fault)
        return assemble(folders[0]), folders[0]
    cure = "leave out the likelihood's option `version`"
    if resumed:
        cure = (
            "give another `output`, or use `cobaya-run -f` with no `resume: true` in the run file"
        )
        # Cobaya has already written the new options over the chain's own.
        with atomic_file(Path(resumed.file_updated)) as scratch:
            scratch.write_text(yaml_dump(resumed.get_updated_info(use_cache=True)), "utf-8")
    raise InputError(
        f"{fault} Name the {'model' if part == 'model' else 'dataset'} that it began with, "
        f"wherever that is now. For a new chain, {cure}."
    )
