"""Plik's official folders. `_mdb` files hold scalars; other files hold FITS arrays or names."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mflikeplik.datasets.dataset import MOST_BANDPOWERS, Dataset, Reference
from mflikeplik.datasets.reference import self_check
from mflikeplik.model.binding import Templates
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.planck.parameters import FIDUCIAL
from mflikeplik.planck.sky import TT_SPECTRA, Shapes
from mflikeplik.planck.spectra import FREQUENCIES
from mflikeplik.support.arrays import Array, IntArray, dl_from_cl
from mflikeplik.support.errors import InputError
from mflikeplik.support.matrices import cholesky, inverse
from mflikeplik.support.text import read_bytes, read_text

_CURE = "Copy or install the folder again."
_CL_ORDER = ("tt", "ee", "bb", "te", "tb", "eb")
_SYSTEMATICS = {
    "beam_leakage": "leakage",
    "subpixel": "subpixel",
    "EE_e2e_cnoise": "correlated_noise",
}
# Planck's unbinned TT has 8093 bandpowers, and its unbinned TTTEEE 22865.
_OTHER_KINDS = {
    "plik_cmbonly": "plik_lite, which has the foregrounds marginalized out",
    "gibbs_gauss": "Commander, the low-ell TT likelihood",
    "simall": "SimAll, the low-ell polarization likelihood",
    "bflike_smw": "the low-ell pixel likelihood",
}


@dataclass(frozen=True)
class _Group:
    """One folder of the tree."""

    path: Path

    def scalars(self) -> dict[str, str]:
        lines = [line.split(maxsplit=2) for line in read_text(self.path / "_mdb").splitlines()]
        return {words[0]: "".join(words[2:]).strip() for words in lines if words}

    def number(self, name: str) -> float:
        try:
            return float(self.scalars()[name])
        except (KeyError, ValueError):
            raise InputError(f"{self.path / '_mdb'} has no number '{name}'. {_CURE}") from None

    def names(self, name: str) -> list[str]:
        if not (self.path / name).exists():
            return self.scalars().get(name, "").split()
        return read_bytes(self.path / name).decode("latin-1").replace("\0", " ").split()

    def array(self, name: str, *shape: int) -> Array:
        from astropy.io import fits  # a third of a second that other formats need not spend

        path = self.path / name
        if not path.is_file():
            raise InputError(f"{path} is missing. {_CURE}")
        try:
            with warnings.catch_warnings(action="ignore"), fits.open(path) as file:
                return np.array(file[0].data, dtype=float).reshape(shape or -1)
        except (OSError, TypeError, ValueError):
            raise InputError(f"{path} is cut short or damaged. {_CURE}") from None

    def integers(self, name: str, *shape: int) -> IntArray:
        return self.array(name, *shape).astype(np.int64)


def is_clik(folder: Path) -> bool:
    """Whether this is a clik folder of any kind."""
    return (folder / "clik").is_dir() or (folder / "clik_lensing").is_dir()


def _refuse_other_kinds(folder: Path) -> None:
    if (folder / "clik_lensing").is_dir():
        other = "the lensing likelihood"
    elif (kind := _Group(folder / "clik/lkl_0").scalars().get("lkl_type")) != "smica":
        other = _OTHER_KINDS.get(str(kind), f"a likelihood of type '{kind}'")
    else:
        return
    raise InputError(
        f"{folder} is {other}, not the multi-frequency Plik. Use Cobaya's own class for it; "
        "here, use a folder such as plik_rd12_HM_v22b_TTTEEE.clik."
    )


def _read_bins(group: _Group, count: int) -> Bins:
    start = int(group.number("lmin"))
    if not (group.path / "bin_lmin").exists():
        ell = start + np.arange(count)
        return Bins(ell, ell)
    lmin, lmax = (start + group.integers(name)[:count] for name in ("bin_lmin", "bin_lmax"))
    bins = Bins(lmin, lmax)
    weights = bins.matrix(bins.last).sum(axis=0)[start:]
    if not np.allclose(group.array("bin_ws")[: len(weights)], weights, rtol=1e-6, atol=0):
        raise InputError(f"{group.path / 'bin_ws'} is not Plik's weighting, ell(ell+1). {_CURE}")
    return bins


def _read_bandpowers(group: _Group) -> tuple[dict[Spectrum, Bins], Array]:
    """Pick the data vector out of a matrix of all channels per bin: T by frequency, then E."""
    has_cl = group.integers("has_cl", 6)
    channels = [
        (channel, freq)
        for channel, name, used in (
            ("T", "m_channel_T", has_cl[0]),
            ("E", "m_channel_P", has_cl[1]),
        )
        for freq in FREQUENCIES[: int(group.number(name)) * used]
    ]
    shape = (-1, len(channels), len(channels))
    matrices, mask = group.array("Rq_hat", *shape), group.array("criterion_gauss_mask", *shape)
    all_bins = _read_bins(group, len(matrices))
    bins, values = {}, []
    for i, j in group.integers("criterion_gauss_ordering", -1, 2):
        if (used := mask[:, i, j] == 1).any():
            (x, first), (y, second) = channels[i], channels[j]
            bins[Spectrum(x + y, first, second)] = all_bins[used]
            values.append(matrices[used, i, j])
    return bins, np.concatenate(values)


def _by_spectrum(component: _Group, spectra: list[Spectrum]) -> dict[Spectrum, Array]:
    """A template that is stored per multipole as a matrix of T, E, B by four frequencies."""
    table = component.array("template", -1, 12, 12)

    def index(channel: str, freq: int | str) -> int:
        return 4 * "TE".index(channel) + FREQUENCIES.index(freq)

    return {s: table[:, index(s.kind[0], s.freq1), index(s.kind[1], s.freq2)] for s in spectra}


def _read_foregrounds(components: dict[str, _Group], lmax: int) -> Templates:
    if missing := {"ksz", "sz", "cibXsz", "cib", "dust_TT"} - components.keys():
        raise InputError(f"No component {', '.join(sorted(missing))}: this is not Plik 2018.")
    cib = components["cib"].array("template", -1, 4, 4)
    return Shapes(
        ksz_dl=components["ksz"].array("template"),
        tsz_dl=np.r_[0, 0, components["sz"].array("template")],
        tsz_x_cib_dl=np.r_[0, 0, components["cibXsz"].array("template")],
        cib_cl={
            s: cib[:, FREQUENCIES.index(s.freq1), FREQUENCIES.index(s.freq2)] for s in TT_SPECTRA
        },
        dust_cl=_by_spectrum(components["dust_TT"], list(TT_SPECTRA)),
    ).templates(lmax)


def _read_reference(top: _Group, components: list[_Group]) -> Reference:
    """`check_param` holds the C_ell, then the parameters in the order that components name them."""
    fields = ("keys", "names", "calnameP", "calname")
    names = list(dict.fromkeys(n for c in components for field in fields for n in c.names(field)))
    if unknown := [name for name in names if name not in FIDUCIAL]:
        raise InputError(f"Parameters {', '.join(unknown)} are not those of Plik 2018.")
    sizes = top.integers("lmax", 6) + 1
    *cls, values = np.split(top.array("check_param", sizes.sum() + len(names)), np.cumsum(sizes))
    dls = {kind: dl_from_cl(cl) for kind, cl in zip(_CL_ORDER, cls, strict=True) if cl.size}
    nuisance = dict(zip(names, values.tolist(), strict=True))
    return Reference(dls, nuisance, -2 * top.number("check_value"))


def read(folder: Path) -> Dataset:
    """Read a Plik 2018 folder. It must reproduce its own `check_value`."""
    _refuse_other_kinds(folder)
    top, group = _Group(folder / "clik"), _Group(folder / "clik/lkl_0")
    count, lmax = int(group.number("n_component")), int(group.number("lmax"))
    components = [_Group(group.path / f"component_{i}") for i in range(1, count)]
    named = {c.scalars().get("component_name", ""): c for c in components}
    reference = _read_reference(top, components)
    bins, bandpowers = _read_bandpowers(group)
    if bandpowers.size > MOST_BANDPOWERS:
        raise InputError(
            f"{folder} is an unbinned Plik of {bandpowers.size} multipoles, and the limit is "
            f"{MOST_BANDPOWERS}: each copy of its covariance would take "
            f"{8e-9 * bandpowers.size**2:.1f} GB. Use Cobaya's "
            "planck_2018_highl_plik.TTTEEE_unbinned for it, or the binned folder here."
        )
    precision = group.array("criterion_gauss_mat", bandpowers.size, bandpowers.size)
    has_tt = any(spectrum.kind == "TT" for spectrum in bins)
    dataset = Dataset(
        bins=bins,
        bandpowers=bandpowers,
        covariance=inverse(cholesky(precision, str(group.path / "criterion_gauss_mat"))),
        foregrounds=_read_foregrounds(named, lmax) if has_tt else {},
        systematics={
            ours: {
                spectrum: cl[: lmax + 1].copy()
                for spectrum, cl in _by_spectrum(named[theirs], list(bins)).items()
                if cl[: lmax + 1].any()
            }
            for theirs, ours in _SYSTEMATICS.items()
            if theirs in named
        },
        provenance={"source": f"the clik folder {folder.name}"},
        reference=reference,
    )
    self_check(dataset)
    return dataset
