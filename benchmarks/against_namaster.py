"""datagen beside NaMaster (pymaster), on the same maps, masks, bins and lmax, with no iterations.

`workspace` times one sky through each, `files` times a run from files to spectra and covariance,
and `b_modes` compares BB, EB and TB.
"""

import argparse
import sys
import tempfile
import timeit
from itertools import combinations_with_replacement
from pathlib import Path
from time import perf_counter

import healpy as hp
import numpy as np
import pymaster as nmt
from peers import transform_seconds

import datagen
from mflikeplik.model.binning import Bins

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.surveys import ARCMIN, Survey, cmb_cl

# The two fields of each kind of spectrum, and its row among their spectra.
PLACES = {"TT": (0, 0, 0), "TE": (0, 1, 0), "TB": (0, 1, 1), "EE": (1, 1, 0), "BB": (1, 1, 3)}
PAIRS = [(0, 0), (0, 1), (1, 1)]


class NaMaster:
    """Its workspaces for the two splits of a survey: for its bins, or for every multipole."""

    def __init__(self, survey: Survey, mask: np.ndarray, lmax: int, *, binned: bool = True) -> None:
        self.mask, self.lmax = mask.astype(float), lmax
        self.beams = hp.gauss_beam(survey.fwhm * ARCMIN, lmax, pol=True).T[:2]
        edges = np.r_[np.arange(2, lmax + 1, survey.width if binned else 1), lmax + 1]
        self.bins = nmt.NmtBin.from_edges(edges[:-1], edges[1:])
        self.empty = self.fields(None)
        self.spaces = {
            (a, b): nmt.NmtWorkspace.from_fields(self.empty[a], self.empty[b], self.bins)
            for a, b in PAIRS
        }

    def fields(self, iqu: np.ndarray | None) -> list[nmt.NmtField]:
        parts = (None, None) if iqu is None else (iqu[:1], iqu[1:])
        options = {"n_iter": 0, "n_iter_mask": 0, "lmax": self.lmax, "lmax_mask": self.lmax}
        return [
            nmt.NmtField(self.mask, maps, spin=spin, beam=beam, lite=True, **options)
            for maps, spin, beam in zip(parts, (0, 2), self.beams, strict=True)
        ]

    def __call__(self, maps: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        one, other = map(self.fields, maps.values())
        found = {}
        for a, b in PAIRS:
            cl = nmt.compute_coupled_cell(one[a], other[b])
            cl += nmt.compute_coupled_cell(other[a], one[b]) if a != b else cl
            found[a, b] = self.spaces[a, b].decouple_cell(cl / 2)
        spectra = {kind: found[a, b][row] for kind, (a, b, row) in PLACES.items()}
        return spectra | {"EB": found[1, 1][1:3].mean(axis=0)}

    def covariance(self) -> list[np.ndarray]:
        """The six blocks, for one pair of maps. They take as long for any spectra."""
        space = nmt.NmtCovarianceWorkspace.from_fields(*self.empty[:1] * 2, all_spins=True)
        blocks, cl = [], cmb_cl(self.lmax)["TT"]
        for first, second in combinations_with_replacement(PAIRS, 2):
            cls = [np.tile(cl, ((1 + a) * (1 + b), 1)) for a in first for b in second]
            spins = [2 * end for end in (*first, *second)]
            spaces = self.spaces[first], self.spaces[second]
            blocks.append(space.gaussian_covariance(*cls, *spaces, spins=spins))
        return blocks


def workspace(survey: Survey) -> None:
    maps, ours = survey.draw(np.random.default_rng(0)), survey.workspace()
    theirs = NaMaster(survey, survey.mask, ours.lmax)
    seconds = [min(timeit.repeat(lambda f=f: f(maps), number=1, repeat=4)) for f in (ours, theirs)]
    plain = 2 * sum(transform_seconds(survey.nside, ours.lmax, spin=spin) for spin in (0, 2))
    print(f"one sky: {seconds[0]:.3f} s, or {seconds[0] / plain:.2f} times its transforms")
    print(f"NaMaster: {seconds[1]:.3f} s, or {seconds[1] / seconds[0]:.1f} times as long")


def files(survey: Survey) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        config = datagen.Config(**survey.write(folder), point_sources={"probes": False})
        times = []
        for out in ("warm", "out"):  # The first loads the compiled code.
            start = perf_counter()
            with datagen.open_run(config, folder / out, inputs=folder) as run:
                datagen.stages.bandpowers(run), datagen.stages.covariance(run)
            times.append(perf_counter() - start)
        start = perf_counter()
        theirs = NaMaster(survey, hp.read_map(folder / "mask.fits"), run.accuracy.lmax)
        theirs({name: hp.read_map(folder / f"143{name}.fits", None) for name in survey.splits})
        theirs.covariance()
        seconds = perf_counter() - start
    print(f"datagen: {times[1]:.1f} s ({times[0]:.1f} s at first); NaMaster: {seconds:.1f} s")
    print(f"{seconds / times[1]:.1f} times as fast")


def b_modes(survey: Survey) -> None:
    survey.kinds, survey.white = ("EE", "BB", "EB", "TB"), (5, 5)
    maps = survey.draw(np.random.default_rng(0))
    ours = survey.workspace(spectra=cmb_cl(survey.lmax), noise=5)
    values, errors = ours(maps), np.sqrt(np.diag(ours.covariance()))
    theirs = NaMaster(survey, survey.mask, ours.lmax, binned=False)(maps)
    bins = Bins(survey.edges[:-1], survey.edges[1:] - 1)
    for name, at in ours.slices.items():
        shifts = (values[at] - bins.apply(np.r_[0, 0, theirs[name[:2]]])) / errors[at]
        print(f"{name}: {np.sqrt(np.mean(shifts**2)):.3f} sigma rms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["workspace", "files", "b_modes"])
    parser.add_argument("--nside", type=int, default=512)
    args = parser.parse_args()
    {task.__name__: task for task in (workspace, files, b_modes)}[args.what](
        Survey(nside=args.nside)
    )


if __name__ == "__main__":
    main()
