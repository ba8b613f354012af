format: mflikeplik dataset
version: 1
approximation: Made up.
provenance:
  source: made up
foregrounds: stored
checksums:
  bandpowers.txt: sha256:c25b579abb8c5dd7aae923d6776c4ab2317205785ecaa473361494a434d0e3d2
  correlation.npy: sha256:e0b5a68b377a7901c8aea743e6b01a0f2284a529136b54976bb8775e530d79bb
  foregrounds.txt: sha256:36d1493d9ec63af5cdc91209c8a5931b20b151025a78df9e7d254fa2213dfc13
  reference.txt: sha256:46b92c0219a5406e2444c7b2d65a699648fdb3a8ef1e834bb0b5d2d890081793
reference:
  chi2: 10.373928628967636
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
