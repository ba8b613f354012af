"""Beam matrices under any mask, by QuickPol (Hivon, Mottet and Ponthieu 2017).

`settings` is the config's section, `detectors` and `moments` read the files, `matrices` holds the
mathematics, `output` writes the result, and `compute` chains them.
"""

from datagen.quickpol.compute import write_beam_matrices

__all__ = ["write_beam_matrices"]
