format: mflikeplik dataset
version: 1
approximation: 'The bundled dataset approximates Planck''s: real bandpowers and errors, but model correlations,
  leakage and foreground shapes, and no sub-pixel or correlated-noise template. Parameters shift by up
  to 0.3 sigma and chi2 by about 50; publish with dataset: pr3.'
provenance:
  bandpowers: Planck 2018 Plik (ESA and the Planck Collaboration), with their errors, from pspipe-utils
    1.0.1 (BSD licence)
  correlations: analytic, on Planck-like model masks
  leakage: computed from Planck's QuickPol beams
  foregrounds: the templates of fgspectra
foregrounds: fgspectra
checksums:
  bandpowers.txt: sha256:12e1ecc5bd6fb506485ec26faf6c33aa865234f7e0ce5d239fd82b14288569bb
  correlation.npy: sha256:74c6ff25e5e000870adead1dc1cc72438cee431b4a0dd82db4b21b16d322e3d2
  systematics.txt: sha256:a8071996b67ad73d84eed38bf6a07c96760d6ddd52e03ec5ed9f3ceb92cea477
  reference.txt: sha256:0d4f892e3c2819be7a02eb4d7dd853faa7143eefec02e61866db1dbd54f663d9
reference:
  chi2: 2426.729607809328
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
