# Cobaya's mcmc, tuned for the surrogate.
Rminus1_stop: 0.02
proposal_scale: 1.9
# Adds long jumps to the random walk. Without these two lines a chain takes several times as long.
callback_function: import_module('mflikeplik').add_jumps
callback_every: 10d
# Timing one call cannot show that the likelihood is fast once it has seen the spectra.
measure_speeds: false
oversample_power: 0.5
output_every: 10s
