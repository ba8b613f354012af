"""Whole runs: prepare the output folder, refuse what cannot work, and call the stages."""

import glob
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from datagen.config import Config, load_config
from datagen.diagnosis.report import DIAGNOSIS
from datagen.inputs import fetch as downloading
from datagen.inputs.beams import beam_names
from datagen.inputs.fiducial import Fiducial, cmb_spectra
from datagen.inputs.pair_files import pair_names
from datagen.job.checks import check_headers
from datagen.job.needs import memory_needs
from datagen.job.run import Run
from datagen.noise.known import noise_file
from datagen.outputs.plots import PLOT_FILES
from datagen.runtime.ledger import ledger_of
from datagen.runtime.memory import GB, available_memory
from datagen.runtime.parallel import Team
from datagen.runtime.progress import log, reporter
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
) -> None:
    """Write the dataset, its diagnosis and the plots, or run one stage and those that it needs.

    Paths in the config resolve against ``inputs``: by default the current folder or, if the config
    simulates its inputs, ``out/inputs``. ``memory`` is what each process may use, in GB, in place
    of what the system reports. Under mpiexec every rank must make this same call.
    """
    if stage not in (None, *STAGES):
        raise InputError(f"There is no stage '{stage}'. The stages are {', '.join(STAGES)}.")
    team = Team.join()
    if team.rank > 0:
        _assist(config, out, inputs, team)
        return
    try:
        with _opened(_new_run(config, out, inputs, team), memory, stage) as job:
            for name in [stage] if stage else STAGES:
                getattr(job.plan, name).get()
            if "dataset" in job.efforts:
                _summarize(job)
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
    """Yield the argument for the functions of `datagen.stages`. The options are those of `run`."""
    with _opened(_new_run(config, out, inputs, Team()), memory, None) as job:
        yield job


def simulate_inputs(config: Config | PathLike, inputs: PathLike) -> None:
    """Write the maps, masks and beams of a config's ``simulation`` into the folder ``inputs``."""
    _simulate(_new_run(config, inputs, inputs, Team()), keep_cmb=False)


def fetch_inputs(config: Config | PathLike, inputs: PathLike) -> None:
    """Download those of a config's inputs that are not in the folder ``inputs`` yet."""
    job = _new_run(config, inputs, inputs, Team())
    config, maps = job.config, job.maps
    if not config.downloads:
        raise InputError("This config has no `downloads`, so there is nothing to fetch.")
    wanted = beam_names(config.beams, maps)
    if config.maps:
        wanted += [(name,) for map_id in maps for name in config.maps.names(map_id)]
    if config.raw_spectra:
        wanted += pair_names(config.raw_spectra.file, maps)
    if config.fiducial.cmb:
        wanted.append((config.fiducial.cmb,))
    if config.noise.file:
        wanted += [(noise_file(config.noise, map_id),) for map_id in maps]
    downloading.fetch(config.downloads, list(dict.fromkeys(wanted)), job.inputs)


def _new_run(config: Config | PathLike, out: PathLike, inputs: PathLike | None, team: Team) -> Run:
    if not isinstance(config, Config):
        config = load_config(Path(config).expanduser())
    out = Path(out).expanduser()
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
            ledger_of(job.store, "dataset").check([MANIFEST])
            ledger_of(job.store, "plots").check(PLOT_FILES)
            ledger_of(job.store, "diagnosis").check([DIAGNOSIS])
        _check_memory(job, memory, stage)
        if job.config.simulation:
            with job.journal.timing("simulation"):
                _simulate(job)
            job.journal.report("simulation")
        try:
            yield job
        finally:
            job.forget()


def _check_quickly(job: Run) -> None:
    _ = job.sources.stamps, job.sources.templates
    if job.config.maps:
        check_headers(job.sources, job.config.maps)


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
            + "Without probes, under `point_sources`, it needs less. " * (name == "probes")
            + "To try all the same, give a larger --memory."
        )
    log.info("This run needs up to %.1f GB of memory.", needs[name] / GB)


def _simulate(job: Run, *, keep_cmb: bool = True) -> None:
    config, settings = job.config, job.config.simulation
    if settings is None or config.maps is None:
        raise InputError(
            "This config has no `simulation`. Add one, such as `simulation: {nside: 256}`."
        )
    model, lmax = config.fiducial, settings.band_limit
    if keep_cmb and not model.cmb:
        dls = job.plan.camb("simulation/cmb", lmax).get()
    else:
        dls = cmb_spectra(model, job.inputs, lmax, lmax_data=min(lmax, job.layout.lmax))
    paths = {}
    for map_id in job.maps:
        file, _, mask_t, mask_p = (job.inputs / name for name in config.maps.names(map_id))
        paths[map_id] = file, mask_t, mask_p
        for path in paths[map_id]:
            for leftover in path.parent.glob(f".partial-????????-{glob.escape(path.name)}"):
                leftover.unlink()
    fiducial = Fiducial.build(model, dls, job.sources.templates)
    with reporter("simulation", unit="map") as report:
        if simulate_sky(settings, paths, config.beams, fiducial, job.inputs, progress=report):
            job.journal.note_work()


def _summarize(job: Run) -> None:
    """Print the diagnosis, and say where the dataset is."""
    report, warnings = job.plan.diagnosis.get()
    log.info("\n%s\n", report)
    log.info("The dataset is in %s. %s", job.out / "dataset", job.plan.dataset.get().approximation)
    for line in warnings:
        log.warning("%s", line)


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
