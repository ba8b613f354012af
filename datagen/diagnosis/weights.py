"""What flat weights lose when the splits are of unequal depth."""

import numpy as np

from datagen.covariance.model_sky import sky_cl
from datagen.workspace.errors import SkyAndNoise
from datagen.workspace.geometry import Geometry
from mflikeplik.model.spectrum import KINDS

_WORTH_SAYING = 0.03


def flat_weights_remark(geometry: Geometry, model: SkyAndNoise) -> list[str]:
    """A sentence if inverse-variance weights would lower an error much, by Knox's formula."""
    losses = {}
    for name, pairs in geometry.layout.pairs.items():
        if name.kind not in KINDS:
            continue
        bins, fields = geometry.layout.bins[name], sorted({f for pair in pairs for f in pair})
        total = np.array(
            [[bins.apply(sky_cl(model.sky, (a, b))) for b in fields] for a in fields]
        ).T
        for index, field in enumerate(fields):
            total[:, index, index] += bins.apply(model.noise[field] / geometry.beam(field))
        i, j = np.transpose([list(map(fields.index, pair)) for pair in pairs])
        variances = []
        for shares in (
            np.ones(len(pairs)),
            1 / (total[:, i, i] * total[:, j, j] + total[:, i, j] ** 2),
        ):
            weights = np.zeros_like(total)
            weights[:, i, j] = shares / shares.sum(axis=-1, keepdims=True)
            product = (weights + weights.swapaxes(1, 2)) @ total
            variances.append(np.einsum("bij,bji->b", product, product))
        losses[name] = np.sqrt(variances[0] / variances[1]).max() - 1
    worst = max(losses, key=lambda name: losses[name], default=None)
    if worst is None or losses[worst] < _WORTH_SAYING:
        return []
    return [
        f"The splits are of unequal depth, and flat weights make errors up to {losses[worst]:.0%} "
        f"larger ({worst}) than `weights: inverse_variance` would."
    ]
