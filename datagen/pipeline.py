"""Whole runs: prepare the output folder, refuse what cannot work, and call the stages."""

import glob
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from datagen.config import Config, load_config
from datagen.diagnosis.report import DIAGNOSIS
from datagen.inputs import fetch as downloading
from datagen.inputs.beams import beam_names, quickpol_groups
from datagen.inputs.fiducial import cmb_spectra
from datagen.inputs.pair_files import pair_names
from datagen.job.against import check_comparable, write_difference
from datagen.job.checks import check_headers
from datagen.job.needs import memory_needs
from datagen.job.run import Run
from datagen.job.scan import write_beams
from datagen.noise.known import noise_file
from datagen.outputs.plots import PLOT_FILES
from datagen.runtime.manifest import manifest_of
from datagen.runtime.memory import GB, available_memory
from datagen.runtime.parallel import Team
from datagen.runtime.progress import log, reporter
from datagen.runtime.tasks import given
from datagen.simulate import simulate_sky
from datagen.stages import STAGES
from mflikeplik.datasets.formats.native import MANIFEST
from mflikeplik.support.errors import InputError

PathLike = Path | str


def run(
    config: Config | PathLike,
    out: PathLike,
    *,
    inputs: PathLike | None = None,
    stage: str | None = None,
    memory: float | None = None,
    fit: PathLike | None = None,
    against: tuple[Config | PathLike, PathLike] | None = None,
) -> None:
    """Write the dataset, its diagnosis and the plots, doing only what the output folder lacks.

    Under mpiexec every rank must make this same call.

    Args:
        config: A `Config`, or the path of its YAML file.
        out: The folder for ``dataset/``, ``diagnosis.txt``, ``plots/`` and ``stages/``.
        inputs: What the config's paths are relative to. By default that is the current folder or,
            if the config simulates its maps, ``out/inputs``.
        stage: Run only this stage and those that it needs, such as ``"spectra"``.
        memory: What each process may use, in GB, in place of what the system reports.
        fit: A chain on an earlier dataset. Its best point becomes the fiducial model.
        against: The config and the output folder of a run on the same maps under other masks.
            The covariance of the two datasets' difference is then stored for ``mflikeplik diff``.

    Example:
        >>> datagen.run("yaml/datagen/demo.yaml", "demo")
    """
    if stage not in (None, *STAGES):
        raise InputError(f"There is no stage '{stage}'. The stages are {', '.join(STAGES)}.")
    if against and (stage or Path(against[1]).resolve() == Path(out).resolve()):
        raise InputError("--against needs two whole runs: give no --stage, and two output folders.")
    config = _loaded(config) if fit is None else _fitted(_loaded(config), Path(fit))
    team = Team.join()
    if team.rank > 0:
        _assist(config, out, inputs, team)
        return
    try:
        with ExitStack() as stack:
            job = stack.enter_context(_opened(_new_run(config, out, inputs, team), memory, stage))
            if against:
                other = stack.enter_context(open_run(*against, inputs=inputs, memory=memory))
                check_comparable(job, other)
            for each in [job, other] if against else [job]:
                for name in [stage] if stage else STAGES:
                    getattr(each.plan, name).get()
                if "dataset" in each.efforts:
                    _summarize(each, f"{each.out}: " if against else "")
            if against:
                log.info("The covariance of the difference is in %s.", write_difference(job, other))
                log.info("Next: mflikeplik diff %s/dataset %s/dataset", job.out, other.out)
    finally:
        team.broadcast()


@contextmanager
def open_run(
    config: Config | PathLike,
    out: PathLike,
    *,
    inputs: PathLike | None = None,
    memory: float | None = None,
) -> Iterator[Run]:
    """Hold an output folder, and yield the `Run` that the functions of `datagen.stages` take.

    Args:
        config: A `Config`, or the path of its YAML file.
        out: The output folder, as for `run`.
        inputs: As for `run`.
        memory: As for `run`.

    Example:
        >>> with datagen.open_run("yaml/datagen/demo.yaml", "demo") as run:
        ...     covariance = datagen.stages.covariance(run)
    """
    with _opened(_new_run(config, out, inputs, Team()), memory, None) as job:
        yield job


def simulate_inputs(config: Config | PathLike, inputs: PathLike) -> None:
    """Write the maps, masks and beams of a config's ``simulation``, and ``truth.yaml``.

    Args:
        config: A `Config`, or the path of its YAML file.
        inputs: The folder to write to. Files that were not simulated are never replaced.

    Example:
        >>> datagen.simulate_inputs("yaml/datagen/demo.yaml", "my_sky")
    """
    _simulate(_new_run(config, inputs, inputs, Team()), keep_cmb=False)


def fetch_inputs(config: Config | PathLike, inputs: PathLike) -> None:
    """Download those of a config's inputs that are not there yet, as its ``downloads`` say.

    Args:
        config: A `Config`, or the path of its YAML file.
        inputs: The folder to write to.

    Example:
        >>> datagen.fetch_inputs("yaml/datagen/pr3_spectra.yaml", "planck")
    """
    job = _new_run(config, inputs, inputs, Team())
    config, maps = job.config, job.maps
    if not config.downloads:
        raise InputError("This config has no `downloads`, so there is nothing to fetch.")
    wanted = []
    for template, group in quickpol_groups(config.beam_settings, maps).items():
        wanted += pair_names(template, group)
    if config.raw_spectra:
        wanted += pair_names(config.raw_spectra.file, maps)
    names = [config.fiducial.cmb, *(own.file for own in config.transfer.values())]
    for map_id in maps:
        band = config.band(map_id.freq)
        wanted += beam_names(band.beams, [map_id]) if band.beams.file else []
        names += band.maps.names(map_id) if band.maps else []
        names += [noise_file(band.noise, map_id)] if band.noise.file else []
        names += [band.passband.file] if band.passband else []
    wanted += [(name,) for name in names if isinstance(name, str)]
    downloading.fetch(config.downloads, list(dict.fromkeys(wanted)), job.inputs)


def compute_beams(config: Config | PathLike, inputs: PathLike) -> list[Path]:
    """Write the QuickPol beam matrices for a config's masks, from the files of its ``scan``.

    Args:
        config: A `Config`, or the path of its YAML file. ``beams.quickpol`` names the files.
        inputs: What the config's paths are relative to.

    Returns:
        The files that were written, one for each pair of maps.

    Example:
        >>> datagen.compute_beams("npipe.yaml", "npipe_inputs")
    """
    return write_beams(_new_run(config, inputs, inputs, Team()).sources)


def _loaded(config: Config | PathLike) -> Config:
    return config if isinstance(config, Config) else load_config(Path(config).expanduser())


def _fitted(config: Config, chain: Path) -> Config:
    if config.simulation:
        raise InputError(
            "The fiducial model of a `simulation` is its true sky, which a fit would replace. "
            "Remove `simulation`, and give the folder of its maps as --inputs."
        )
    fiducial = config.fiducial.model_copy(update={"fit": str(chain.expanduser().resolve())})
    return config.model_copy(update={"fiducial": fiducial})


def _new_run(config: Config | PathLike, out: PathLike, inputs: PathLike | None, team: Team) -> Run:
    config, out = _loaded(config), Path(out).expanduser()
    if inputs is None:
        inputs = out / "inputs" if config.simulation else Path()
    return Run(config, Path(inputs).expanduser(), out, team)


@contextmanager
def _opened(job: Run, memory: float | None, stage: str | None) -> Iterator[Run]:
    """Make the checks that take no time, and hold the output folder."""
    if not job.config.simulation:
        _check_quickly(job)
    with job.store.claim():
        if stage in (None, "dataset", "diagnosis", "plots"):
            manifest_of(job.store, "dataset").check([MANIFEST])
            manifest_of(job.store, "plots").check(PLOT_FILES)
            manifest_of(job.store, "diagnosis").check([DIAGNOSIS])
        _check_memory(job, memory, stage)
        if job.config.simulation:
            with job.timings.timing("simulation"):
                _simulate(job)
            job.timings.report("simulation")
        try:
            yield job
        finally:
            job.forget()


def _check_quickly(job: Run) -> None:
    _ = job.sources.stamps, job.sources.templates if job.config.is_plik else job.sources.binding
    check_headers(job.sources)


def _check_memory(job: Run, memory: float | None, stage: str | None) -> None:
    """Refuse a run whose largest stage, of those that it may have to do, does not fit."""
    order = list(STAGES)
    needs = {
        name: need
        for name, need in memory_needs(job.sources).items()
        if order.index(name) <= order.index(stage or order[-1])
    }
    allowed = job.sources.memory = available_memory() if memory is None else memory * GB
    if not needs or allowed is None:
        return
    shared = needs.keys() & {"point_sources", "probes"}
    ranks = job.team.local if shared and memory is None else 1
    needs |= {name: ranks * needs[name] for name in shared}
    name = max(needs, key=lambda name: needs[name])
    if needs[name] > allowed:
        cure = "fewer ranks on each machine" if ranks > 1 else "a machine or job with more"
        raise InputError(
            f"This run needs about {needs[name] / GB:.1f} GB of memory, in the stage '{name}', and "
            f"{allowed / GB:.1f} GB are available. Use {cure}, or lower `accuracy` or the nside. "
            + ("Without probes, under `point_sources`, it needs less. " if name == "probes" else "")
            + "To try all the same, give a larger --memory."
        )
    log.info("This run needs up to %.1f GB of memory.", needs[name] / GB)


def _simulate(job: Run, *, keep_cmb: bool = True) -> None:
    config = job.config
    settings = {band: own for band in config.band_names if (own := config.band(band).simulation)}
    if not settings:
        raise InputError(
            "This config has no `simulation`. Add one, such as `simulation: {nside: 256}`."
        )
    model, lmax = config.fiducial, max(own.band_limit for own in settings.values())
    if keep_cmb and not model.cmb:
        dls = job.plan.camb("simulation/cmb", lmax).get()
    else:
        dls = cmb_spectra(model, job.inputs, lmax, lmax_data=min(lmax, job.layout.lmax))
    paths = {}
    for map_id in job.maps:
        file, _, mask_t, mask_p = (
            job.inputs / name for name in config.maps_of(map_id).names(map_id)
        )
        paths[map_id] = file, mask_t, mask_p
        for path in paths[map_id]:
            for leftover in path.parent.glob(f".partial-????????-{glob.escape(path.name)}"):
                leftover.unlink()
    fiducial = job.plan.fiducial_with(given(dls, dls), given(model, model)).get()
    with reporter("simulation", unit="map") as report:
        if simulate_sky(
            settings, paths, config.beam_settings, fiducial, job.inputs, progress=report
        ):
            job.timings.note_work()


def _summarize(job: Run, prefix: str) -> None:
    """Print the diagnosis, and say where the dataset is. Each warning begins with ``prefix``."""
    report, warnings = job.plan.diagnosis.get()
    log.info("\n%s\n", report)
    log.info("The dataset is in %s. %s", job.out / "dataset", job.plan.dataset.get().approximation)
    for line in warnings:
        log.warning("%s%s", prefix, line)


def _assist(config: Config | PathLike, out: PathLike, inputs: PathLike | None, team: Team) -> None:
    """What the ranks other than 0 do: wait, in silence, to be given simulations or probes."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        job = None
        while tasks := team.broadcast():
            with team.together():
                job = job or _new_run(config, out, inputs, team)
                pieces = job.plan.single_probes if tasks[0] == "probes" else job.plan.simulations
                pieces.get().make_share(tasks[1:])
    finally:
        log.setLevel(level)
