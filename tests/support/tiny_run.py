"""The smallest config that goes through every stage of datagen."""

import numpy as np
import yaml

CONFIG = {
    "version": 1,
    "frequencies": [143, 217],
    "splits": ["hm1", "hm2"],
    "simulation": {"nside": 32, "noise_scale": 30},
    "maps": {
        "file": "maps/sky_{freq}_{split}.fits",
        "mask_t": "masks/t_{freq}_{split}.fits",
        "mask_p": "masks/p_{freq}_{split}.fits",
    },
    "beams": {"quickpol": "beams/Wl_{map1}x{map2}.fits"},
    "fiducial": {"cmb": "cmb.txt"},
    "templates": "templates",
    "binning": {"start": 16, "widths": [[8, 63]]},
    "ranges": {
        f"{kind}_{pair}": [16, 63]
        for kind in ("TT", "EE", "TE")
        for pair in ("143x143", "143x217", "217x217")
    },
    "weights": "inverse_variance",
    "noise": {"lmin": 10},
    "point_sources": {"simulations": 12},
    "accuracy": {"lmax": 95},
}


def write_config(path, **changes):
    """CONFIG with some sections replaced. None removes one."""
    content = {key: value for key, value in (CONFIG | changes).items() if value is not None}
    path.write_text(yaml.safe_dump(content))
    return path


def write_cmb(path):
    ell = np.arange(2, 301)
    tt, ee = 1000 + 10.0 * ell, 5 + ell / 10
    columns = np.column_stack([ell, tt, 0.4 * np.sqrt(tt * ee) * np.sin(ell / 20), ee])
    np.savetxt(path, columns, header="L TT TE EE")
