"""`datagen.Workspace`: bandpowers of many skies under one set of masks, and their covariance."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from datagen.accuracy import AccuracySettings
from datagen.covariance.model_sky import sky_cl
from datagen.covariance.settings import CovarianceSettings, Probes
from datagen.fields import Field, MapId
from datagen.inputs.beams import products, with_pixels
from datagen.noise.red import is_red
from datagen.runtime.progress import log
from datagen.spectra.bandpowers import flat_weights
from datagen.spectra.cleaning import Cleaning, unmasked
from datagen.sphere.harmonics import Alm
from datagen.workspace import arguments, saving
from datagen.workspace.bias import bias_of
from datagen.workspace.doubts import probe_warnings
from datagen.workspace.errors import Errors, SkyAndNoise
from datagen.workspace.geometry import Geometry, check_coarse, coarse_masks, under_masks
from datagen.workspace.saving import Contents
from datagen.workspace.two_masks import IN_THE_DIFFERENCE, difference_errors
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

_HUGE = 1e15  # muK. healpy's UNSEEN is beyond this, even as one pixel of millions.


class _Run(Protocol):
    def workspace_contents(self) -> Contents: ...


class Workspace:
    """The costly work for one set of masks, beams and bins. Call it with maps for their bandpowers.

    Maps are HEALPix arrays in RING order or pixell's CAR maps, in muK, with Q and U in healpy's
    convention. Each band has one grid, and all share their coordinates. Spectra are C_ell in muK^2
    from ell = 0. An argument marked * is one value for all maps, or a mapping by band (``143``) or
    by map (``"143hm1"``); one marked + is one value, or a mapping by band.

    Args:
        frequencies: The bands: frequencies in GHz, or names.
        splits: + The names of the splits, whose noise is independent. One needs ``noise``.
        mask_t: * The weights of I, of shape (npix,).
        mask_p: * Those of Q and U. Without it the workspace gives TT alone.
        beams: * A Gaussian's FWHM in arcmin; or B_ell; or B_ell of T and of E, as two rows.
        bins: The first multipole of each bin, and then one more than the last of the last bin.
        ranges: The spectra to keep, as ``{"TT_143x143": (30, 500), "BB": (30, 300)}``, where a
            kind stands for all pairs of bands. By default TT, EE and TE, in all bins.
        te_apart: Whether TE of two bands is kept in both orders, or averaged. So are TB and EB.
        pixel_window: + True for pixels that average the sky, false for maps from ``alm2map``, and
            ``"full_sky"`` for maps that were smoothed with ``healpy.pixwin``.
        transfer: + The share F_ell of the power that a filter leaves, or two rows for T and for
            polarization. A mapping may leave bands out, and may name pairs as ``"90x150"``.
        removes_modes: + Whether that filter takes some modes out whole, or scales all alike.
        variances: * The pattern of the noise, on any scale: one map, or II, QQ and UU.
        spectra: The fiducial sky, as for `covariance`. With it, the power that the fit of the
            dipole or of ``remove_below`` takes away is put back, as in a run.
        noise: * The fiducial noise, as for `covariance`.
        weights: Of the pairs of splits. ``"inverse_variance"`` needs ``spectra`` and ``noise``.
        remove_below: + Lower multipoles are fitted and removed before masking. Needs ``spectra``.
        accuracy: The keys of a config's ``accuracy``, such as ``{"lmax": 700}``.

    Example:
        >>> options = {"beams": 30, "bins": range(30, 251, 20), "pixel_window": False}  # synfast's
        >>> workspace = Workspace([143], ["a", "b"], mask_t=mask, mask_p=mask, **options)
        >>> bandpowers = workspace({"143a": iqu_a, "143b": iqu_b})
        >>> covariance = workspace.covariance({"TT": tt, "TE": te, "EE": ee}, noise=20)
    """

    def __init__(
        self,
        frequencies: int | str | Sequence[int | str],
        splits: Sequence[str] | Mapping[Any, Sequence[str]],
        mask_t: Any,
        mask_p: Any = None,
        *,
        beams: Any,
        bins: ArrayLike,
        ranges: Mapping[str, tuple[int, int]] | None = None,
        te_apart: bool = False,
        pixel_window: Any = True,
        transfer: Any = None,
        removes_modes: Any = None,
        variances: Any = None,
        spectra: Mapping[str, ArrayLike] | None = None,
        noise: Any = None,
        weights: Literal["flat", "inverse_variance"] = "flat",
        remove_below: Any = None,
        accuracy: Mapping[str, Any] | None = None,
    ) -> None:
        maps = arguments.maps_of(frequencies, splits)
        pixel_kinds = arguments.by_band(pixel_window, maps, "pixel_window")
        is_known = all(kind in (True, False, "full_sky") for kind in pixel_kinds.values())
        if not is_known or weights not in ("flat", "inverse_variance"):
            raise InputError(
                "pixel_window is True, False or 'full_sky', and weights 'flat' or "
                "'inverse_variance'."
            )
        try:
            shortcuts = AccuracySettings(**accuracy or {})
        except ValidationError as error:
            problem = error.errors()[0]
            raise InputError(f"accuracy: {problem['loc'][0]}: {problem['msg']}.") from None
        masks = arguments.masks_of(mask_t, mask_p, maps, shortcuts.dtype)
        fields, grids = list(masks), masks.grids
        layout = arguments.layout_of(bins, ranges, fields, te_apart)
        resolved = shortcuts.resolve(grids, layout.bins)
        lmax = resolved.lmax
        filters = arguments.filters_of(transfer, removes_modes, layout, list(grids), lmax)
        matrices = products(arguments.profiles_of(beams, maps, lmax, layout))
        has_window = {band: bool(kind) for band, kind in pixel_kinds.items()}
        transfers = with_pixels(matrices, has_window, grids, lmax, filters).transfers(fields)
        found = coarse_masks(masks)
        coarse = dict(zip(fields, found["masks"][found["rows"]], strict=True))
        real = {
            band: grids[band] for band, kind in pixel_kinds.items() if kind and kind != "full_sky"
        }
        cuts = arguments.by_band(remove_below, maps, "remove_below")
        cleaning = {band: Cleaning(remove_below=cut) for band, cut in cuts.items()}
        check_coarse(coarse, cleaning, layout, "")
        patterns = arguments.variances_of(variances, masks, resolved.dtype)
        geometry = Geometry(
            layout,
            resolved,
            under_masks(transfers, coarse, real),
            cleaning,
            lambda: masks,
            lambda: patterns.get,
            modes=filters.modes(fields),
        )

        model, settings = (
            _changed(geometry, SkyAndNoise({}, {}), spectra, noise),
            CovarianceSettings(),
        )
        needs = {
            "One split needs `noise`": any(map(geometry.is_lone, fields)) and not model.noise,
            "`remove_below` needs `spectra`": any(cuts.values()) and not model.sky,
            "These weights need `spectra` and `noise`": weights != "flat"
            and not (model.sky and model.noise),
        }
        if unmet := [need for need, applies in needs.items() if applies]:
            raise InputError(f"{unmet[0]}. Give that too.")
        shares = (
            flat_weights(layout)
            if weights == "flat"
            else Errors(geometry, model, settings).weights()
        )
        bias = bias_of(geometry, shares, model.sky or None, model)
        self._contents = Contents(geometry, shares, bias, model, settings, {}, {})
        self._alike: set[MapId] = set()  # the maps that have been warned of

    @classmethod
    def of(cls, run: _Run) -> Self:
        """The workspace that a run from `datagen.open_run` works with. It outlives the run.

        It has the run's masks without the missing pixels, its calibrations, weights, fiducial sky
        and measured noise.
        """
        return cls._holding(run.workspace_contents())

    @classmethod
    def load(cls, path: Path | str) -> Self:
        """The workspace that `save` wrote."""
        return cls._holding(saving.read(Path(path).expanduser()))

    @classmethod
    def _holding(cls, contents: Contents) -> Self:
        workspace = cls.__new__(cls)
        workspace._contents, workspace._alike = contents, set()
        return workspace

    def save(self, path: Path | str) -> None:
        """Finish the costly work, and write it to one .npz file, with the masks."""
        saving.write(self._contents, Path(path).expanduser())

    def __repr__(self) -> str:
        geometry = self._contents.geometry
        names = ", ".join(map(str, geometry.maps))
        return f"<Workspace of {geometry.layout.size} bandpowers from {names}>"

    @property
    def slices(self) -> dict[str, slice]:
        """Where each spectrum, such as ``"TT_143x143"``, lies among the bandpowers."""
        return {str(name): at for name, at in self._contents.geometry.layout.slices.items()}

    @property
    def ell(self) -> Array:
        """The centre of each bandpower's bin."""
        return np.concatenate([bins.ell for bins in self._contents.geometry.layout.bins.values()])

    @property
    def lmax(self) -> int:
        """The last multipole of the transforms, which any spectra must reach."""
        return self._contents.geometry.accuracy.lmax

    def __call__(self, maps: Mapping[str, ArrayLike]) -> Array:
        """The bandpowers, C_ell in muK^2 with the beams divided out, in the order of `slices`.

        ``maps`` has I, Q and U, of shape (3, npix), under each name such as ``"143hm1"``. For TT
        alone, I is enough. Pixels that the masks cut may hold anything. No array is changed.
        """
        geometry, weights, bias = self._contents[:3]
        given = {str(name): iqu for name, iqu in maps.items()} if isinstance(maps, Mapping) else {}
        if given.keys() != set(map(str, geometry.maps)):
            raise InputError(
                f"Give a mapping with the maps {', '.join(map(str, geometry.maps))}. "
                f"This has {', '.join(given) or 'no names'}."
            )
        tebs = {name: self._transformed(name, given[str(name)]) for name in geometry.maps}
        firsts: dict[tuple[object, bytes], MapId] = {}
        for name, teb in tebs.items():
            first = firsts.setdefault((name.freq, teb[:, :64].tobytes()), name)
            if first != name and teb[:, :64].any() and name not in self._alike:
                self._alike.add(name)
                log.warning("%s and %s are one map, so any noise in it is a bias.", first, name)
        return geometry.bandpowers(tebs, weights) - bias

    def _transformed(self, name: MapId, values: ArrayLike) -> Alm:
        geometry, *_, calibrations, held = self._contents
        count = 3 if any(field.channel != "T" for field in geometry.layout.fields) else 1
        dtype = (
            np.float64 if getattr(values, "dtype", None) == np.float64 else geometry.accuracy.dtype
        )
        grid = geometry.masks.grids[name.freq]
        iqu = np.atleast_2d(arguments.pixels_of(values, f"The map {name}", dtype, grid)[0])
        if iqu.ndim > 2 or len(iqu) not in (count, 3):
            raise InputError(
                f"The map {name} has the shape {iqu.shape}. Give I, Q and U as three rows."
            )
        iqu, fields = iqu[:count], [Field(name, channel) for channel in "TEE"[:count]]
        if fields[0] in held:
            iqu = unmasked(iqu, held[fields[0]], held[fields[-1]])
        transform, calibration = geometry.transform(name), calibrations.get(name, 1.0)
        with np.errstate(invalid="ignore", over="ignore"):
            teb = transform(iqu, calibration).teb
            # NaN spreads, even from a zero weight.
            if not np.all(np.abs(teb[:, 2 : self.lmax]) < _HUGE):
                iqu = np.where([geometry.masks[field] > 0 for field in fields], iqu, 0)
                if bad := np.count_nonzero(~(np.abs(iqu) < _HUGE).all(axis=0)):
                    raise InputError(
                        f"The map {name} is NaN or UNSEEN in {bad} pixels that its masks keep. "
                        "Make the workspace with masks that are zero there."
                    )
                teb = transform(iqu, calibration).teb
        return teb

    def binned(self, spectra: Mapping[str, ArrayLike] | None = None) -> Array:
        """The mean bandpowers of skies with these ``spectra``, which are as for `covariance`.

        On one patch of sky that goes through the bandpower windows. Beams that leak one spectrum
        into another are not included.
        """
        geometry, weights = self._contents[:2]
        sky, layout = self._model(spectra, None, needs_noise=False).sky, geometry.layout
        parts = []
        for name, pairs in layout.pairs.items():
            bins, total = layout.bins[name], np.zeros(len(layout.bins[name]))
            for pair in pairs:
                cl = sky_cl(sky, pair)
                total += weights[pair] * (
                    geometry.window(pair, bins) @ cl if geometry.is_patch else bins.apply(cl)
                )
            parts.append(total)
        return np.concatenate(parts)

    def covariance(
        self,
        spectra: Mapping[str, ArrayLike] | None = None,
        noise: Any = None,
        *,
        less: "Workspace | None" = None,
        probes: Probes = True,
        seed: int = 0,
    ) -> Array:
        """The covariance of the bandpowers, in muK^4. What is not given is the workspace's own.

        Args:
            spectra: The sky's C_ell without beams, up to `lmax`, under ``TT``, ``TE``, ``EE`` and
                optionally ``BB``. A name such as ``TT_143x217`` gives two bands their own.
            noise: * That of one split, not divided by the beam. A number is the white level of I in
                muK arcmin, with sqrt(2) times that in Q and U. A pair is for T and for
                polarization, each such a level or N_ell. A name such as ``"143hm1x217hm1"`` gives
                the N_ell that two bands share.
            less: A workspace with other masks. The result is then the covariance of this one's
                bandpowers minus that one's, from the same maps.
            probes: Whether to check and correct the analytic formula. Doubts are logged.
                ``"every_bin"`` measures the signal's whole covariance, and takes far longer.
            seed: That of the probes.
        """
        if isinstance(probes, str) and probes != "every_bin":
            raise InputError(f'`probes` is {probes!r}. It must be True, False or "every_bin".')
        geometry, weights, _, _, settings, *_ = self._contents
        model = self._model(spectra, noise)
        if less is None:
            errors = Errors(geometry, model, settings)
        else:
            own = less._contents.model
            other = _changed(less._contents.geometry, own if own.noise else model, None, noise)
            second = less._contents.geometry, less._contents.weights, other
            errors, weights = difference_errors((geometry, weights, model), second, settings)
        matrix, findings = errors.covariance(weights, probes=probes, seed=seed)
        for line in probe_warnings(errors.geometry, model.red, findings, ""):
            log.warning("%s%s", IN_THE_DIFFERENCE if less else "", line)
        return matrix

    def _model(self, spectra: Any, noise: Any, *, needs_noise: bool = True) -> SkyAndNoise:
        model = _changed(self._contents.geometry, self._contents.model, spectra, noise)
        if not model.sky or (needs_noise and not model.noise):
            raise InputError(
                f"This workspace has no `{'noise' if model.sky else 'spectra'}` of its own. Give "
                "that."
            )
        return model


def _changed(geometry: Geometry, model: SkyAndNoise, spectra: Any, noise: Any) -> SkyAndNoise:
    """A model with the user's spectra or noise in the place of its own."""
    fields, lmax, layout = geometry.fields, geometry.accuracy.lmax, geometry.layout
    if spectra is not None:
        model = replace(model, sky=arguments.sky_of(spectra, fields, lmax))
    if noise is None:
        return model
    autos, shared = arguments.noise_of(noise, fields, lmax)
    used, masking = slice(int(layout.grid.lmin[0]), layout.lmax + 1), geometry.masking
    kept = {band: np.arange(lmax + 1) >= first for band, first in geometry.lowest.items()}
    red = {
        f.channel
        for f, cl in autos.items()
        if is_red(cl * kept[f.map.freq], masking, f, used, masking.mean_product((f, f)))
    }
    return SkyAndNoise(model.sky, autos, shared, sorted(red))
