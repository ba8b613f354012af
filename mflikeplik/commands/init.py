"""``mflikeplik init``: the shipped run files, as copies that the user may edit."""

from pathlib import Path

from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file
from mflikeplik.support.resources import RUN_FILES


def run(*, folder: Path) -> None:
    """Write the run files to ``folder/yaml``. A file that is there already is never touched."""
    sources = sorted(path for path in RUN_FILES.rglob("*") if path.is_file())
    if not sources:
        raise InputError(f"There are no run files in {RUN_FILES}. Reinstall mflikeplik.")
    written = 0
    for source in sources:
        target = folder / "yaml" / source.relative_to(RUN_FILES)
        if not target.exists() and not target.is_symlink():
            # Bytes alone: a copy of the mode would be read-only where site-packages is.
            with atomic_file(target) as scratch:
                scratch.write_bytes(source.read_bytes())
            written += 1
        elif not target.is_file() or target.read_bytes() != source.read_bytes():
            print(f"Kept {target}, which differs from the shipped file. Delete it to get that one.")
    print(f"Wrote {written} of {len(sources)} files to {folder / 'yaml'}.")
    change_folder = "" if folder.resolve() == Path.cwd().resolve() else f"cd {folder} && "
    print(f"Next: {change_folder}cobaya-run yaml/lcdm.yaml")
