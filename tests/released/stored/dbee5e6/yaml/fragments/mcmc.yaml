# Cobaya's mcmc, tuned for the surrogate, which gives it a start, a covariance and long jumps.
Rminus1_stop: 0.02
covmat: auto
learn_every: 3500
# Timing one call cannot show that the likelihood is fast once it has seen the spectra.
measure_speeds: false
oversample_power: 0.5
output_every: 15s
