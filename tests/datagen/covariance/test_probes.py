from types import SimpleNamespace

import healpy as hp
import numpy as np
import pytest

from datagen.covariance.analytic import Parts, Terms, covariance_parts, pooled
from datagen.covariance.probes.correction import corrected
from datagen.covariance.probes.gradients import LOW_EDGES, Probe, Prober
from datagen.covariance.probes.harmonic_masks import HarmonicMasks
from datagen.covariance.probes.sums import Sums
from datagen.fields import Field, MapId
from datagen.spectra.bandpowers import bandpowers, binning_rows, flat_weights
from datagen.spectra.masks import Masks
from mflikeplik.model.spectrum import KINDS
from support.monte_carlo import simulate_spectra
from support.surveys import unit_alm, with_holes
from support.toy_sky import ToySky


def exactly(sums, signal, probe):
    places = sums.of(probe.kind, probe.nodes) if probe.only is None else [probe.only]
    vectors = sums.vectors[probe.pattern][:, places]
    return vectors.T @ signal @ vectors


@pytest.fixture(scope="module")
def case():
    toy = ToySky(32, 64, holes=4)
    layout = toy.layout(8, 55, 2)
    weights = flat_weights(layout)
    parts = covariance_parts(layout, Terms(*toy.model(improved=True)), weights)
    sums = Sums.create(layout, np.sqrt(np.diag(parts.total)))
    grids = HarmonicMasks(
        Masks({field: mask.astype("f4") for field, mask in toy.masks.items()}), toy.lmax
    )
    groups = {s: pooled({p: weights[p] for p in own}, {}, ()) for s, own in layout.pairs.items()}
    decoupler = toy.decoupler()

    def rows(pair, bins, wanted):
        return decoupler.rows(pair, wanted @ binning_rows(toy.transfer, pair, bins, toy.lmax))

    model = decoupler.masking, grids, toy.signal, toy.transfer
    prober = Prober(layout, sums, groups, rows, *model, analytic=parts.total)
    return SimpleNamespace(toy=toy, layout=layout, weights=weights, sums=sums, prober=prober)


@pytest.fixture(scope="module")
def simulated(case):
    skies = simulate_spectra(case.toy, 300, noisy=False)
    return np.cov(
        [bandpowers(case.layout, s, case.toy.transfer, case.weights) for s in skies], rowvar=False
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("pattern", ["broad", "fine"])
def test_a_few_skies_give_the_variances_of_many_simulations(case, simulated, kind, pattern):
    probe = Probe(kind, pattern, 3, tuple(range(7)))
    ours, expected = case.prober.run(probe)[0], exactly(case.sums, simulated, probe)
    assert np.mean(np.diag(ours) / np.diag(expected)) == pytest.approx(1, abs=0.08)
    differences = np.kron(np.eye(7), [[1, -1, 0], [0, 1, -1]])
    ratio = np.divide(*(np.diag(differences @ c @ differences.T) for c in (ours, expected)))
    assert np.mean(ratio) == pytest.approx(1, abs=0.1)


def test_a_probe_depends_on_its_seed_and_batch_alone(case):
    probe = Probe("TE", "fine", 1, (0, 1))
    first = case.prober.run(probe, seed=1)
    others = [case.prober.run(probe, seed=2), case.prober.run(probe._replace(batch=0), seed=1)]
    assert not np.isin(np.diag(first[0]), others).any()
    np.testing.assert_array_equal(case.prober.run(probe, seed=1), first)


def test_a_smaller_grid_carries_as_much_power_through_sharp_holes_as_the_pixels_do(monkeypatch):
    lmax, field = 300, Field(MapId(143, "a"), "T")
    ell, masks = hp.Alm.getlm(lmax)[0], Masks({field: with_holes(128, 1500, 0.6).astype("f4")})
    sky = unit_alm(np.random.default_rng(0), lmax, 1) * (ell < 100)

    def power_at_the_top():
        (alm,) = HarmonicMasks(masks, lmax).masked([(field, sky)])
        return hp.alm2cl(alm.astype(complex))[250:272].sum()

    on_pixels = power_at_the_top()
    monkeypatch.setattr("datagen.covariance.probes.harmonic_masks._CHEAP_PIXELS", 0)
    assert 0 < abs(power_at_the_top() / on_pixels - 1) < 0.01


class TestCorrection:
    """With probes that are exact, on three kinds whose adjacent bins are anticorrelated."""

    layout = ToySky(1, 400, freqs=[143]).layout(30, 399, 10)
    ell = np.tile(layout.grid.ell, 3)
    signal = np.kron(np.eye(3), np.eye(37) - 0.1 * (np.eye(37, k=1) + np.eye(37, k=-1)))
    signal = signal / np.outer(ell, ell) ** 2
    noise = np.eye(111) * 0.2 / 400**4

    def probed(self, true):
        parts, asked = Parts(self.signal, self.noise), []
        sums = Sums.create(self.layout, np.sqrt(np.diag(parts.total)))

        whole = np.eye(len(LOW_EDGES))[0][:, None, None]  # No noise at low multipoles.

        def obtain(probes):
            asked.extend(probes)
            return {probe: whole * exactly(sums, true, probe) for probe in probes}

        return corrected(self.layout, sums, parts, dict.fromkeys(KINDS, 10), obtain), asked

    def test_a_right_covariance_is_left_as_it_is_after_the_first_probes(self):
        findings, asked = self.probed(self.signal)
        np.testing.assert_allclose(findings.covariance, self.signal + self.noise, atol=1e-20)
        assert all(probe.batch == 0 for probe in asked)
        assert max(node for probe in asked if probe.pattern == "fine" for node in probe.nodes) < 6

    @pytest.mark.parametrize("correlated", [False, True])
    def test_an_excess_is_told_apart_as_single_bins_or_as_a_common_mode(self, correlated):
        shape = (self.ell / 400) ** 2 * (np.arange(111) < 37)
        mode, scale = 0.5 * shape / self.ell**2, 1 + 0.12 * shape
        true = self.signal * np.outer(scale, scale)
        if correlated:
            true = self.signal + np.outer(mode, mode)
        findings, asked = self.probed(true)
        true = true + self.noise
        np.testing.assert_allclose(np.diag(findings.covariance) / np.diag(true), 1, atol=0.03)
        top = (shape > 0.6) / np.sqrt(np.diag(true))
        assert top @ findings.covariance @ top == pytest.approx(top @ true @ top, rel=0.03)
        assert findings.bins.max() > 1.08
        assert {probe.kind for probe in asked if probe.batch} == {"TT"}
        np.linalg.cholesky(findings.covariance)


@pytest.mark.parametrize("common", [0, 1])
def test_a_faint_signal_spares_probes_unless_its_errors_share_a_mode(common):
    layout = ToySky(1, 400, freqs=[143, 217]).layout(30, 399, 10)
    parts = Parts(1e-3 * np.eye(layout.size), np.eye(layout.size))
    sums, asked = Sums.create(layout, np.ones(layout.size)), []
    true = parts.signal + 0.02 * common

    def obtain(probes):
        asked.extend(probes)
        whole = np.eye(len(LOW_EDGES))[0][:, None, None]
        return {probe: whole * exactly(sums, true, probe) for probe in probes}

    findings = corrected(layout, sums, parts, dict.fromkeys(KINDS, 10), obtain)
    assert any(6 in probe.nodes and probe.only is None for probe in asked) == bool(common)
    top = sums.vectors["broad"][:, -1]
    assert top @ findings.covariance @ top == pytest.approx(top @ (true + parts.noise) @ top, 0.01)
