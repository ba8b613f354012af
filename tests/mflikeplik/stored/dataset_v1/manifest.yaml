format: mflikeplik dataset
version: 1
approximation: Made up.
provenance:
  source: made up
foregrounds: stored
checksums:
  bandpowers.txt: sha256:3a835db767cb5349e669c7cba4c45d303c70a78521da3358286ef8ae763f3b0b
  correlation.npy: sha256:979d7bedc2ae09e21ec778b05f5c01af58458d339b85bdd90d793ad0dd91d447
  foregrounds.txt: sha256:c58f242ba85d52cb4226327a141e946c1dc06141c532746ccce6be2c5459700d
  systematics.txt: sha256:1829da3ff68b5bc702f023cca1e148b6407ecf8e960b5c248efe1e1324c8870d
  reference.txt: sha256:9af347bc1162f3a02f03efe6d815c732abc0efc2e6f3a43a2815d39da3480055
reference:
  chi2: 12.444694680920893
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
