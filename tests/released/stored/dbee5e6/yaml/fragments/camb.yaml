# Planck 2018's settings, where CAMB 2 has other defaults. Its spectra still differ a little from
# those of the CAMB that Planck ran: see docs/runs.md.
lens_potential_accuracy: 1
halofit_version: mead
recfast_approx_model: planck
bbn_predictor: PArthENoPE_880.2_standard.dat
standard_neutrino_neff: 3.046
theta_H0_range: [20, 100]
