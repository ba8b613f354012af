"""The matrices of `datagen beams` against maps binned from time-ordered data, and their cost.

Errors are in per cent, in four bands of ell from 20 to 115, with their sampling errors in brackets.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import healpy as hp
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

from datagen.fields import MapId
from datagen.quickpol import write_beam_matrices
from datagen.quickpol.settings import ScanSettings
from datagen.sphere.pixel_window import pixel_window
from support import scanned_sky as sky

NSIDE, LMAX = 64, 128
EDGES = [20, 44, 68, 92, 116]
BAND_CENTRES = [32, 56, 80, 104]
FROM_T = [("TT", "TT"), ("TT", "TE"), ("TT", "ET"), ("TT", "EE")]
FROM_E = [("EE", "EE"), ("TE", "TE")]


def print_errors(label, comparison, mask, matrices, entries):
    """Print a row for each entry, and in it the errors of each of ``matrices``."""
    print(label)
    masks = [mask(comparison.mission.centres)] * 2
    for source, target in entries:
        measured = comparison.measured(masks, source, target)
        row = f"  {source} to {target}"
        for matrix in matrices:
            predicted = comparison.predicted(masks, matrix, source, target)
            errors = 100 * sky.band_errors(predicted, measured, EDGES)
            row += " |"
            for band in errors.T:
                row += f" {band.mean():7.2f}"
                if len(band) > 1:
                    row += f" ({band.std(ddof=1) / np.sqrt(len(band)):.2f})"
        print(row, flush=True)


def matrix_under(mask, settings, folder):
    return sky.cross_matrix(settings, folder, sky.same_for_all(mask), LMAX)


def white_skies(count):
    return [sky.white_field(LMAX, seed) for seed in range(count)]


def smooth(folder, skies):
    """A smooth scan, with beam files that hold T alone."""
    mission = sky.Mission(NSIDE, LMAX)
    settings = mission.write(folder, channels="T")
    caps, full = (matrix_under(m, settings, folder) for m in (sky.ecliptic_caps, sky.full_sky))
    white = sky.Comparison(mission, white_skies(skies))
    label = f"Smooth scan, ecliptic caps, {skies} white skies"
    print_errors(label, white, sky.ecliptic_caps, [caps], FROM_T + FROM_E)
    galactic = matrix_under(sky.galactic_cut, settings, folder)
    label = f"Smooth scan, Galactic cut, {skies} white skies"
    print_errors(label, white, sky.galactic_cut, [galactic], FROM_T)

    comb = sky.Comparison(mission, [sky.comb_field(LMAX, BAND_CENTRES)], "TEB")
    label = "Smooth scan, ecliptic caps, a sky of four multipoles: their matrix | the full sky's"
    with_b = [("BB", "BB"), ("TT", "TB"), ("EE", "BB"), ("EE", "EB")]
    print_errors(label, comb, sky.ecliptic_caps, [caps, full], FROM_T + FROM_E + with_b)


def limits(folder, skies):
    """Inputs that break the method's assumptions."""
    fields = white_skies(max(2, skies // 2))
    for label, scan in (
        ("Rings of uneven depth", sky.ring_scan),
        ("Random angles", sky.random_scan),
    ):
        mission = sky.Mission(NSIDE, LMAX, scan)
        matrix = matrix_under(sky.ecliptic_caps, mission.write(folder), folder)
        comparison = sky.Comparison(mission, fields, "T")
        print_errors(f"{label}, ecliptic caps", comparison, sky.ecliptic_caps, [matrix], FROM_T)

    mission = sky.Mission(NSIDE, LMAX, scatter=True)
    matrix = matrix_under(sky.full_sky, mission.write(folder), folder)
    matrix = {key: window * pixel_window(NSIDE, LMAX) ** 2 for key, window in matrix.items()}
    label = "Samples off the pixel centres, full sky, with the pixel window"
    print_errors(label, sky.Comparison(mission, fields[:8], "T"), sky.full_sky, [matrix], FROM_T)

    mission = sky.Mission(NSIDE, LMAX, detectors=sky.changed_detectors(ratio=3))
    matrix = matrix_under(sky.ecliptic_caps, mission.write(folder), folder)
    comb = sky.Comparison(mission, [sky.comb_field(LMAX, BAND_CENTRES)])
    print_errors("Axis ratio 3, ecliptic caps", comb, sky.ecliptic_caps, [matrix], FROM_T + FROM_E)


def thinning(folder, skies):
    """Fewer pixels of the ring scan, by sampling and by summing."""
    settings = sky.Mission(NSIDE, LMAX, sky.ring_scan).write(folder)
    exact = matrix_under(sky.galactic_cut, settings, folder)

    def print_change(label, settings):
        matrix = matrix_under(sky.galactic_cut, settings, folder)
        tt, te = (
            100 * np.abs(matrix[key][BAND_CENTRES] / exact[key][BAND_CENTRES] - 1).max()
            for key in FROM_T[:2]
        )
        print(f"{label}: TT changes by up to {tt:.3f}%, and TT to TE by {te:.2f}%")

    for nside in (32, 16, 8):
        print_change(f"Sampled at nside {nside}", settings.model_copy(update={"nside": nside}))
    for path in folder.glob("polmoments_*"):
        sky.write_healpix(path, hp.ud_grade(hp.read_map(path, None), NSIDE // 4, power=-2))
    print_change(f"Summed into nside {NSIDE // 4}", settings)


def timing(folder, skies):
    """Planck's size: 31 detectors in two half missions, moments of nside 128, and ell to 4000."""
    lmax, counts = 4000, {100: 8, 143: 11, 217: 12}
    ell, order = hp.Alm.getlm(lmax, np.arange(hp.Alm.getsize(lmax, sky.MMAX)))
    alm = np.sqrt(2 * ell + 1) * np.exp(-((ell / 2000) ** 2)) * (ell / 20000) ** order + 0j
    sky.write_blm(folder / "blm.fits", [alm], lmax)
    psi, hits = sky.smooth_scan(sky.pixel_centres(128), 0)
    sky.write_healpix(folder / "hits.fits", hits.sum(axis=0))
    for turn in range(4):
        sky.write_healpix(folder / f"{turn}.fits", sky.moment_columns(psi + turn * np.pi / 4, hits))
    detectors = {freq: {f"{freq}-{n}": 1.0 for n in range(count)} for freq, count in counts.items()}
    names = [name for own in detectors.values() for name in own]
    for number, name in enumerate(names):
        (folder / f"blm_{name}.fits").symlink_to("blm.fits")
        for split in ("hm1", "hm2"):
            (folder / f"{name}_{split}.fits").symlink_to(f"{number % 4}.fits")
            (folder / f"{name}_{split}_hits.fits").symlink_to("hits.fits")
    rows = [sky.Detector(name, 1, 0, 0.05, 0, 1, 0, (0, 0)) for name in names]
    sky.write_rimo(folder / "rimo.fits", rows)
    settings = ScanSettings(
        blm="blm_{det}.fits",
        moments="{det}_{split}.fits",
        hits="{det}_{split}_hits.fits",
        rimo="rimo.fits",
        detectors=detectors,
    )
    maps = [MapId(freq, split) for freq in counts for split in ("hm1", "hm2")]
    wall, cpu = time.perf_counter(), time.process_time()
    mask_at = sky.same_for_all(sky.full_sky)
    paths = write_beam_matrices(settings, folder, maps, sky.TEMPLATE, mask_at, lmax)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{len(paths)} pairs on the full sky: {wall:.0f} s, and {cpu:.0f} s of CPU")


def main() -> None:
    parts = {part.__name__: part for part in (smooth, limits, thinning, timing)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, help="run one part")
    parser.add_argument("--skies", type=int, default=48)
    args = parser.parse_args()
    for name in [args.only] if args.only else parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), args.skies)


if __name__ == "__main__":
    main()
