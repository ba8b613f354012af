format: mflikeplik dataset
version: 2
approximation: Made up.
provenance:
  source: made up
foregrounds: stored
windows:
  TT_143x217: 70
  TE_100x143: 60
checksums:
  bandpowers.txt: sha256:ce403d038e5ec217b34fbc18f294459a5545d9c56621f7abca43ca5697a0a913
  correlation.npy: sha256:28316d835ff4053ad6b595fd6ee5058534b6c5a25a059e38fef2482695d4fbfb
  foregrounds.txt: sha256:eb6cf12014f598bbf74c5fb8d820ec62db52d29b36bce464faaf3f63d4dc0050
  reference.txt: sha256:876102119a612f6f8db989a95e852fbdcbb3864b3d9d0bda082d553588b02f2e
  windows.npy: sha256:b1a8b58c3997efa4c0ad213bdc0c0fe1372b8cc386f5f1e64c5dd693fbea6a46
reference:
  chi2: 9.200124186217828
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
