# CAMB as Planck 2018 ran it. Each line differs from the default of CAMB 2.
lens_potential_accuracy: 1
halofit_version: mead
recfast_approx_model: planck
bbn_predictor: PArthENoPE_880.2_standard.dat
standard_neutrino_neff: 3.046
theta_H0_range: [20, 100]
