"""Several bands and several grids, against many skies that other code has drawn.

`bands` takes four of Planck's passbands from 30 to 353 GHz, with dust and synchrotron. `car`
crosses a CAR patch with a HEALPix map. Both leave their run in --out.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import datagen

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support.galactic_sky import TRUTH, Channel, GalacticSky
from support.linear_fit import LinearFit
from support.many_skies import Scatter

# The file, the nside, the noise of one split in muK arcmin, and the splits.
CHANNELS = {
    30: ("LFI_BANDPASS_F030_reformat.txt", 64, 60, ("y1", "y2", "y3")),
    100: ("HFI_BANDPASS_F100_reformat.txt", 128, 40, ("a", "b")),
    143: ("HFI_BANDPASS_F143_reformat.txt", 128, 30, ("a", "b")),
    353: ("HFI_BANDPASS_F353_reformat.txt", 128, 200, ("a", "b")),
}


def compare(sky, folder: Path, skies: int, names: list[str], *, cmb: bool) -> None:
    config = datagen.Config(**sky.write(folder))
    with datagen.open_run(config, folder, inputs=folder) as run:
        print(*datagen.stages.diagnosis(run).warnings, sep="\n")
        workspace, data = datagen.Workspace.of(run), datagen.stages.dataset(run)
    print(scatter := Scatter.of(workspace, sky.draw, skies, data.covariance))
    fit = LinearFit(data, names, cmb)
    pulls = np.array([fit.pulls(row) for row in scatter.truth + scatter.residuals])
    rows = zip(fit.truth, fit(data.bandpowers), fit.errors, pulls.T, strict=True)
    for name, value, error, own in rows:
        print(f"{name}: {value:.5g} +- {error:.2g}; pulls {own.mean():+.3f} +- {own.std():.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["bands", "car"])
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--passbands", type=Path, help="the folder of Planck's, for `bands`")
    parser.add_argument("--skies", type=int, default=500)
    args = parser.parse_args()
    if args.what == "car":
        from support.patches import Patch

        compare(Patch(), args.out, args.skies, ["cal_ground"], cmb=True)
        return
    channels = {
        band: Channel(np.loadtxt(args.passbands / file, usecols=(0, 1)).T, *rest)
        for band, (file, *rest) in CHANNELS.items()
    }
    compare(GalacticSky(channels), args.out, args.skies, list(TRUTH), cmb=True)


if __name__ == "__main__":
    main()
