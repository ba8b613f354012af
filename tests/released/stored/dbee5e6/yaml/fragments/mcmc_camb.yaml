# Cobaya's mcmc, tuned for CAMB: each step in cosmology drags the fast nuisance parameters along.
Rminus1_stop: 0.02
proposal_scale: 1.9
drag: true
# Timing one call cannot show that the likelihood is fast once it has seen the spectra.
measure_speeds: false
oversample_power: 0.4
