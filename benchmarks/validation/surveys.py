"""datagen's bandpowers and errors against many skies, for surveys with real noise and faults.

Each survey is analysed from one sky, as a user would, and any key that a warning names is set.
The other skies then go through that run's workspace.
"""

import argparse
import logging
import re
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
from scipy.stats import chi2, kstest

import datagen

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support.many_skies import Scatter
from support.surveys import Survey, cmb_cl, galactic, latitude, ramp, with_holes

WITH_B = ("EE", "BB", "EB", "TB")
FILTER = {"transfer": {143: {"file": "transfer.txt", "removes_modes": True}}}
DEEP = Survey(bands=(90, 150), wider=1.5, white=(2, 2))


def cap(nside: int) -> np.ndarray:
    return ramp((latitude(nside) - 35) / 15)


SURVEYS = {
    "quiet": Survey(kinds=("TT", "TE", *WITH_B)),
    "red_noise_holes": Survey(make_mask=with_holes, knees=(2000, 300)),
    "red_noise_soft_holes": Survey(
        make_mask=partial(with_holes, radius=0.5, taper=1), knees=(2000, 300)
    ),
    "shared_atmosphere": Survey(bands=(143, 217), knees=(4000, 0), flat_below=30, shared=0.9),
    "unequal_splits": Survey(white=(20, 20, 40, 160)),
    "premasked": Survey(premasked=True),
    "real_pixels": Survey(nside=64, width=10, make_mask=partial(galactic, degrees=45), finer=8),
    "many_splits": Survey(nside=64, width=10, white=(60,) * 20),
    "b_modes_holes": Survey(white=(5, 5), make_mask=with_holes, kinds=WITH_B),
    "unlike_beams": replace(DEEP, make_mask=with_holes),
    "unlike_beams_cap": replace(DEEP, nside=64, make_mask=cap, kinds=("TT", "TE", *WITH_B)),
    "filter": Survey(lowest_m=40, first=70, config=FILTER),
}


def analysed(content: dict, folder: Path) -> tuple[datagen.Workspace, np.ndarray, list[str]]:
    with datagen.open_run(datagen.Config(**content), folder, inputs=folder) as run:
        warnings = datagen.stages.diagnosis(run).warnings
        return datagen.Workspace.of(run), datagen.stages.covariance(run), warnings


def scatter(name: str, skies: int, folder: Path) -> None:
    survey = SURVEYS[name]
    content = survey.write(folder)
    if survey.lowest_m:
        survey.write_transfer(folder / "transfer.txt", 200)
    workspace, covariance, warnings = analysed(content, folder)
    if cure := re.search(r"Set maps\.(\w+) to (\w+)", " ".join(warnings)):
        print(f"{name} warns: {cure[0]}")
        content["maps"][cure[1]] = cure[2] == "true" or int(cure[2])
        workspace, covariance, warnings = analysed(content, folder)
    if any("probes: every_bin" in line for line in warnings):
        print(f"{name} asks for every_bin. Without it, ", end="")
        print(Scatter.of(workspace, survey.draw, skies, covariance), flush=True)
        content["point_sources"] = {"probes": "every_bin"}
        if lmax := re.search(r"`accuracy` to (\d+)", " ".join(warnings)):
            content["accuracy"] = {"lmax": int(lmax[1])}
        start = perf_counter()
        workspace, covariance, warnings = analysed(content, folder)
        print(f"every_bin took {perf_counter() - start:.0f} s for {len(covariance)} bins")
    print(name, *warnings, sep="\n  Warning: ")
    print(Scatter.of(workspace, survey.draw, skies, covariance), flush=True)


def false_alarms(folder: Path) -> None:
    warnings = [analysed(Survey().write(folder, seed), folder)[2] for seed in range(100, 120)]
    print(f"Of 20 sound skies, {sum(map(bool, warnings))} warn.", *filter(None, warnings))


def two_masks(skies: int) -> None:
    """The probability of the difference between two masks should be uniform."""
    survey = Survey(white=(60, 60))
    north, spectra = ramp((latitude(survey.nside) - 20) / 10), cmb_cl(survey.lmax)
    masks = {"north": north, "south": north[::-1].copy(), "wide": survey.mask}
    masks["narrow"] = galactic(survey.nside, 35)
    spaces = {name: survey.workspace(m, spectra=spectra, noise=60) for name, m in masks.items()}
    drawn = (survey.draw(np.random.default_rng([2, index])) for index in range(skies))
    found = [{name: own(maps) - own.binned() for name, own in spaces.items()} for maps in drawn]
    for a, b in (("north", "south"), ("wide", "narrow"), ("wide", "north")):
        differences = np.array([each[a] - each[b] for each in found])
        inverse = np.linalg.inv(spaces[a].covariance(less=spaces[b]))
        values = np.sum(differences @ inverse * differences, axis=1)
        uniform = kstest(chi2.sf(values, len(inverse)), "uniform").pvalue
        print(f"{a} - {b}: chi2 per bin {values.mean() / len(inverse):.3f}; KS p = {uniform:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    known = [*SURVEYS, "false_alarms", "two_masks"]
    parser.add_argument("names", nargs="*", help=f"of {', '.join(known)}; by default all")
    parser.add_argument("--skies", type=int, default=1000)
    args = parser.parse_args()
    logging.getLogger("datagen").setLevel(logging.WARNING)
    for name in args.names or known:
        with tempfile.TemporaryDirectory() as folder:
            if name == "false_alarms":
                false_alarms(Path(folder))
            elif name == "two_masks":
                two_masks(args.skies // 5)
            else:
                scatter(name, args.skies, Path(folder))


if __name__ == "__main__":
    main()
