format: mflikeplik dataset
version: 1
approximation: 'The bundled dataset approximates Planck''s: real bandpowers and errors, but model correlations,
  leakage and foreground shapes, and no sub-pixel or correlated-noise template. LCDM parameters shift
  by up to 0.3 sigma, foreground amplitudes by up to 3 sigma and chi2 by about 90; publish with dataset:
  pr3.'
provenance:
  bandpowers: Planck 2018 Plik (ESA and the Planck Collaboration), with their errors, from pspipe-utils
    1.0.1 (BSD licence)
  correlations: analytic, by datagen, on Planck-like model masks, with noise fitted to the half-mission
    spectra of Li et al. 2021
  leakage: computed by datagen from Planck's QuickPol beams
  foregrounds: the templates of fgspectra
foregrounds: fgspectra
checksums:
  bandpowers.txt: sha256:12e1ecc5bd6fb506485ec26faf6c33aa865234f7e0ce5d239fd82b14288569bb
  correlation.npy: sha256:aebb738b16b346978fba43dd1c1b31ce6f48e9a917c6e92a0e1810c61fdfd4ad
  systematics.txt: sha256:b3fd824a505b02b6f3952ab9c1580c9b32855eb310fd6366c05976bc690a9248
  reference.txt: sha256:ae59956dbc6e479c84166016f8a80e5dbac37ae25e038f2f2f91a528893b44c5
reference:
  chi2: 2284.156148658312
  nuisance:
    cib_index: -1.3
    galf_EE_index: -2.4
    galf_TE_index: -2.4
    galf_EE_A_100: 0.055
    galf_EE_A_100_143: 0.04
    galf_EE_A_100_217: 0.094
    galf_EE_A_143: 0.086
    galf_EE_A_143_217: 0.21
    galf_EE_A_217: 0.7
    calib_100P: 1.021
    calib_143P: 0.966
    calib_217P: 1.04
    A_pol: 1.0
    A_sbpx_100_100_TT: 1.0
    A_sbpx_143_143_TT: 1.0
    A_sbpx_143_217_TT: 1.0
    A_sbpx_217_217_TT: 1.0
    A_sbpx_100_100_EE: 1.0
    A_sbpx_100_143_EE: 1.0
    A_sbpx_100_217_EE: 1.0
    A_sbpx_143_143_EE: 1.0
    A_sbpx_143_217_EE: 1.0
    A_sbpx_217_217_EE: 1.0
    A_cnoise_e2e_100_100_EE: 1.0
    A_cnoise_e2e_143_143_EE: 1.0
    A_cnoise_e2e_217_217_EE: 1.0
    A_planck: 1.00061
    calib_100T: 0.99969
    calib_217T: 0.99816
    A_cib_217: 47.17
    xi_sz_cib: 0.419
    A_sz: 7.229
    ksz_norm: 0.007
    ps_A_100_100: 250.5
    ps_A_143_143: 47.41
    ps_A_143_217: 47.34
    ps_A_217_217: 119.81
    gal545_A_100: 8.863
    gal545_A_143: 11.098
    gal545_A_143_217: 19.83
    gal545_A_217: 95.11
    galf_TE_A_100: 0.1142
    galf_TE_A_100_143: 0.1345
    galf_TE_A_100_217: 0.4821
    galf_TE_A_143: 0.2244
    galf_TE_A_143_217: 0.6636
    galf_TE_A_217: 2.081
